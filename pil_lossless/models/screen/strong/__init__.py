"""The screen model of `max` (formats/screen-model.md and formats/strong-screen-model.md)."""

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.entropy.range_coder import (
    Coder,
    check_not_exhausted,
    finish,
    new_decoder,
    new_encoder,
)
from pil_lossless.models.screen.strong.canvas import Canvas, new_canvas
from pil_lossless.models.screen.strong.scan import code_rows, prime_tables
from pil_lossless.models.screen.strong.state import new_mixer, new_state
from pil_lossless.threads import check_cancelled
from pil_lossless.transform.packing import pack, read_sets, unpack, value_sets, write_sets
from pil_lossless.wire import Reader, varint

# A small tile gets 2**7 counters or more for each pixel, which keeps an icon from taking 16 MB.
_COUNTER_BITS = 7
_PIXELS_A_BAND = 1 << 16
# Noise takes little more than its own size; the spare bytes are for learning on a tiny tile.
_MOST_GROWTH, _SPARE_BYTES = 8, 1 << 16


def _code(coder: Coder, canvas: Canvas, counter_bits: int) -> Coder:
    state, mixer = new_state(canvas), new_mixer(canvas, counter_bits)
    if canvas.first_row:
        prime_tables(state, canvas.words)
    band = _PIXELS_A_BAND // canvas.width or 1
    for start in range(canvas.first_row, canvas.rows, band):
        check_cancelled()
        coder = code_rows(state, mixer, canvas.words, coder, start, min(start + band, canvas.rows))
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


def encode(slices: Array, earlier: Array) -> bytes:
    header, sets = b"", None
    if slices.itemsize > 1:
        sets = value_sets(slices)
        slices, header = pack(slices, sets), write_sets(sets)
    depths = [_depth(slices[..., channel]) for channel in range(slices.shape[3])]
    for depth, first in zip(depths, slices[0, 0, 0].tolist(), strict=True):
        header += varint(depth) if depth else varint(0, first)
    canvas, planes = new_canvas(slices.shape, depths, earlier, sets)
    for channel in np.flatnonzero(depths):
        planes[channel][...] = slices[..., channel]
    encoder = new_encoder(_MOST_GROWTH * slices.nbytes + _SPARE_BYTES)
    return header + finish(_code(encoder, canvas, _COUNTER_BITS))


def decode(
    data: Buffer,
    shape: SlicesShape,
    dtype: DType,
    earlier: Array,
    counter_bits: int = _COUNTER_BITS,
) -> Array:
    """Revision 1 differs only in its `counter_bits`."""
    reader, slices, channels = Reader(data), np.empty(shape, dtype), shape[3]
    sets = read_sets(reader, channels, slices.dtype) if slices.itemsize > 1 else None
    depths, constants = [], []
    for _ in range(channels):
        depths.append(reader.ranged("a channel's depth", 0, 8 * slices.itemsize))
        constants.append(0 if depths[-1] else reader.ranged("a constant", 0, np.iinfo(dtype).max))
    canvas, planes = new_canvas(shape, depths, earlier, sets)
    _code(new_decoder(reader.rest()), canvas, counter_bits)
    for channel, plane in enumerate(planes):
        slices[..., channel] = plane if depths[channel] else constants[channel]
    return slices if sets is None else unpack(slices, sets)
