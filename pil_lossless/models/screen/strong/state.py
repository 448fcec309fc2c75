"""What the model remembers while it codes a tile."""

from typing import NamedTuple

import numpy as np

from pil_lossless.jit import helper

LANES = 8
MAX_GROUPS = 3
CONTEXTS = MAX_GROUPS * LANES
SET_SIZE = (2 * MAX_GROUPS + 1) * LANES
MARGIN = 4
NEAR = 32
ORDERS = 6
SOURCES = 32
TUNE = np.full(64, np.nan, np.float32)

@helper
def T(state, i, default):
    v = state.tune[i]
    return v if v == v else np.float32(default)

STATE = np.dtype(
    [
        ("inputs", np.float32, SET_SIZE),
        ("keys", np.uint32, CONTEXTS),
        ("slots", np.uint32, CONTEXTS),
        ("contexts", np.uint32, CONTEXTS),
        ("centres", np.int32, CONTEXTS),
        ("near", np.int64, NEAR),
        ("offsets", np.int64, NEAR),
        ("sources", np.int64, SOURCES),
        ("hashes", np.int64, LANES),
        ("records", np.uint32, LANES),
        ("rejected", np.int64, SOURCES),
        ("flat", np.int64, 64),
        ("bits", np.int64, 4),
        ("tune", np.float32, 64),
        ("stats", np.float64, 16),
        ("recent_errors", np.float32, 4 * LANES),
        ("trust", np.float32, 4 * LANES),
        *[(name, np.int64) for name in (
            "width", "stride", "channels", "constant", "groups", "most_offers", "flat_reach", "offers", "misses", "shift", "streak")],
    ],
    align=True,
)
COLUMN = np.dtype([("errors", np.float32, 4 * LANES), ("shift", np.int32), ("streak", np.int32), ("outcome", np.int64)], align=True)
