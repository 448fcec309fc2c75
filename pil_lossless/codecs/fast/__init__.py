"""The method `fast`, for capture, caches and data loaders (formats/fast.md)."""

import math
from dataclasses import dataclass
from enum import IntEnum

from pil_lossless.aliases import Array, DType, Shape, Size
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.fast import bilevel, frames, pixels, tables
from pil_lossless.codecs.fast.choices import sample_of
from pil_lossless.codecs.fast.frames import Section, fields
from pil_lossless.codecs.fast.raster import read_only
from pil_lossless.wire import Reader

# Smaller tiles stay in the processor's cache and share work better; larger ones find more repeats.
_TILE_PIXELS = 1 << 20
_LEAST_TILE_BYTES = 1 << 21
_FEWEST_ROWS = 64
_WIDEST_TILE = 16384
# The content may exceed the samples by this factor, and by these bytes for a table.
_CONTENT_FACTOR = 4
_CONTENT_SLACK = 1 << 18


class Table(IntEnum):
    NONE = 0
    LEVELS = 1  # of samples, shared by the channels
    PALETTE = 2  # of whole pixels


class Layout(IntEnum):
    PIXELS = 0
    BILEVEL = 1


def _is_bilevel(tile: Array, sample: Array) -> bool:
    height, _, channels = tile.shape
    is_plane = channels == 1 and tile.itemsize == 1 and height >= bilevel.BAND_ROWS
    return bool(is_plane and sample.max() <= 1 and tile.max() <= 1)


def _encode_layout(tile: Array, sample: Array) -> list[Section]:
    if _is_bilevel(tile, sample):
        return [fields(Layout.BILEVEL), *bilevel.encode(tile)]
    return [fields(Layout.PIXELS), *pixels.encode(tile, sample)]


def _decode_layout(content: Reader, shape: Shape, dtype: DType) -> Array:
    height, width, channels = shape
    last = Layout.BILEVEL if channels == 1 and dtype.itemsize == 1 else Layout.PIXELS
    if content.ranged("the layout", 0, last) == Layout.BILEVEL:
        tile = bilevel.decode(content, height, width)
    else:
        tile = pixels.decode(content, shape, dtype)
    content.expect_end()
    return tile


def _encode_sections(tile: Array) -> list[Section]:
    sample = sample_of(tile)
    table, indexed = Table.PALETTE, None
    if tile.shape[2] > 1:
        indexed = tables.find_palette(tile, sample)
    if indexed is None:
        table, indexed = Table.LEVELS, tables.find_levels(tile, sample)
    if indexed is None:
        return [fields(Table.NONE), *_encode_layout(tile, sample)]
    entries, indices = indexed.entries, read_only(indexed.indices)
    rest = _encode_layout(indices, sample_of(indices))
    return [fields(table, len(entries)), tables.section_of(entries), *rest]


@dataclass(frozen=True)
class Fast(Codec):
    """Hundreds of megabytes a second, smaller than PNG. Suits capture, caches and loaders."""

    name = "fast"
    effort = 1

    def encode(self, tile: Array) -> bytes:
        return frames.compress(_encode_sections(read_only(tile)))

    def decode(self, data: bytes, shape: Shape, dtype: DType) -> Array:
        height, width, channels = shape
        largest = _CONTENT_FACTOR * math.prod(shape) * dtype.itemsize + _CONTENT_SLACK
        content = frames.decompress(Reader(data), largest)
        table = content.ranged("the kind of table", 0, max(Table))
        if table == Table.NONE:
            return _decode_layout(content, shape, dtype)
        if table == Table.PALETTE:
            most, entry_samples = tables.MOST_COLOURS, channels
        else:
            most, entry_samples = 1 << 8 * dtype.itemsize, 1
        count = content.ranged("the table's length", 1, most)
        entries = tables.read_entries(content, count, entry_samples, dtype)
        index_shape = (height, width, channels // entry_samples)
        indices = _decode_layout(content, index_shape, tables.index_type(count))
        return tables.look_up(entries, indices).reshape(shape)

    def preferred_tile(self, image: Array) -> Size:
        """Strips of the whole width, which are contiguous in the image."""
        width = min(image.shape[1], _WIDEST_TILE)
        area = max(_TILE_PIXELS, _LEAST_TILE_BYTES // (image.shape[2] * image.itemsize))
        return width, max(_FEWEST_ROWS, area // width)
