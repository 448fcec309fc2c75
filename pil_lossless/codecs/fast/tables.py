"""Codes slices as indices into a table, where that pays, and otherwise as they are."""

from enum import IntEnum

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.codecs.fast import levels, palette, schemes, trials
from pil_lossless.codecs.fast.choices import is_static
from pil_lossless.codecs.fast.sample import sample_of
from pil_lossless.codecs.fast.standard_codes import ENTRY_KIND
from pil_lossless.codecs.fast.streams import PayloadReader, PayloadWriter
from pil_lossless.codecs.fast.zstd import DEEP_SEARCH
from pil_lossless.jit import read_only

#: Only slices of so many pixels may be coded one by one, since each takes a fixed time.
_LEAST_APART = 1024
# With fewer, a palette would cost more than it saves. In an icon, most colours are rare shades of
# edges, and the cache of colours does as well in less time.
_PIXELS_PER_COLOUR, _PIXELS_PER_ICON_COLOUR = 16, 256


class Table(IntEnum):
    NONE = 0
    LEVELS = 1  # of samples, shared by the channels
    PALETTE = 2  # of whole pixels
    APART = 3  # each slice has a content of its own


def _write_entries(writer: PayloadWriter, entries: Array) -> None:
    """The differences between them, as planes of bytes."""
    differences = np.array(entries, order="C")
    differences[1:] -= entries[:-1]
    planes = differences.view(np.uint8).T.copy()
    writer.equal_streams(planes.reshape(1, -1), ENTRY_KIND, DEEP_SEARCH)


def _read_entries(reader: PayloadReader, count: int, samples: int, dtype: DType) -> Array:
    planes = reader.equal_streams(1, count * samples * dtype.itemsize, ENTRY_KIND)
    return planes.reshape(-1, count).T.copy().view(dtype).cumsum(axis=0, dtype=dtype)


def _can_be_apart(shape: SlicesShape) -> bool:
    return shape[0] > 1 and shape[1] * shape[2] >= _LEAST_APART


def _has_changing_palettes(slices: Array, earlier: Array) -> bool:
    """As in a GIF of a video."""
    if not _can_be_apart(slices.shape) or is_static(slices, earlier):
        return False
    return palette.find_entries(slices[-1:], sample_of(slices[-1:]), _PIXELS_PER_COLOUR) is not None


def encode(writer: PayloadWriter, slices: Array, earlier: Array) -> None:
    sample = sample_of(slices)
    table, entries = Table.PALETTE, None
    if slices.shape[3] > 1:
        is_icon = slices.shape[3] == 4 and slices.size <= 4 * trials.SMALL and len(earlier) == 0
        least = _PIXELS_PER_ICON_COLOUR if is_icon else _PIXELS_PER_COLOUR
        entries = palette.find_entries(slices, sample, least)
        if entries is None and _has_changing_palettes(slices, earlier):
            writer.fields(Table.APART)
            for z in range(len(slices)):
                encode(writer, slices[z : z + 1], slices[z - 1 : z] if z else earlier[-1:])
            return
    if entries is None:
        table, entries = Table.LEVELS, levels.find_entries(slices, sample)
    if entries is None:
        writer.fields(Table.NONE)
        trials.encode(writer, slices, earlier, sample, is_indexed=False)
        return
    writer.fields(table, len(entries))
    _write_entries(writer, entries)
    indices_of = palette.indices_of if table == Table.PALETTE else levels.indices_of
    indices, earlier = read_only(indices_of(slices, entries)), indices_of(earlier, entries)
    trials.encode(writer, indices, earlier, sample_of(indices), is_indexed=True)


def decode(reader: PayloadReader, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    table = reader.varint()
    if table == Table.NONE:
        return schemes.decode(reader, shape, dtype, earlier)
    if table == Table.LEVELS:
        count = reader.ranged("the table's length", 1, 1 << (8 * dtype.itemsize))
        entries = _read_entries(reader, count, 1, dtype)
        earlier = levels.indices_of(earlier, entries)
        return levels.look_up(schemes.decode(reader, shape, earlier.dtype, earlier), entries)
    if table == Table.PALETTE:
        count = reader.ranged("the table's length", 1, palette.MOST_COLOURS)
        entries = _read_entries(reader, count, shape[3], dtype)
        earlier = palette.indices_of(earlier, entries)
        indices = schemes.decode(reader, (*shape[:3], 1), earlier.dtype, earlier)
        return palette.look_up(indices, entries)
    if table == Table.APART and _can_be_apart(shape):
        slices = np.empty(shape, dtype)
        for z in range(len(slices)):
            before = slices[z - 1 : z] if z else earlier[-1:]
            slices[z] = decode(reader, (1, *shape[1:]), dtype, before)[0]
        return slices
    raise reader.error(f"the kind of table {table} is unknown, or does not suit the tile")
