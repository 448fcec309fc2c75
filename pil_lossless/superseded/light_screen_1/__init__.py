"""Decodes revision 1's light screen model (formats/superseded/light-screen-model-1.md)."""

from functools import partial

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, Shape
from pil_lossless.models.screen.strong.canvas import Canvas, RowCoder, decode_slices
from pil_lossless.superseded.light_screen_1.scan import code_rows
from pil_lossless.superseded.light_screen_1.state import new_state


def _new_model(canvas: Canvas) -> RowCoder:
    return partial(code_rows, new_state(canvas), canvas.words)


def decode(data: Buffer, shape: Shape, dtype: DType) -> Array:
    return decode_slices(data, (1, *shape), dtype, np.empty((0, *shape), dtype), _new_model)[0]
