"""The inputs of the predictor: differences of two values, near the pixel or in earlier slices.

Differences of adjacent values are far less correlated than the values, so weights converge sooner.
"""

from collections.abc import Sequence
from itertools import accumulate, chain
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear.buffers import EAST, SOUTH, WEST, Geometry, at, values

# A gradient is the value at (x, y) minus the one at (x', y').
OWN_GRADIENTS = (
    *((0, -1, -1, -1), (1, -1, 0, -1), (0, -2, 0, -1), (1, -2, 1, -1), (-1, 0, -1, -1)),
    *((-1, 0, 0, -1), (-2, 0, -1, 0), (-2, -1, -1, -1), (-1, -2, -1, -1), (2, -1, 1, -1)),
    *((0, -3, 0, -2), (-3, 0, -2, 0), (-2, -2, -1, -1), (2, -2, 1, -1), (1, -3, 1, -2)),
    *((-3, -1, -2, -1), (-1, -3, -1, -2), (3, -2, 2, -2), (-3, -2, -2, -2), (2, -3, 2, -2)),
    *((-2, -3, -2, -2), (-4, 0, -3, 0)),
)
#: Every plane has this many of them.
CORE_GRADIENTS = 7
EARLIER_GRADIENTS = (
    *((0, 0, -1, 0), (0, 0, 0, -1), (1, 0, 0, 0), (0, 1, 0, 0), (-1, -1, -1, 0), (1, -1, 0, -1)),
)
#: Beyond the core: own gradients, gradients in the slice before, and two in the plane before.
MOST_GRADIENTS = len(OWN_GRADIENTS) - CORE_GRADIENTS + len(EARLIER_GRADIENTS) + 2
MOST_LAGS = 16


class Difference(NamedTuple):
    """A lag counts slices back, and an offset is in the buffer."""

    planes_back: int
    lag: int
    offset: int
    other_lag: int
    other_offset: int


def differences(
    gradients: Sequence[tuple[int, ...]], planes_back: int, lag: int
) -> list[Difference]:
    return [
        Difference(planes_back, lag, x * EAST + y * SOUTH, lag, other_x * EAST + other_y * SOUTH)
        for x, y, other_x, other_y in gradients
    ]


def _fitted_differences(lag: int) -> list[Difference]:
    if lag == 0:
        # The sixth follows from the first and the fifth, which helps only a filter that learns.
        return differences(OWN_GRADIENTS[:5] + OWN_GRADIENTS[6:10], 0, 0)
    level = Difference(0, lag, WEST, lag - 1, WEST)
    return [*differences(EARLIER_GRADIENTS[: 6 if lag == 1 else 2], 0, lag), level]


#: A fitted filter's first terms are CONSTANT and the value to the west. The differences follow.
PLAIN_TERMS = 2
CONSTANT = 16
_BY_LAG = [_fitted_differences(lag) for lag in range(MOST_LAGS + 1)]
_FITTED_DIFFERENCES = np.array(list(chain(*_BY_LAG)), np.int64)
#: How many terms a fitted filter can have, for each number of lags.
MOST_TERMS = [PLAIN_TERMS + count for count in accumulate(map(len, _BY_LAG))]
_LAG_1, _LAG_2, _LAG_3 = MOST_TERMS[:3]  # the first term of each


@subroutine
def locate(offsets: Array, terms: Array, geometry: Geometry, plane: int, index: int) -> None:
    """For each Difference, the two offsets of its values from a position, in slice `index`."""
    for term in range(len(terms)):
        source = plane - terms[term, 0]
        offsets[2 * term] = values(geometry, source, index - terms[term, 1]) + terms[term, 2]
        offsets[2 * term + 1] = values(geometry, source, index - terms[term, 3]) + terms[term, 4]


@helper
def locate_fitted(offsets: Array, terms: int, geometry: Geometry, plane: int, index: int) -> None:
    locate(offsets, _FITTED_DIFFERENCES[: terms - PLAIN_TERMS], geometry, plane, index)


@helper
def difference(buffer: Array, here: int, offsets: Array, term: int) -> Vector:
    return at(buffer, here + offsets[2 * term]) - at(buffer, here + offsets[2 * term + 1])


@helper
def locate_lags(starts: Array, geometry: Geometry, plane: int, index: int) -> None:
    for lag in range(geometry.lags + 1):
        starts[lag] = values(geometry, plane, index - lag)


@helper
def _add_lag(
    total: Vector, buffer: Array, here: int, later: int, weights: Array, first: int, end: int
) -> Vector:
    """Adds the terms of one lag, which are like those from `first` to `end`.

    Those two are constants, so the compiler unrolls the loop, and loads each value only once.
    """
    for term in range(end - first):
        _, lag, offset, other_lag, other_offset = _fitted_difference(first + term)
        other = at(buffer, (here if other_lag == lag else later) + other_offset)
        total += (at(buffer, here + offset) - other) * weights[term]
    return total


@helper
def _fitted_difference(term: int) -> Difference:
    table, row = _FITTED_DIFFERENCES, term - PLAIN_TERMS
    return Difference(table[row, 0], table[row, 1], table[row, 2], table[row, 3], table[row, 4])


@helper
def fitted(buffer: Array, here: int, starts: Array, weights: Array) -> Vector:
    """What a fitted filter adds to the mean of the values to the west and north.

    `starts` are from `locate_lags`, and the count of the weights is one of MOST_TERMS.
    """
    own = here + starts[0]
    total = at(buffer, own + WEST) * weights[1] + weights[0] * np.float32(CONSTANT)
    total = _add_lag(total, buffer, own, own, weights[PLAIN_TERMS:], PLAIN_TERMS, _LAG_1)
    if len(weights) > _LAG_1:
        total = _add_lag(total, buffer, here + starts[1], own, weights[_LAG_1:], _LAG_1, _LAG_2)
    lag = 2
    for first in range(_LAG_2, len(weights), _LAG_3 - _LAG_2):
        earlier, later = here + starts[lag], here + starts[lag - 1]
        total = _add_lag(total, buffer, earlier, later, weights[first:], _LAG_2, _LAG_3)
        lag += 1
    return total
