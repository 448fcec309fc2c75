"""The encoder's search for fitted filters: least squares on a sample of each slice.

Successive slices share a filter for as long as that is reckoned to cost fewer bits than a new one.
A filter's terms are a prefix of one list, and only a few more are tried than the latest filter has.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel, subroutine
from pil_lossless.jit.bits import bit_length
from pil_lossless.models.linear import buffers
from pil_lossless.models.linear.buffers import Geometry
from pil_lossless.models.linear.fitted_filters import FittedFilters
from pil_lossless.models.linear.inputs import MOST_TERMS, PLAIN_TERMS
from pil_lossless.models.linear.least_squares import explained, factorise, solve
from pil_lossless.models.linear.sampling import FINEST, ROUGH_TERMS, Study, new_study, study_slice
from pil_lossless.models.linear.scan import load_slice
from pil_lossless.models.linear.settings import SettingArrays

# How many terms are tried beyond the latest filter's, and by how many that limit falls at a time.
_SPARE_TERMS, _DROPPED_TERMS = 12, 3
_MOST_SKIPPED = 5
_BITS_OF_ERROR = 0.72  # log2(e) / 2
_FILTER_BITS, _TERM_BITS = 12.0, 7.0
#: What a term must save on each pixel to be worth its time.
_LEAST_GAIN = 0.0004
# The columns of a result, before the weights.
_TERMS, _PRECISION, _WEIGHTS = range(3)


class _Pools(NamedTuple):
    """For each plane, the slices that share its latest filter."""

    scatters: Array  # and then a spare one
    terms: Array  # how many each scatter has
    savings: Array  # of each filter, in bits
    wanted_terms: Array  # how many to try on the next slice


class _Costs(NamedTuple):
    share: float  # of the pixels that are in the sample
    term: float  # in bits, for a filter


def fit_filters(
    samples: Array, geometry: Geometry, settings: SettingArrays, limits: Array
) -> FittedFilters:
    most, channels = MOST_TERMS[geometry.lags], geometry.channels
    study = new_study(geometry)
    pools = _Pools(
        np.zeros((channels + 1, *study.scatter.shape)),
        np.zeros(channels, np.int64),
        np.zeros(channels),
        np.full(channels, min(MOST_TERMS[geometry.known] + _SPARE_TERMS, most), np.int64),
    )
    results = np.zeros((channels * geometry.depth, _WEIGHTS + most), np.int32)
    data = buffers.as_read_only_bytes(samples)
    _fit(data, geometry, settings.planes, limits, study, pools, results)
    (last_slices,) = results[:, _TERMS].nonzero()
    rows = results[last_slices].astype(np.int64)
    weights = rows[:, _WEIGHTS:][np.arange(most) < rows[:, _TERMS, None]]
    return FittedFilters(
        np.diff(last_slices, prepend=-1), rows[:, _TERMS], rows[:, _PRECISION], weights
    )


@helper
def _error_left(factor: Array, scatter: Array, terms: int) -> float:
    error = scatter[0, 0]
    for term in range(terms):
        error -= explained(factor, term)
    return max(error, 1e-6 * scatter[0, 0] + 1e-3)


@subroutine
def _best_terms(factor: Array, terms: int, costs: _Costs, weight: float) -> tuple[int, float]:
    """How many of the terms save the most bits, and how many bits that is."""
    saved, best, most = -_FILTER_BITS, PLAIN_TERMS, -np.inf
    for term in range(terms):
        saved += _BITS_OF_ERROR * weight * explained(factor, term) / costs.share - costs.term
        if term + 1 >= PLAIN_TERMS and saved > most:
            best, most = term + 1, saved
    return best, most


@subroutine
def _finish_filter(study: Study, pools: _Pools, plane: int, costs: _Costs, result: Array) -> None:
    """Solves for the filter of a plane's pool of slices, and writes it to a row of the results."""
    factorise(study.factor, pools.scatters[plane], pools.terms[plane])
    terms, _ = _best_terms(study.factor, pools.terms[plane], costs, 1.0)
    # Rounding the weights costs in proportion to the pivots' squares, and each further bit of
    # precision quarters that. The bit itself costs one for each term.
    pivots = 0.0
    for term in range(1, terms + 1):
        pivots += study.factor[term, term] ** 2 / (16 * costs.share * terms)
    precision = min(bit_length(int(min(pivots, 2.0**40))) >> 1, FINEST)
    solve(study.weights, study.factor, terms, precision)
    result[_TERMS], result[_PRECISION] = terms, precision
    for term in range(terms):
        result[_WEIGHTS + term] = int(study.weights[term] * (1 << precision))


@helper
def _mix(total: Array, first: Array, weight: float, second: Array, other_weight: float) -> None:
    for i in range(len(total)):
        for j in range(i, len(total)):
            total[i, j] = weight * first[i, j] + other_weight * second[i, j]


@kernel
def _fit(
    samples: Array,
    geometry: Geometry,
    planes: Array,
    limits: Array,
    study: Study,
    pools: _Pools,
    results: Array,
) -> None:
    """Fills the row of `results` for the last slice that each filter serves, plane by plane."""
    scatter, factor, merged = study.scatter, study.factor, pools.scatters[geometry.channels]
    pixels, most = geometry.height * geometry.width, len(study.weights)
    due = latest_new = 0
    for index in range(geometry.known + geometry.depth):
        load_slice(study.buffer, geometry, planes, limits, index, samples)
        coded = index - geometry.known
        if coded < min(due, geometry.depth - 1):
            continue
        for plane in range(geometry.channels):
            terms, count = study_slice(study, geometry, plane, index, pools.wanted_terms[plane])
            # A term also fits the sample's noise. That looks like a gain, but is a loss elsewhere.
            overfit = 2 * _BITS_OF_ERROR * max(pixels / count - 1, 0)
            costs = _Costs(count / pixels, _TERM_BITS + overfit + _LEAST_GAIN * pixels)
            factorise(factor, scatter, terms)
            # The rough fit's errors may be far larger than the full one's.
            rough = _error_left(factor, scatter, min(terms, ROUGH_TERMS))
            weight = rough / _error_left(factor, scatter, terms)
            best_alone, alone = _best_terms(factor, terms, costs, weight)
            pool, row = pools.scatters[plane], plane * geometry.depth + coded
            pooled_terms = max(terms, pools.terms[plane])
            _mix(merged, scatter, weight, pool, 1.0)
            factorise(factor, merged, pooled_terms)
            best_together, together = _best_terms(factor, pooled_terms, costs, 1.0)
            is_new = coded > 0 and together < pools.savings[plane] + alone
            if is_new:
                _finish_filter(study, pools, plane, costs, results[row - 1])
                latest_new = coded
            pools.savings[plane] = alone if is_new else together
            pools.terms[plane] = terms if is_new else pooled_terms
            _mix(pool, scatter, weight, pool, 0.0 if is_new else 1.0)
            best = best_alone if is_new else best_together
            least = terms - _DROPPED_TERMS if is_new else terms
            pools.wanted_terms[plane] = min(max(best + _SPARE_TERMS, least, ROUGH_TERMS), most)
            if coded == geometry.depth - 1:
                _finish_filter(study, pools, plane, costs, results[row])
        # The longer the filters have stayed the same, the more slices are skipped.
        due = coded + min((coded - latest_new) >> 2, _MOST_SKIPPED) + 1
