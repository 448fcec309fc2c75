"""Sums up a slice for fitting: the scatter matrix of a weighted sample of its fronts.

Samples are weighted so that each one's squared error is about 1, which lets errors be counted as
bits.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import divide, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear import buffers, least_squares
from pil_lossless.models.linear.buffers import LANES, NORTH, SKEW, WEST, Front, Geometry, at
from pil_lossless.models.linear.inputs import (
    CONSTANT,
    MOST_TERMS,
    PLAIN_TERMS,
    difference,
    fitted,
    locate_fitted,
    locate_lags,
)
from pil_lossless.models.linear.least_squares import ROW, accumulate, factorise, solve, uncentre

#: A rough filter with these terms tells which pixels are outliers. It needs only a third of them.
ROUGH_TERMS = MOST_TERMS[2]
FINEST = 8  # fractional bits of a weight; it leaves room for weights up to 128
_OWN_TERMS = MOST_TERMS[0]
_FEWEST_FRONTS, _MOST_FRONTS, _SAMPLED_SHARE = 48, least_squares.MOST_PIXELS // LANES, 0.2
_FEW_FRONTS = 16  # enough for a mean
_CLEARLY_NEARER = 0.8
_GOLDEN_SECTION = 40503  # of 2**16


class Study(NamedTuple):
    """The arrays in which one slice after another is studied."""

    buffer: Array
    offsets: Array
    lag_starts: Array
    fronts: int  # in the sample
    centres: Array  # near each term's mean, in units of CONSTANT
    errors: Array  # their sizes, at the sample's pixels
    sample: Array  # flat, with a row for the target and for each term
    scatter: Array
    factor: Array
    weights: Array


def new_study(geometry: Geometry) -> Study:
    terms = MOST_TERMS[geometry.lags]
    size = least_squares.padded_size(terms)
    fronts = int(geometry.height * geometry.width * _SAMPLED_SHARE / LANES)
    fronts = min(max(fronts, _FEWEST_FRONTS), _MOST_FRONTS)
    return Study(
        buffers.new_buffer(geometry),
        np.empty(2 * terms, np.int64),
        np.empty(geometry.lags + 1, np.int64),
        fronts,
        np.empty(terms, np.float32),
        np.empty(fronts * LANES, np.float32),
        np.zeros(size * ROW + buffers.ALIGNMENT, np.float32),
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.empty(terms, np.float32),
    )


@helper
def _sampled_front(geometry: Geometry, number: int, fronts: int) -> Front:
    band = divide(number * buffers.band_count(geometry), fronts)
    fraction = (number * _GOLDEN_SECTION) & 0xFFFF  # a sequence that spreads evenly
    times = buffers.end_time(geometry, band) - SKEW
    return buffers.front_at(geometry, band, (fraction * times) >> 16)


@helper
def _target(buffer: Array, own: int) -> Vector:
    return at(buffer, own) - (at(buffer, own + WEST) + at(buffer, own + NORTH)) * 0.5


@subroutine
def _recurs(study: Study, geometry: Geometry, lags: int) -> bool:
    """Whether an older slice is clearly more like this one than the last, as in a cycle."""
    buffer, starts, limit = study.buffer, study.lag_starts, 0.0
    for lag in range(1, lags + 1):
        sizes = simd.splat(0, np.float32, LANES)
        for number in range(_FEW_FRONTS):
            here = _sampled_front(geometry, number, _FEW_FRONTS).here
            change = _target(buffer, here + starts[0]) - _target(buffer, here + starts[lag])
            sizes += simd.absolute(change)
        if lag == 1:
            limit = simd.total(sizes) * _CLEARLY_NEARER
        elif simd.total(sizes) < limit:
            return True
    return False


@helper
def _term(study: Study, here: int, term: int) -> Vector:
    """Any but the first, which is CONSTANT."""
    if term < PLAIN_TERMS:
        return at(study.buffer, here + study.lag_starts[0] + WEST)
    return difference(study.buffer, here, study.offsets, term - PLAIN_TERMS)


@subroutine
def _find_centres(study: Study, geometry: Geometry, terms: int) -> None:
    for term in range(1, terms):
        total = simd.splat(0, np.float32, LANES)
        for number in range(_FEW_FRONTS):
            total += _term(study, _sampled_front(geometry, number, _FEW_FRONTS).here, term)
        study.centres[term] = int(simd.total(total) / (_FEW_FRONTS * LANES * CONSTANT))


@subroutine
def _measure_errors(study: Study, geometry: Geometry, fronts: int, terms: int) -> tuple[int, float]:
    """Lists the sizes of a filter's errors in the sample. Returns their count and their mean."""
    buffer, weights = study.buffer, study.weights[:terms]
    values = study.lag_starts[0]
    sizes, count = simd.splat(0, np.float32, LANES), 0
    for number in range(fronts):
        front = _sampled_front(geometry, number, fronts)
        guess = fitted(buffer, front.here, study.lag_starts, weights)
        size = simd.absolute(_target(buffer, front.here + values) - guess)
        simd.store(study.errors, number * LANES, size)
        sizes += simd.where(buffers.is_inside(front), size, 0)
        count += front.end - front.first
    return max(count, 1), simd.total(sizes) / max(count, 1) + 0.05


@subroutine
def _fill_scatter(
    study: Study, geometry: Geometry, fronts: int, terms: int, mean_error: float
) -> None:
    """Errors have heavy tails, so the pixels with large ones in `study.errors` get less weight."""
    buffer, sample = study.buffer, study.sample[buffers.first_aligned(study.sample) :]
    values = study.lag_starts[0]
    for number in range(fronts):
        front, item = _sampled_front(geometry, number, fronts), number * LANES
        weight = 1 / simd.sqrt((at(study.errors, item) + mean_error * 0.5) * mean_error)
        weight, own = simd.where(buffers.is_inside(front), weight, 0), front.here + values
        simd.store(sample, item, weight * _target(buffer, own))
        simd.store(sample, item + ROW, weight * CONSTANT)
        for term in range(1, terms):
            centred = _term(study, front.here, term) - study.centres[term] * np.float32(CONSTANT)
            simd.store(sample, item + (1 + term) * ROW, weight * centred)
    accumulate(study.scatter, sample, fronts * LANES, terms)
    uncentre(study.scatter, study.centres, terms)


@helper
def study_slice(
    study: Study, geometry: Geometry, plane: int, index: int, terms: int
) -> tuple[int, int]:
    """Fills `study.scatter` for `terms` terms, or for all if the slices come in cycles.

    Returns the counts of the terms and of the pixels. The errors without a filter weight the
    rough filter's sample, and its errors weight the full sample.
    """
    locate_lags(study.lag_starts, geometry, plane, index)
    if _recurs(study, geometry, min(index, geometry.lags)):
        terms = len(study.weights)
    locate_fitted(study.offsets, terms, geometry, plane, index)
    _find_centres(study, geometry, terms)
    rough_terms = min(terms, ROUGH_TERMS)
    rough_fronts = max(divide(study.fronts, 3), _FEWEST_FRONTS)
    study.weights[:] = 0
    _, mean_error = _measure_errors(study, geometry, rough_fronts, widen(_OWN_TERMS))
    _fill_scatter(study, geometry, rough_fronts, rough_terms, mean_error)
    factorise(study.factor, study.scatter, rough_terms)
    solve(study.weights, study.factor, rough_terms, widen(FINEST))
    count, mean_error = _measure_errors(study, geometry, study.fronts, rough_terms)
    _fill_scatter(study, geometry, study.fronts, terms, mean_error)
    return terms, count
