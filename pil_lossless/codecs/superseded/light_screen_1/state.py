"""What the light model remembers while it codes a tile."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.superseded.light_screen_1.decisions import new_surprises
from pil_lossless.codecs.superseded.light_screen_1.words import FIELDS

SOURCES = 8
_COLUMN = np.dtype([("shift", np.int32), ("outcome", np.int32), ("errors", np.uint16, FIELDS)])
_ENTRY = np.dtype([(name, np.int64) for name in ("tag", "latest", "earlier", "place")])


class State(NamedTuple):
    width: int
    depths: Array  # by field
    columns: Array  # what each column's latest pixel left, with one more on each side
    memory: Array  # what followed a neighbourhood before, by its hash
    weights: Array
    followers: Array  # the value that last came after a pixel's earlier fields, by their hash
    surprises: Array
    errors: Array  # by field: the size of its recent errors
    sources: Array  # the candidates


class Around(NamedTuple):
    west: int
    north: int
    north_west: int
    north_east: int


def new_state(height: int, width: int, depths: Array) -> State:
    size = (height * width).bit_length()
    return State(
        width=width,
        depths=depths,
        columns=np.zeros(width + 2, _COLUMN),
        memory=np.zeros(1 << min(size + 1, 17), _ENTRY),
        weights=np.zeros(1 << min(size + 5, 18), np.int32),
        followers=np.zeros(1 << min(size + 2, 16), np.int32),
        surprises=new_surprises(),
        errors=np.zeros(FIELDS, np.int64),
        sources=np.zeros(SOURCES, np.int64),
    )
