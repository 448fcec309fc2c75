"""The screen model of `max`."""

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, Shape
from pil_lossless.models.screen.canvas import Canvas, RowCoder, decode_tile, encode_tile
from pil_lossless.models.screen.strong.scan import scan
from pil_lossless.models.screen.strong.state import *
_NEIGHBOURS = np.array([(0,-1),(-1,0),(-1,-1),(-1,1),(0,-2),(-2,0),(-1,-2),(-2,-1),(-2,1),(-1,2),(-2,-2),(-2,2),(0,-3),(-3,0),(-1,-3),(-1,3),(-3,-1),(-3,1),(-2,-3),(-2,3),(-3,-2),(-3,2),(0,-4),(-4,0),(-1,-4),(-1,4),(-4,-1),(-4,1),(-3,-3),(-3,3),(-2,-4),(-2,4)])
LAST = [None]

def _new_model(canvas: Canvas) -> RowCoder:
    states = np.zeros(1, STATE)
    LAST[0] = state = states[0]
    state["width"], state["stride"], state["bits"] = canvas.width, canvas.stride, canvas.depths
    state["groups"], state["most_offers"] = 3, 16
    state["offsets"] = -(_NEIGHBOURS[:, 0] * canvas.stride + _NEIGHBOURS[:, 1])
    state["flat"] = 1 << 26 + 16 | 4
    state["tune"] = TUNE
    state["recent_errors"] = 8
    size = canvas.size_class
    weights = np.zeros((224, SET_SIZE // LANES, LANES), np.float32)
    t = lambda i, d: d if np.isnan(TUNE[i]) else TUNE[i]
    weights[0, 1::2] = t(30,1.6) / 24
    weights[1:5, 1::2] = t(31,1.0) / 24
    weights[1:5, 0, 3] = t(32,0.7)
    tables = (
        np.zeros(canvas.width + 2, COLUMN),
        np.zeros(4 << min(size + 3, 20), np.int64),
        np.zeros(1 << min(size + 2, 20), np.int32),
        np.zeros(1 << min(size + 9, 22), np.uint32),
        weights.reshape(-1),
    )
    return lambda coder, start, stop: scan(states, canvas.words, *tables, coder, start, stop)


def encode(tile: Array) -> bytes:
    return encode_tile(tile, _new_model)


def decode(data: Buffer, shape: Shape, dtype: DType) -> Array:
    return decode_tile(data, shape, dtype, _new_model)
