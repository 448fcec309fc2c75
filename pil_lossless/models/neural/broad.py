"""A linear predictor with many taps, fitted to all of the plane so far and to the planes before.

The local fit sees too few samples to learn what distant slices and bands tell, so it starts from
this one's prediction. Bands are nearly collinear: the equations are in float64 and solved exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd, subroutine

TERMS = 72  # the taps, the base, a constant, and last the sample itself
TAPS = TERMS - 3
_WEIGHTS = TERMS - 1
_LANES = 8
_RIDGE = 4
_FLOOR = 2.0**-80
_LONGEST_WAIT = 128  # samples


class Broad(NamedTuple):
    offsets: Array  # of the taps; none if the predictor is not in use
    terms: Array
    sums: Array  # of the terms' outer products; only the upper triangle is kept up
    work: Array
    weights: Array
    due: Array  # one item: after how many samples of the plane it is solved again
    memory: int  # the sums fade by about 1 / e over this many samples


def new_broad(memory: int) -> Broad:
    terms, sums, work, weights = (np.zeros(TERMS**power) for power in (1, 2, 2, 1))
    return Broad(np.zeros(0, np.int64), terms, sums, work, weights, np.zeros(1, np.int64), memory)


@helper
def _add_row(target: Array, row: int, source: Array, start: int, factor: float) -> None:
    """From the diagonal on, or a little before it."""
    for column in range(row & -_LANES, TERMS, _LANES):
        at = row * TERMS + column
        added = simd.load(source, start + column, _LANES) * factor
        simd.store(target, at, simd.load(target, at, _LANES) + added)


@helper
def _wait_after(done: int) -> int:
    """How many samples the weights serve, after so many of a plane. At first they change most."""
    return min(done // 8 + 2, _LONGEST_WAIT)


@subroutine
def solve(broad: Broad, done: int) -> None:
    """By elimination. Then the sums fade for the samples to come."""
    work, weights = broad.work, broad.weights
    broad.due[0] = done + _wait_after(done)
    fade = 1 - _wait_after(done) / broad.memory
    for at in range(TERMS**2):
        work[at] = broad.sums[at]
        # The floor keeps fading sums from becoming denormal, which is slow.
        broad.sums[at] = broad.sums[at] * fade + _FLOOR
    for row in range(_WEIGHTS):
        work[row * TERMS + row] += _RIDGE
    for row in range(_WEIGHTS):
        pivot = work[row * TERMS + row]
        weights[row] = 1 / pivot if pivot > _RIDGE / 2 else 0
        for below in range(row + 1, _WEIGHTS):
            _add_row(work, below, work, row * TERMS, -work[row * TERMS + below] * weights[row])
    for row in range(_WEIGHTS - 1, -1, -1):
        rest = work[row * TERMS + _WEIGHTS]
        for column in range(row + 1, _WEIGHTS):
            rest -= work[row * TERMS + column] * weights[column]
        weights[row] *= rest


@subroutine
def predict(broad: Broad, values: Array, at: int, base: float, top: int) -> Any:
    for tap in range(len(broad.offsets)):
        broad.terms[tap] = values[at + broad.offsets[tap]] - base
    broad.terms[TAPS], broad.terms[TAPS + 1], broad.terms[_WEIGHTS] = base, top, 0
    sums = simd.splat(0, np.float64, _LANES)
    for first in range(0, TERMS, _LANES):
        sums += simd.load(broad.terms, first, _LANES) * simd.load(broad.weights, first, _LANES)
    prediction = base + simd.total(sums)
    return np.float32(min(prediction, top) if prediction > 0 else 0)


@subroutine
def add_sample(broad: Broad, change: float, importance: float) -> None:
    broad.terms[_WEIGHTS] = change
    for row in range(_WEIGHTS):
        _add_row(broad.sums, row, broad.terms, 0, broad.terms[row] * importance)
