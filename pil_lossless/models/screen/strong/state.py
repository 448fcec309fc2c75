"""What the strong model remembers while it codes a tile."""

from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.models.screen.strong.canvas import FIELDS, Canvas
from pil_lossless.models.screen.strong.flat import new_surprises

LANES = 8
CONTEXTS = 24  # of each decision
INPUTS = LANES + 2 * CONTEXTS  # of the mixer: hints, and two for each context
ORDERS = 6  # of the neighbourhoods that are remembered
SOURCES = 32
NEAR = 32

# Where the mixer's sets of weights start. A decision adds up one set for each of three choices.
FOR_OFFERS, BY_STEP, BY_SOURCE, BY_KNOWN, BY_POSITION, BY_LEVEL, _SETS = 0, 1, 8, 40, 80, 144, 224
BLEND_HINT = 3

# Rows down and columns to the right, nearest first.
_NEIGHBOURS = (
    *((0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, -2), (-2, -1), (-2, 1), (-1, 2)),
    *((-2, -2), (-2, 2), (0, -3), (-3, 0), (-1, -3), (-1, 3), (-3, -1), (-3, 1), (-2, -3), (-2, 3)),
    *((-3, -2), (-3, 2), (0, -4), (-4, 0), (-1, -4), (-1, 4), (-4, -1), (-4, 1), (-3, -3), (-3, 3)),
    *((-2, -4), (-2, 4)),
)

# One record instead of a tuple of small arrays, which keeps the compiled code small.
_SCRATCH = np.dtype(
    [
        ("inputs", np.float32, INPUTS),
        ("contexts", np.uint32, CONTEXTS),
        ("centres", np.int32, CONTEXTS),  # the value that each context counts distances from
        ("keys", np.uint32, CONTEXTS),
        ("slots", np.uint32, CONTEXTS),
        ("near", np.int64, NEAR),
        ("offsets", np.int64, NEAR),
        ("sources", np.int64, SOURCES),
        ("rejected", np.int64, SOURCES),
        ("hashes", np.int64, ORDERS),
        ("records", np.int64, ORDERS),
        ("depths", np.int64, FIELDS),
        ("errors", np.float32, FIELDS * LANES),  # the recent errors of each field's guesses
        ("before", np.int64),  # this pixel in the slice before
        ("likeness", np.int64),  # how its neighbours resemble this one's; 0 without such a slice
        ("offers", np.int64),
        ("misses", np.int64),
    ],
    align=True,
)
_COLUMN = np.dtype(
    [
        ("errors", np.float32, FIELDS * LANES),
        *((n, np.int32) for n in ("shift", "streak", "outcome")),
    ],
    align=True,
)
Scratch = Any


class Mixer(NamedTuple):
    counters: Array
    weights: Array


class State(NamedTuple):
    height: int
    width: int
    scratch: Array  # of one record
    columns: Array  # what each column's latest pixel left, with one more on each side
    memory: Array  # by a neighbourhood's hash: a tag, and the three pixels that last followed it
    places: Array  # by a neighbourhood's hash: where it last occurred
    surprises: Array


def new_mixer(canvas: Canvas, bits_a_pixel: int) -> Mixer:
    weights = np.zeros((_SETS, INPUTS // LANES, LANES), np.float32)
    weights[FOR_OFFERS, 1::2] = 1 / 16
    weights[BY_STEP : BY_STEP + FIELDS, 1::2] = 1 / 32
    weights[BY_STEP : BY_STEP + FIELDS, 0, BLEND_HINT] = 3 / 4
    return Mixer(
        np.zeros(1 << min(canvas.size_class + bits_a_pixel, 22), np.uint32), weights.reshape(-1)
    )


def new_state(canvas: Canvas) -> State:
    scratch = np.zeros(1, _SCRATCH)
    scratch["depths"], scratch["errors"] = canvas.depths, 8
    scratch["offsets"] = [down * canvas.stride + right for down, right in _NEIGHBOURS]
    return State(
        height=canvas.height,
        width=canvas.width,
        scratch=scratch,
        columns=np.zeros(canvas.width + 2, _COLUMN),
        memory=np.zeros(4 << min(canvas.size_class + 3, 20), np.int64),
        places=np.zeros(1 << min(canvas.size_class + 2, 20), np.int32),
        surprises=new_surprises(),
    )
