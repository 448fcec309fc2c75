"""The screen model of `max` (formats/strong-screen-model.md)."""

from functools import partial

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.models.screen.strong.canvas import Canvas, RowCoder, decode_slices, encode_slices
from pil_lossless.models.screen.strong.scan import code_rows, prime_tables
from pil_lossless.models.screen.strong.state import new_mixer, new_state

# A small tile gets 2**7 counters or more for each pixel, which keeps an icon from taking 16 MB.
_COUNTER_BITS = 7


def _new_model(counter_bits: int, canvas: Canvas) -> RowCoder:
    state = new_state(canvas)
    if canvas.first_row:
        prime_tables(state, canvas.words)
    return partial(code_rows, state, new_mixer(canvas, counter_bits), canvas.words)


def encode(slices: Array, earlier: Array) -> bytes:
    return encode_slices(slices, earlier, partial(_new_model, _COUNTER_BITS))


def decode(
    data: Buffer,
    shape: SlicesShape,
    dtype: DType,
    earlier: Array,
    counter_bits: int = _COUNTER_BITS,
) -> Array:
    return decode_slices(data, shape, dtype, earlier, partial(_new_model, counter_bits))
