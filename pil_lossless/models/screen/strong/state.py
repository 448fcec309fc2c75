"""The state that the strong model keeps while it codes a tile."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.mixer import CONTEXTS, INPUTS, LANES, SCRATCH_FIELDS, Mixer
from pil_lossless.models.screen.strong.canvas import FIELDS, Canvas
from pil_lossless.models.screen.strong.surprises import new_surprises

ORDERS = 6  # the number of neighbourhoods, of falling size, that are hashed
SOURCES = 32  # of candidates
NEAR = 32  # neighbours

# Where the mixer's sets of weights start. A decision adds up one set for each of three choices.
FOR_CANDIDATES, BY_SOURCE, BY_KNOWN = 0, 8, 40
BY_STEP, BY_POSITION, BY_ENERGY = 1, 80, 144  # for the bits of a literal
_SETS = 224
BLEND_INPUT = 3  # the mixer's input for the blend of a literal's predictions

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
        *SCRATCH_FIELDS,
        ("contexts", np.uint32, CONTEXTS),
        ("centres", np.int32, CONTEXTS),  # the value that each context counts distances from
        ("near", np.int64, NEAR),
        ("offsets", np.int64, NEAR),
        ("sources", np.int64, SOURCES),
        ("rejected", np.int64, SOURCES),
        ("hashes", np.int64, ORDERS),
        ("stats", np.int64, ORDERS),
        ("depths", np.int64, FIELDS),
        ("errors", np.float32, FIELDS * LANES),  # the recent errors of each field's predictions
        ("before", np.int64),  # this pixel in the slice before
        ("likeness", np.int64),  # how its neighbours resemble this one's; 0 without such a slice
        ("candidates", np.int64),  # how many were tried so far
        ("literals", np.int64),
    ],
    align=True,
)
_COLUMN = np.dtype(
    [
        ("errors", np.float32, FIELDS * LANES),
        *((n, np.int32) for n in ("distance", "streak", "outcome")),
    ],
    align=True,
)


class State(NamedTuple):
    height: int
    width: int
    scratch: Array  # of one record
    columns: Array  # one record for each column's latest pixel, and one more on each side
    successors: Array  # by a neighbourhood's hash: a tag, and the last three pixels to follow it
    places: Array  # by a neighbourhood's hash: where it last occurred
    surprises: Array


def new_mixer(canvas: Canvas, bits_a_pixel: int) -> Mixer:
    weights = np.zeros((_SETS, INPUTS // LANES, LANES), np.float32)
    weights[FOR_CANDIDATES, 1::2] = 1 / 16
    weights[BY_STEP : BY_STEP + FIELDS, 1::2] = 1 / 32
    weights[BY_STEP : BY_STEP + FIELDS, 0, BLEND_INPUT] = 3 / 4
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
        successors=np.zeros(4 << min(canvas.size_class + 3, 20), np.int64),
        places=np.zeros(1 << min(canvas.size_class + 2, 20), np.int32),
        surprises=new_surprises(),
    )
