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
from pil_lossless.models.screen.light.hash_tables import prime_tables
from pil_lossless.models.screen.light.scan import code_rows
from pil_lossless.models.screen.light.state import (
    MOST_HASH_BITS,
    VARYING,
    Header,
    Match,
    Repeat,
    new_state,
)
from pil_lossless.models.screen.light.weights import starting_weights
from pil_lossless.threads import check_cancelled
from pil_lossless.wire import Reader, varint

_HAS_ALPHA, _HAS_MOTIONS, _IS_PRIMED = 1, 2, 4
_FLAG_BITS = 3
_BYTES_A_BAND = 1 << 20
# Noise takes little more than its own size; the spare bytes are for learning on a tiny tile.
_MOST_GROWTH, _SPARE_BYTES = 8, 1 << 12


def _code(coder: Coder, canvas: Canvas, weights: Array, header: Header) -> Coder:
    state = new_state(canvas, weights, header)
    match, repeat = Match(0, 0, 0), Repeat(0, 0)
    if header.is_primed:
        prime_tables(state, canvas)
    band = canvas.row * (_BYTES_A_BAND // canvas.row + 1)
    for start in range(canvas.start, canvas.stop, band):
        check_cancelled()
        stop = min(start + band, canvas.stop)
        coder, match, repeat = code_rows(
            state, canvas, header.motions, coder, match, repeat, start, stop
        )
        check_not_exhausted(coder)
    return coder


def encode_bytes(slices: Array, earlier: Array, weights: Array | None = None) -> bytes:
    """Training passes its own `weights`, and keeps what they learn."""
    from pil_lossless.models.screen.light.search import choose_header  # a decoder starts without it

    canvas = new_canvas(slices.shape, earlier)
    canvas.data[canvas.start : canvas.stop] = slices.reshape(-1)
    header = choose_header(canvas)
    flags, fields = header.hash_bits << _FLAG_BITS | _IS_PRIMED * header.is_primed, b""
    if header.alpha != VARYING:
        flags, fields = flags | _HAS_ALPHA, bytes([header.alpha])
    if any(motions := header.motions.tolist()):
        flags |= _HAS_MOTIONS
        fields += varint(*(motion // canvas.step for motion in motions))
    encoder = new_encoder(_MOST_GROWTH * slices.size + _SPARE_BYTES)
    weights = starting_weights().copy() if weights is None else weights
    return varint(flags) + fields + finish(_code(encoder, canvas, weights, header))


def decode_bytes(data: Buffer, shape: SlicesShape, earlier: Array) -> Array:
    reader, (depth, height, width, channels) = Reader(data), shape
    flags = reader.ranged("the flags", 0, (MOST_HASH_BITS + 1 << _FLAG_BITS) - 1)
    alpha = reader.byte() if flags & _HAS_ALPHA else VARYING
    motions = np.zeros(depth, np.int64)
    for index in range(depth if flags & _HAS_MOTIONS else 0):
        motions[index] = reader.ranged("a motion", 0, 2 * height * width) * channels
    header = Header(alpha, motions, bool(flags & _IS_PRIMED), flags >> _FLAG_BITS)
    canvas = new_canvas(shape, earlier)
    _code(new_decoder(reader.rest()), canvas, starting_weights().copy(), header)
    return canvas.data[canvas.start : canvas.stop].reshape(shape)
