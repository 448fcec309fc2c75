"""The screen model of `max` (formats/strong-screen-model.md)."""

from functools import partial

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.models.screen.strong.canvas import Canvas, RowCoder, decode_slices, encode_slices
from pil_lossless.models.screen.strong.scan import code_rows, study_earlier_slice
from pil_lossless.models.screen.strong.state import new_mixer, new_state


def _new_model(canvas: Canvas) -> RowCoder:
    state = new_state(canvas)
    if canvas.first_row:
        study_earlier_slice(state, canvas.words)
    return partial(code_rows, state, new_mixer(canvas), canvas.words)


def encode(slices: Array, earlier: Array) -> bytes:
    return encode_slices(slices, earlier, _new_model)


def decode(data: Buffer, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    return decode_slices(data, shape, dtype, earlier, _new_model)
