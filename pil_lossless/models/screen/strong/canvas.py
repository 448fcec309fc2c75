"""A tile as one int64 word for each pixel, and the header that both models share."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, Shape
from pil_lossless.entropy.range_coder import (
    Coder,
    check_not_exhausted,
    finish,
    new_decoder,
    new_encoder,
)
from pil_lossless.threads import check_cancelled
from pil_lossless.transform.packing import pack, read_sets, unpack, value_sets, write_sets
from pil_lossless.wire import Reader, varint

MARGIN = 4  # zeros above the tile and on each side of it
FIELDS = 4
FIELD_BITS = 16
FIELD_MASK = (1 << FIELD_BITS) - 1

# The channel in each field of a word, lowest first. Alpha and green tell most about the others.
_CHANNELS_OF_FIELDS = ((0,), (1, 0), (1, 0, 2), (3, 1, 0, 2))
_PIXELS_A_BAND = 1 << 16
# Noise takes little more than its own size; the spare bytes are for learning on a tiny tile.
_MOST_GROWTH, _SPARE_BYTES = 8, 1 << 16


class Canvas(NamedTuple):
    words: Array  # row after row, margins included
    height: int
    width: int
    depths: tuple[int, ...]  # the bits of each field; 0 if it is constant or unused

    @property
    def stride(self) -> int:
        return self.width + 2 * MARGIN

    @property
    def size_class(self) -> int:
        """The bit length of the number of pixels. Tables grow with it."""
        return (self.height * self.width).bit_length()


#: Codes the rows from the first number up to the second.
RowCoder: TypeAlias = Callable[[Coder, int, int], Coder]
Model: TypeAlias = Callable[[Canvas], RowCoder]


def _new_words(shape: Shape) -> tuple[Array, list[Array]]:
    """Zeroed words, and for each channel a view of its field without the margins."""
    height, width, channels = shape
    fields = np.zeros((MARGIN + height, width + 2 * MARGIN, FIELDS), np.uint16)
    inside, order = fields[MARGIN:, MARGIN:-MARGIN], _CHANNELS_OF_FIELDS[channels - 1]
    planes = [inside[..., order.index(channel)] for channel in range(channels)]
    return fields.reshape(-1).view(np.int64), planes


def _by_field(depths: list[int]) -> tuple[int, ...]:
    order = _CHANNELS_OF_FIELDS[len(depths) - 1]
    return tuple(depths[channel] for channel in order) + (0,) * (FIELDS - len(order))


def _bands(height: int, width: int) -> list[slice]:
    rows = _PIXELS_A_BAND // width or 1
    return [slice(top, min(top + rows, height)) for top in range(0, height, rows)]


def _code(model: Model, canvas: Canvas, coder: Coder) -> Coder:
    code_rows = model(canvas)
    for band in _bands(canvas.height, canvas.width):
        check_cancelled()
        coder = code_rows(coder, band.start, band.stop)
        check_not_exhausted(coder)
    return coder


def _depth(plane: Array) -> int:
    """The bits that a channel needs; 0 if it is constant. Most are settled by a sample."""
    sample, full_depth = plane[::8, ::8], 8 * plane.itemsize
    if sample.min() < sample.max() and int(sample.max()).bit_length() == full_depth:
        return full_depth
    samples = np.ascontiguousarray(plane)
    highest = int(samples.max())
    return 0 if samples.min() == highest else highest.bit_length()


def encode_tile(tile: Array, model: Model) -> bytes:
    height, width, channels = tile.shape
    header = b""
    if tile.itemsize > 1:
        sets = value_sets(tile)
        tile, header = pack(tile, sets), write_sets(sets)
    depths = [_depth(tile[..., channel]) for channel in range(channels)]
    for depth, first in zip(depths, tile[0, 0].tolist(), strict=True):
        header += varint(depth) if depth else varint(0, first)
    words, planes = _new_words((height, width, channels))
    for band in _bands(height, width):
        for channel in np.flatnonzero(depths):
            planes[channel][band] = tile[band, :, channel]
    encoder = new_encoder(_MOST_GROWTH * tile.nbytes + _SPARE_BYTES)
    return header + finish(_code(model, Canvas(words, height, width, _by_field(depths)), encoder))


def decode_tile(data: Buffer, shape: Shape, dtype: DType, model: Model) -> Array:
    height, width, channels = shape
    reader, tile = Reader(data), np.empty(shape, dtype)
    sets = read_sets(reader, channels, tile.dtype) if tile.itemsize > 1 else None
    depths, constants = [], []
    for _ in range(channels):
        depths.append(reader.ranged("a channel's depth", 0, 8 * tile.itemsize))
        constants.append(0 if depths[-1] else reader.ranged("a constant", 0, np.iinfo(dtype).max))
    words, planes = _new_words(shape)
    _code(model, Canvas(words, height, width, _by_field(depths)), new_decoder(reader.rest()))
    for band in _bands(height, width):
        for channel, plane in enumerate(planes):
            tile[band, :, channel] = plane[band] if depths[channel] else constants[channel]
    return tile if sets is None else unpack(tile, sets)
