"""A linear predictor with many taps, fitted to all of the plane so far and to the planes before.

The local fit sees too few samples to learn from distant slices and bands, so it starts from this
prediction. Bands are nearly collinear, so the equations are kept in float64 and solved exactly.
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


class GlobalFit(NamedTuple):
    offsets: Array  # of the taps; none if the predictor is not in use
    terms: Array
    sums: Array  # of the terms' outer products; only the upper triangle is kept up
    work: Array
    weights: Array
    due: Array  # one item: after how many samples of the plane it is solved again
    time_constant: int  # the sums fade by about 1 / e over this many samples


def new_global_fit(time_constant: int) -> GlobalFit:
    terms, sums, work, weights = (np.zeros(TERMS**power) for power in (1, 2, 2, 1))
    return GlobalFit(
        np.zeros(0, np.int64), terms, sums, work, weights, np.zeros(1, np.int64), time_constant
    )


@helper
def _add_row(target: Array, row: int, source: Array, start: int, factor: float) -> None:
    """Adds a multiple of a row of `source`, from the vector that holds the diagonal onwards."""
    for column in range(row & -_LANES, TERMS, _LANES):
        at = row * TERMS + column
        added = simd.load(source, start + column, _LANES) * factor
        simd.store(target, at, simd.load(target, at, _LANES) + added)


@helper
def _wait_after(done: int) -> int:
    """How many samples to wait before solving again. Early in a plane, weights change quickly."""
    return min(done // 8 + 2, _LONGEST_WAIT)


@subroutine
def solve(global_fit: GlobalFit, done: int) -> None:
    """Finds the weights by Gaussian elimination, and fades the sums for the samples to come."""
    work, weights = global_fit.work, global_fit.weights
    global_fit.due[0] = done + _wait_after(done)
    fade = 1 - _wait_after(done) / global_fit.time_constant
    for at in range(TERMS**2):
        work[at] = global_fit.sums[at]
        # The floor keeps fading sums from becoming subnormal, which is slow.
        global_fit.sums[at] = global_fit.sums[at] * fade + _FLOOR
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
def predict(global_fit: GlobalFit, values: Array, at: int, base: float, top: int) -> Any:
    for tap in range(len(global_fit.offsets)):
        global_fit.terms[tap] = values[at + global_fit.offsets[tap]] - base
    global_fit.terms[TAPS], global_fit.terms[TAPS + 1], global_fit.terms[_WEIGHTS] = base, top, 0
    sums = simd.splat(0, np.float64, _LANES)
    for first in range(0, TERMS, _LANES):
        sums += simd.load(global_fit.terms, first, _LANES) * simd.load(
            global_fit.weights, first, _LANES
        )
    prediction = base + simd.total(sums)
    return np.float32(min(prediction, top) if prediction > 0 else 0)


@subroutine
def add_sample(global_fit: GlobalFit, change: float, importance: float) -> None:
    global_fit.terms[_WEIGHTS] = change
    for row in range(_WEIGHTS):
        _add_row(global_fit.sums, row, global_fit.terms, 0, global_fit.terms[row] * importance)
