"""Least squares for a fitted filter, in a fixed order so that every processor finds the same one.

A scatter matrix holds sums of products, in its upper triangle. Its first row and column are the
target's, and the terms follow. Matrices are padded, so that loops can work on whole vectors.
"""

import math

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear.fitted_filters import MOST_CONSTANT, MOST_WEIGHT

MOST_PIXELS = 5120
#: From a row of the flat sample to the next. The padding spreads the rows over the cache's sets.
ROW = MOST_PIXELS + 16

_WIDTH = 8
#: So many pixels of three rows stay in the nearest cache.
_BLOCK = 1024
#: It outweighs the sums' rounding errors, which terms that are nearly alike would magnify.
_RIDGE = 2e-6


def padded_size(terms: int) -> int:
    """The side of a matrix, and the rows of a sample."""
    return terms + _WIDTH


@helper
def _add_products(
    sums: tuple[Vector, ...], rows: tuple[Vector, ...], other: Vector
) -> tuple[Vector, ...]:
    return sums[0] + rows[0] * other, sums[1] + rows[1] * other, sums[2] + rows[2] * other


@helper
def _add_totals(scatter: Array, i: int, j: int, sums: tuple[Vector, ...]) -> None:
    for offset in range(3):
        scatter[i + offset, j] += simd.total(sums[offset])


@helper
def _accumulate_square(scatter: Array, sample: Array, i: int, j: int, pixels: int) -> None:
    """Three rows by three: nine sums stay in registers, and each load serves three of them."""
    zero = simd.splat(0, np.float32, _WIDTH)
    left = middle = right = zero, zero, zero
    for pixel in range(0, pixels, _WIDTH):
        first, second = i * ROW + pixel, j * ROW + pixel
        rows = (
            simd.load(sample, first, _WIDTH),
            simd.load(sample, first + ROW, _WIDTH),
            simd.load(sample, first + 2 * ROW, _WIDTH),
        )
        left = _add_products(left, rows, simd.load(sample, second, _WIDTH))
        middle = _add_products(middle, rows, simd.load(sample, second + ROW, _WIDTH))
        right = _add_products(right, rows, simd.load(sample, second + 2 * ROW, _WIDTH))
    _add_totals(scatter, i, j, left)
    _add_totals(scatter, i, j + 1, middle)
    _add_totals(scatter, i, j + 2, right)


@subroutine
def accumulate(scatter: Array, sample: Array, pixels: int, terms: int) -> None:
    """The scatter of a sample's target and first `terms` terms. Further terms count as zeros."""
    scatter[:] = 0
    for start in range(0, pixels, _BLOCK):
        for i in range(0, terms + 1, 3):
            for j in range(i, terms + 1, 3):
                _accumulate_square(scatter, sample[start:], i, j, min(pixels - start, _BLOCK))
    for i in range(len(scatter)):  # the last squares reached beyond the terms
        scatter[i, terms + 1] = scatter[i, terms + 2] = 0
    for i in range(1, terms + 1):
        scatter[i, i] *= 1 + _RIDGE


@subroutine
def uncentre(scatter: Array, centres: Array, terms: int) -> None:
    """Adds back to each later term what was subtracted from it, as a multiple of the first term.

    Sums of float32 would lose the small errors of a good fit beside the square of a large mean.
    """
    for i in range(2, terms + 1):
        centre = np.float64(centres[i - 1])
        scatter[0, i] += centre * scatter[0, 1]
        with_first = scatter[1, i] + centre * scatter[1, 1]
        for j in range(i, terms + 1):
            scatter[i, j] += centre * scatter[1, j] + centres[j - 1] * with_first
        scatter[1, i] = with_first


@subroutine
def factorise(factor: Array, scatter: Array, terms: int) -> None:
    """Cholesky's factor of the terms, with the target's part of each row in the first column.

    A term that adds nothing new gets a row of zeros.
    """
    size = len(scatter)
    for i in range(1, terms + 1):
        unit = 0.0
        for j in range(i, terms + 1, _WIDTH):
            rest = simd.load(scatter, i * size + j, _WIDTH)
            for k in range(1, i):
                rest -= simd.load(factor, k * size + j, _WIDTH) * factor[k, i]
            if j == i and simd.lane(rest, 0) > 1e-6 * scatter[i, i] + 1e-9:
                unit = 1 / math.sqrt(simd.lane(rest, 0))
            simd.store(factor, i * size + j, rest * unit)
        target = scatter[0, i]
        for k in range(1, i):
            target -= factor[k, 0] * factor[k, i]
        factor[i, 0] = target * unit


@helper
def explained(factor: Array, term: int) -> float:
    """How much of the target's sum of squares a term explains beyond those before it."""
    return factor[term + 1, 0] ** 2


@subroutine
def solve(weights: Array, factor: Array, terms: int, precision: int) -> None:
    """Each weight is rounded as soon as it is found, so that the others make up for that."""
    for i in range(terms, 0, -1):
        rest = factor[i, 0]
        for j in range(i, terms):
            rest -= factor[i, j + 1] * weights[j]
        units = rest / factor[i, i] * (1 << precision) if factor[i, i] > 0 else 0.0
        most = MOST_WEIGHT if i > 1 else MOST_CONSTANT
        weights[i - 1] = (int(min(max(units, -most), most) + most + 0.5) - most) / (1 << precision)
