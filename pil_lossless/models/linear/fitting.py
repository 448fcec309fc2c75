"""The encoder's search for fitted filters: least squares on a sample of each slice.

Successive slices share a filter for as long as that is reckoned to cost fewer bits than a new one.
A scatter matrix holds the sums of products of the terms, with the target as its last row. Samples
are weighted so that each one's squared error is about 1, which lets errors be counted as bits.
"""

import math
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel, simd, subroutine
from pil_lossless.jit.bits import bit_length, divide
from pil_lossless.models.linear import buffers
from pil_lossless.models.linear.buffers import LANES, NORTH, SKEW, TWICE_LANES, WEST, Geometry, at
from pil_lossless.models.linear.fitted_filters import MOST_CONSTANT, MOST_WEIGHT, FittedFilters
from pil_lossless.models.linear.inputs import (
    CONSTANT,
    MOST_TERMS,
    PLAIN_TERMS,
    difference,
    locate_fitted,
)
from pil_lossless.models.linear.scan import load_slice
from pil_lossless.models.linear.settings import SettingArrays

_BLOCK = 16 * LANES  # samples whose terms stay in the cache together
_FEWEST_BLOCKS, _MOST_BLOCKS, _SAMPLED_SHARE = 3, 24, 0.4
_MOST_SKIPPED = 5
_GOLDEN_SECTION = 40503  # of 2**16
_ROUGH_TERMS = MOST_TERMS[2]
_FINEST = 8  # fractional bits; it leaves room for weights up to 128
_BITS_OF_ERROR = 0.72  # log2(e) / 2
_FILTER_BITS, _TERM_BITS = 12.0, 7.0
#: What a term must save on each pixel to be worth its time.
_LEAST_GAIN = 0.0004
# The columns of a result, before the weights.
_TERMS, _PRECISION, _WEIGHTS = range(3)


class _Workspace(NamedTuple):
    buffer: Array
    offsets: Array
    sample: Array  # [block, term, pixel]; the last term is the target
    scatter: Array  # of one slice
    pools: Array  # for each plane, of the slices that share its latest filter; then a spare one
    savings: Array  # of each pool's filter, in bits
    factor: Array
    solution: Array


class _Costs(NamedTuple):
    share: float  # of the pixels that are in the sample
    term: float  # in bits, for a filter


def fit_filters(
    samples: Array, geometry: Geometry, settings: SettingArrays, limits: Array
) -> FittedFilters:
    size = MOST_TERMS[geometry.lags] + 1
    blocks = int(geometry.height * geometry.width * _SAMPLED_SHARE / _BLOCK)
    work = _Workspace(
        buffers.new_buffer(geometry),
        np.empty(2 * size, np.int64),
        np.empty((min(max(blocks, _FEWEST_BLOCKS), _MOST_BLOCKS), size, _BLOCK), np.float32),
        np.empty((size, size)),
        np.zeros((geometry.channels + 1, size, size)),
        np.zeros(geometry.channels),
        np.empty((size, size)),
        np.empty(size),
    )
    results = np.zeros((geometry.channels * geometry.depth, _WEIGHTS + size), np.int32)
    _fit(buffers.as_read_only_bytes(samples), geometry, settings.planes, limits, work, results)
    (last_slices,) = results[:, _TERMS].nonzero()
    rows = results[last_slices].astype(np.int64)
    weights = rows[:, _WEIGHTS:][np.arange(size) < rows[:, _TERMS, None]]
    return FittedFilters(
        np.diff(last_slices, prepend=-1), rows[:, _TERMS], rows[:, _PRECISION], weights
    )


@helper
def _first_item(sample: Array, column: int) -> int:
    """Where the first term of some LANES pixels lies in the flat sample."""
    block = divide(column * LANES, _BLOCK)
    return block * (sample.shape[1] - 1) * _BLOCK + column * LANES


