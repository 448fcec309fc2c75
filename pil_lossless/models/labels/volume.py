"""The slices with margins of zeros, and the header that both models share."""

from typing import Any

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.entropy.range_coder import (
    Coder,
    check_not_exhausted,
    finish,
    new_decoder,
    new_encoder,
)
from pil_lossless.models.labels.scan import code_rows
from pil_lossless.models.labels.state import (
    EARLIER_SLICES,
    MARGIN_COLUMNS,
    MARGIN_ROWS,
    Volume,
    new_state,
)
from pil_lossless.threads import check_cancelled
from pil_lossless.wire import Reader, varint

_PIXELS_A_BAND = 1 << 17
_MOST_BYTES_A_PIXEL, _SPARE_BYTES = 16, 1 << 12


def _new_volume(shape: SlicesShape, earlier: Array, bits: int) -> tuple[Volume, Array]:
    """Also returns a view of the slices to be coded."""
    depth, height, width, _ = shape
    earlier = earlier[-EARLIER_SLICES:, :, :, 0]
    row = width + MARGIN_COLUMNS
    padded = (EARLIER_SLICES + depth, MARGIN_ROWS + height, row)
    # A span's vectors read a little past the last row.
    labels = np.zeros(padded[0] * padded[1] * row + 4 * MARGIN_COLUMNS, np.uint16)
    inside = labels[: -4 * MARGIN_COLUMNS].reshape(padded)[:, MARGIN_ROWS:, MARGIN_COLUMNS:]
    inside[EARLIER_SLICES - len(earlier) : EARLIER_SLICES] = earlier
    volume = Volume(labels, height, width, row, padded[1] * row, bits, len(earlier) > 0)
    return volume, inside[EARLIER_SLICES:, :, :, None]


def _code(model: Any, volume: Volume, depth: int, coder: Coder) -> Coder:
    rows, band = depth * volume.height, _PIXELS_A_BAND // volume.width + 1
    state = new_state(volume, rows * volume.width)
    for start in range(0, rows, band):
        check_cancelled()
        coder = code_rows(model, state, volume, coder, start, min(start + band, rows))
        check_not_exhausted(coder)
    return coder


def encode_labels(slices: Array, earlier: Array, model: Any) -> bytes:
    if slices.shape[3] != 1:
        raise ValueError(f"labels have one channel, not {slices.shape[3]}")
    bits = int(slices.max()).bit_length()
    volume, inside = _new_volume(slices.shape, earlier, bits)
    inside[...] = slices
    encoder = new_encoder(_MOST_BYTES_A_PIXEL * slices.size + _SPARE_BYTES)
    return varint(bits) + finish(_code(model, volume, len(slices), encoder))


def decode_labels(
    data: Buffer, shape: SlicesShape, dtype: DType, earlier: Array, model: Any
) -> Array:
    reader = Reader(data)
    if shape[3] != 1:
        raise reader.error(f"labels have one channel, not {shape[3]}")
    bits = reader.ranged("the bits of a label", 0, 8 * np.dtype(dtype).itemsize)
    volume, inside = _new_volume(shape, earlier, bits)
    _code(model, volume, shape[0], new_decoder(reader.rest()))
    return inside.astype(dtype, order="C")
