"""Slices as one int64 word for each pixel, and the header (formats/screen-model.md)."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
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

MARGIN = 4  # zeros above each slice and on each side of it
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
    first_row: int  # to be coded, counting through the slices; those before it are `earlier`
    rows: int

    @property
    def stride(self) -> int:
        return self.width + 2 * MARGIN

    @property
    def size_class(self) -> int:
        """The bit length of the number of pixels. Tables grow with it."""
        return (self.rows * self.width).bit_length()


#: Codes the rows from the first number up to the second.
RowCoder: TypeAlias = Callable[[Coder, int, int], Coder]
Model: TypeAlias = Callable[[Canvas], RowCoder]


def _new_canvas(
    shape: SlicesShape, depths: list[int], earlier: Array, sets: list[Array] | None
) -> tuple[Canvas, list[Array]]:
    """Also returns for each channel a view of its field in the slices to be coded."""
    (count, height, width, channels), known = shape, min(len(earlier), 1)
    fields = np.zeros((known + count, MARGIN + height, width + 2 * MARGIN, FIELDS), np.uint16)
    inside, order = fields[:, MARGIN:, MARGIN:-MARGIN], _CHANNELS_OF_FIELDS[channels - 1]
    planes = [inside[..., order.index(channel)] for channel in range(channels)]
    for channel in range(channels * known):
        samples = earlier[-1, :, :, channel]
        ranks = samples if sets is None else np.searchsorted(sets[channel], samples)
        planes[channel][0] = np.minimum(ranks, (1 << depths[channel]) - 1)
    words, rows = fields.reshape(-1).view(np.int64), (known + count) * height
    canvas = Canvas(words, height, width, _by_field(depths), known * height, rows)
    return canvas, [plane[known:] for plane in planes]


def _by_field(depths: list[int]) -> tuple[int, ...]:
    order = _CHANNELS_OF_FIELDS[len(depths) - 1]
    return tuple(depths[channel] for channel in order) + (0,) * (FIELDS - len(order))


def _code(model: Model, canvas: Canvas, coder: Coder) -> Coder:
    code_rows, band = model(canvas), _PIXELS_A_BAND // canvas.width or 1
    for start in range(canvas.first_row, canvas.rows, band):
        check_cancelled()
        coder = code_rows(coder, start, min(start + band, canvas.rows))
        check_not_exhausted(coder)
    return coder


def _depth(plane: Array) -> int:
    """The bits that a channel needs; 0 if it is constant. A few samples are often enough."""
    sample, full_depth = plane[:, ::8, ::8], 8 * plane.itemsize
    if sample.min() < sample.max() and int(sample.max()).bit_length() == full_depth:
        return full_depth
    samples = np.ascontiguousarray(plane)
    highest = int(samples.max())
    return 0 if samples.min() == highest else highest.bit_length()


def encode_slices(slices: Array, earlier: Array, model: Model) -> bytes:
    header, sets = b"", None
    if slices.itemsize > 1:
        sets = value_sets(slices)
        slices, header = pack(slices, sets), write_sets(sets)
    depths = [_depth(slices[..., channel]) for channel in range(slices.shape[3])]
    for depth, first in zip(depths, slices[0, 0, 0].tolist(), strict=True):
        header += varint(depth) if depth else varint(0, first)
    canvas, planes = _new_canvas(slices.shape, depths, earlier, sets)
    for channel in np.flatnonzero(depths):
        planes[channel][...] = slices[..., channel]
    encoder = new_encoder(_MOST_GROWTH * slices.nbytes + _SPARE_BYTES)
    return header + finish(_code(model, canvas, encoder))


def decode_slices(
    data: Buffer, shape: SlicesShape, dtype: DType, earlier: Array, model: Model
) -> Array:
    reader, slices, channels = Reader(data), np.empty(shape, dtype), shape[3]
    sets = read_sets(reader, channels, slices.dtype) if slices.itemsize > 1 else None
    depths, constants = [], []
    for _ in range(channels):
        depths.append(reader.ranged("a channel's depth", 0, 8 * slices.itemsize))
        constants.append(0 if depths[-1] else reader.ranged("a constant", 0, np.iinfo(dtype).max))
    canvas, planes = _new_canvas(shape, depths, earlier, sets)
    _code(model, canvas, new_decoder(reader.rest()))
    for channel, plane in enumerate(planes):
        slices[..., channel] = plane if depths[channel] else constants[channel]
    return slices if sets is None else unpack(slices, sets)
