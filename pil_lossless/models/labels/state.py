"""The state of both label models, and the neighbours that they look at."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array

EARLIER_SLICES = 2
MARGIN_ROWS, MARGIN_COLUMNS = 3, 8  # of zeros, above and left of each slice
RECENT = 16

#: A neighbourhood is four rows of eight pixels: (down, right) for each bit of a mask.
HERE = [(0, x) for x in range(-8, 0)] + [(y, x) for y in (-1, -2, -3) for x in range(-3, 5)]
BEFORE = [(y, x) for y in range(-1, 3) for x in range(-3, 5)]
#: The neighbours whose labels are candidates, in order: bits of HERE, then from 32 on of BEFORE.
SOURCES = np.array(
    [7, 11, 43, 12, 10, 44, 51, 13, 6, 19, 52, 50, 20, 18, 42, 35, 9, 36, 34, 45, 59, 14, 21, 5, 27]
)
_PLACES = np.array([(0, *at) for at in HERE] + [(-1, *at) for at in BEFORE])[SOURCES]


def mask_within(neighbourhood: list[tuple[int, int]], squared_radius: int) -> int:
    """The mask of the neighbours that are this near."""
    return sum((y * y + x * x <= squared_radius) << bit for bit, (y, x) in enumerate(neighbourhood))


class Volume(NamedTuple):
    labels: Array  # two earlier slices or zeros, then the slices, all with margins
    height: int
    width: int
    row: int  # from one row to the next
    slice: int
    bits: int  # of the highest label
    has_earlier: bool


class State(NamedTuple):
    weights: Array
    offsets: Array  # of the SOURCES
    recent: Array  # labels that were no first candidate, latest first; then the highest literal


def new_state(volume: Volume, pixels: int) -> State:
    return State(
        np.zeros(1 << min(pixels.bit_length() + 3, 16), np.int32),
        _PLACES @ (volume.slice, volume.row, 1),
        np.zeros(RECENT + 1, np.uint16),
    )
