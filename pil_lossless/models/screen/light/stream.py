"""One stream of the light model: its header, and slices of bytes."""

import numpy as np

from pil_lossless.aliases import Array, Buffer, SlicesShape
from pil_lossless.entropy.range_coder import (
    Coder,
    check_not_exhausted,
    finish,
    new_decoder,
    new_encoder,
)
from pil_lossless.models.screen.light.canvas import Canvas, new_canvas
from pil_lossless.models.screen.light.memory import study_earlier_slice
from pil_lossless.models.screen.light.scan import code_rows
from pil_lossless.models.screen.light.search import Changes, constant_alpha, find_changes
from pil_lossless.models.screen.light.state import VARYING, Repeat, Trail, new_state
from pil_lossless.models.screen.light.weights import starting_weights
from pil_lossless.threads import check_cancelled
from pil_lossless.wire import Reader, varint

_HAS_ALPHA, _HAS_MOTIONS, _STUDIES = 1, 2, 4
_BYTES_A_BAND = 1 << 20
# Noise takes little more than its own size; the spare bytes are for learning on a tiny tile.
_MOST_GROWTH, _SPARE_BYTES = 8, 1 << 12


def _code(coder: Coder, canvas: Canvas, weights: Array, alpha: int, changes: Changes) -> Coder:
    state, trail, repeat = new_state(canvas, weights, alpha), Trail(0, 0, 0), Repeat(0, 0)
    if changes.is_worth_study:
        study_earlier_slice(state, canvas)
    band = canvas.row * (_BYTES_A_BAND // canvas.row + 1)
    for start in range(canvas.start, canvas.stop, band):
        check_cancelled()
        stop = min(start + band, canvas.stop)
        coder, trail, repeat = code_rows(
            state, canvas, changes.motions, coder, trail, repeat, start, stop
        )
        check_not_exhausted(coder)
    return coder


def encode_bytes(slices: Array, earlier: Array, weights: Array | None = None) -> bytes:
    """Training passes its own `weights`, and keeps what they learn."""
    canvas = new_canvas(slices.shape, earlier)
    canvas.data[canvas.start : canvas.stop] = slices.reshape(-1)
    alpha, changes = constant_alpha(canvas), find_changes(canvas)
    flags, fields = _STUDIES * changes.is_worth_study, b""
    if alpha != VARYING:
        flags, fields = flags | _HAS_ALPHA, bytes([alpha])
    if any(motions := changes.motions.tolist()):
        flags |= _HAS_MOTIONS
        fields += varint(*(motion // canvas.step for motion in motions))
    encoder = new_encoder(_MOST_GROWTH * slices.size + _SPARE_BYTES)
    weights = starting_weights().copy() if weights is None else weights
    return varint(flags) + fields + finish(_code(encoder, canvas, weights, alpha, changes))


def decode_bytes(data: Buffer, shape: SlicesShape, earlier: Array) -> Array:
    reader, (depth, height, width, channels) = Reader(data), shape
    flags = reader.ranged("the flags", 0, _HAS_ALPHA | _HAS_MOTIONS | _STUDIES)
    alpha = reader.byte() if flags & _HAS_ALPHA else VARYING
    motions = np.zeros(depth, np.int64)
    for index in range(depth if flags & _HAS_MOTIONS else 0):
        motions[index] = reader.ranged("a motion", 0, 2 * height * width) * channels
    canvas, changes = new_canvas(shape, earlier), Changes(motions, bool(flags & _STUDIES))
    _code(new_decoder(reader.rest()), canvas, starting_weights().copy(), alpha, changes)
    return canvas.data[canvas.start : canvas.stop].reshape(shape)