@subroutine
def _take_sample(work: _Workspace, geometry: Geometry, plane: int, index: int) -> int:
    """Fills the sample from fronts all over a slice. Returns how many of its pixels are inside."""
    buffer, sample = work.buffer, work.sample
    columns, terms = len(sample) * (_BLOCK // LANES), sample.shape[1] - 1
    locate_fitted(work.offsets, terms, geometry, plane, index)
    count = 0
    for column in range(columns):
        band = divide(column * buffers.band_count(geometry), columns)
        times = buffers.end_time(geometry, band) - SKEW
        fraction = (column * _GOLDEN_SECTION) & 0xFFFF  # a sequence that spreads evenly
        front = buffers.front_at(geometry, band, (fraction * times) >> 16)
        count += front.end - front.first
        kept = simd.where(buffers.is_inside(front), simd.splat(1, np.float32, LANES), 0)
        own, item = front.here + buffers.values(geometry, plane, index), _first_item(sample, column)
        simd.store(sample, item, kept * CONSTANT)
        simd.store(sample, item + _BLOCK, kept * at(buffer, own + WEST))
        for term in range(terms - PLAIN_TERMS):
            gradient = difference(buffer, front.here, work.offsets, term)
            simd.store(sample, item + (PLAIN_TERMS + term) * _BLOCK, kept * gradient)
        target = at(buffer, own) - (at(buffer, own + WEST) + at(buffer, own + NORTH)) * 0.5
        simd.store(sample, item + terms * _BLOCK, kept * target)
    return max(count, 1)


@subroutine
def _accumulate(scatter: Array, sample: Array, terms: int) -> None:
    """The lower triangle, for the first `terms` terms and the target."""
    scatter[:] = 0
    for block in range(len(sample)):
        rows = sample[block]
        for upto in range(terms + 1):
            i = len(rows) - 1 if upto == terms else upto
            for across in range(upto + 1):
                j = i if across == upto else across
                products = simd.splat(0, np.float32, TWICE_LANES)
                for pixel in range(0, _BLOCK, TWICE_LANES):
                    first = simd.load(rows, i * _BLOCK + pixel, TWICE_LANES)
                    products += first * simd.load(rows, j * _BLOCK + pixel, TWICE_LANES)
                scatter[i, j] += simd.total(products)


@subroutine
def _factorise(factor: Array, scatter: Array, terms: int) -> None:
    """Cholesky's factor, transposed. A term that adds nothing new gets a row of zeros."""
    size = len(scatter)
    for i in range(terms):
        row = factor[i]
        for j in range(i, size):
            row[j] = scatter[j, i]
        for k in range(i):
            above, weight = factor[k], factor[k, i]
            for j in range(i, size):
                row[j] -= weight * above[j]
        unit = 1 / math.sqrt(row[i]) if row[i] > 1e-6 * scatter[i, i] + 1e-9 else 0.0
        for j in range(i, size):
            row[j] *= unit


@subroutine
def _solve(solution: Array, factor: Array, terms: int, precision: int) -> None:
    """Each weight is rounded as soon as it is found, so that the others make up for that."""
    for i in range(terms - 1, -1, -1):
        rest = factor[i, len(factor) - 1]
        for j in range(i + 1, terms):
            rest -= factor[i, j] * solution[j]
        units = rest / factor[i, i] * (1 << precision) if factor[i, i] > 0 else 0.0
        most = MOST_WEIGHT if i else MOST_CONSTANT
        solution[i] = (int(min(max(units, -most), most) + most + 0.5) - most) / (1 << precision)


@subroutine
def _reweight(work: _Workspace, count: int) -> None:
    """Errors have heavy tails, so pixels with large ones in a rough fit get less weight."""
    sample, target = work.sample, work.sample.shape[1] - 1
    terms = min(target, _ROUGH_TERMS)
    _accumulate(work.scatter, sample, terms)
    _factorise(work.factor, work.scatter, terms)
    _solve(work.solution, work.factor, terms, _FINEST)
    mean = 0.0
    for is_mean_known in range(2):
        sizes = simd.splat(0, np.float32, LANES)
        for column in range(len(sample) * (_BLOCK // LANES)):
            first = _first_item(sample, column)
            error = at(sample, first + target * _BLOCK)
            for term in range(terms):
                error -= at(sample, first + term * _BLOCK) * work.solution[term]
            sizes += simd.absolute(error)
            if is_mean_known:
                weight = 1 / simd.sqrt((simd.absolute(error) + mean * 0.5) * mean)
                for item in range(first, first + (target + 1) * _BLOCK, _BLOCK):
                    simd.store(sample, item, at(sample, item) * weight)
        mean = simd.total(sizes) / count + 0.05


@helper
def _error_left(factor: Array, scatter: Array, terms: int) -> float:
    target = len(scatter) - 1
    error = scatter[target, target]
    for term in range(min(terms, target)):
        error -= factor[term, target] ** 2
    return max(error, 1e-6 * scatter[target, target] + 1e-3)


@subroutine
def _best_terms(factor: Array, costs: _Costs, weight: float) -> tuple[int, float]:
    """How many of the terms save the most bits, and how many bits that is."""
    target = len(factor) - 1
    saved, best, most = -_FILTER_BITS, PLAIN_TERMS, -math.inf
    for term in range(target):
        saved += _BITS_OF_ERROR * weight * factor[term, target] ** 2 / costs.share - costs.term
        if term + 1 >= PLAIN_TERMS and saved > most:
            best, most = term + 1, saved
    return best, most


@subroutine
def _finish_filter(work: _Workspace, pool: Array, costs: _Costs, result: Array) -> None:
    """Solves for the filter of a pool of slices, and writes it to a row of the results."""
    _factorise(work.factor, pool, len(pool) - 1)
    terms, _ = _best_terms(work.factor, costs, 1.0)
    # Rounding the weights costs in proportion to the pivots' squares, and each further bit of
    # precision quarters that. The bit itself costs one for each term.
    pivots = 0.0
    for term in range(terms):
        pivots += work.factor[term, term] ** 2 / (16 * costs.share * terms)
    precision = min(bit_length(int(min(pivots, 2.0**40))) >> 1, _FINEST)
    _solve(work.solution, work.factor, terms, precision)
    result[_TERMS], result[_PRECISION] = terms, precision
    for term in range(terms):
        result[_WEIGHTS + term] = int(work.solution[term] * (1 << precision))


@helper
def _mix(total: Array, first: Array, weight: float, second: Array, other_weight: float) -> None:
    for i in range(len(total)):
        for j in range(i + 1):
            total[i, j] = weight * first[i, j] + other_weight * second[i, j]


@kernel
def _fit(
    samples: Array,
    geometry: Geometry,
    planes: Array,
    limits: Array,
    work: _Workspace,
    results: Array,
) -> None:
    """Fills the row of `results` for the last slice that each filter serves, plane by plane."""
    scatter, factor, merged = work.scatter, work.factor, work.pools[geometry.channels]
    pixels, terms = geometry.height * geometry.width, len(scatter) - 1
    due = latest_new = 0
    for index in range(geometry.known + geometry.depth):
        load_slice(work.buffer, geometry, planes, limits, index, samples)
        coded = index - geometry.known
        if coded < min(due, geometry.depth - 1):
            continue
        for plane in range(geometry.channels):
            count = _take_sample(work, geometry, plane, index)
            # A term also fits the sample's noise. That looks like a gain, but is a loss elsewhere.
            overfit = 2 * _BITS_OF_ERROR * max(pixels / count - 1, 0)
            costs = _Costs(count / pixels, _TERM_BITS + overfit + _LEAST_GAIN * pixels)
            _reweight(work, count)
            _accumulate(scatter, work.sample, terms)
            _factorise(factor, scatter, terms)
            # The rough fit's errors may be far larger than the full one's.
            rough = _error_left(factor, scatter, _ROUGH_TERMS)
            weight = rough / _error_left(factor, scatter, terms)
            alone = _best_terms(factor, costs, weight)[1]
            pool, row = work.pools[plane], plane * geometry.depth + coded
            _mix(merged, scatter, weight, pool, 1.0)
            _factorise(factor, merged, terms)
            together = _best_terms(factor, costs, 1.0)[1]
            is_new = coded > 0 and together < work.savings[plane] + alone
            if is_new:
                _finish_filter(work, pool, costs, results[row - 1])
                latest_new = coded
            work.savings[plane] = alone if is_new else together
            _mix(pool, scatter, weight, pool, 0.0 if is_new else 1.0)
            if coded == geometry.depth - 1:
                _finish_filter(work, pool, costs, results[row])
        # The longer the filters have stayed the same, the more slices are skipped.
        due = coded + min((coded - latest_new) >> 2, _MOST_SKIPPED) + 1
