"""The screen model of `max`."""

from functools import partial

from pil_lossless.aliases import Array, Buffer, DType, Shape
from pil_lossless.models.screen.strong.canvas import Canvas, RowCoder, decode_tile, encode_tile
from pil_lossless.models.screen.strong.scan import code_rows
from pil_lossless.models.screen.strong.state import new_mixer, new_state


def _new_model(canvas: Canvas) -> RowCoder:
    return partial(code_rows, new_state(canvas), new_mixer(canvas), canvas.words)


def encode(tile: Array) -> bytes:
    return encode_tile(tile, _new_model)


def decode(data: Buffer, shape: Shape, dtype: DType) -> Array:
    return decode_tile(data, shape, dtype, _new_model)
