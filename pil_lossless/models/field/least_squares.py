"""Weighted least squares by Householder's QR decomposition, on the calling thread.

NumPy's solver would start the threads of its BLAS. The normal equations would be quicker, but they
lose half of the digits, and a smooth field is predicted to nearly all of them.
"""

import math

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel, simd

_LANES = 16
_BLOCK = 8 * _LANES  # examples that are reduced together, while they are in the cache
# A term gets no weight if those before it leave less than this share of it unexplained.
_DEPENDENT = 2e-14
_NEGLIGIBLE = 1e-290  # a sum of squares that could underflow in a reflection


def solve(rows: Array, importance: Array) -> tuple[Array, Array]:
    """The weights that best give the last row from the others, and the sizes of their errors.

    Each column is an example, whose error is multiplied by its `importance`.
    """
    terms = len(rows) - 1
    weights, errors = np.empty(terms), np.empty(rows.shape[1])
    triangle, block = np.zeros((terms, terms + 1)), np.empty((terms + 1, _BLOCK))
    _solve(rows, importance, triangle, block, weights, errors)
    return weights, errors


@helper
def _dot(block: Array, first: int, second: int) -> float:
    """Of two rows of the block."""
    sums = simd.splat(0, np.float64, _LANES)
    for at in range(0, _BLOCK, _LANES):
        factors = simd.load(block, first * _BLOCK + at, _LANES)
        sums += factors * simd.load(block, second * _BLOCK + at, _LANES)
    return simd.total(sums)


@helper
def _load_block(block: Array, rows: Array, importance: Array, start: int) -> None:
    count = min(_BLOCK, len(importance) - start)
    for row in range(len(rows)):
        for example in range(count):
            block[row, example] = rows[row, start + example] * importance[start + example]
        block[row, count:] = 0


@helper
def _reduce(triangle: Array, block: Array) -> None:
    """Adds the block's examples to the triangular factor, with one reflection for each term."""
    for term in range(len(triangle)):
        pivot, squares = triangle[term, term], _dot(block, term, term)
        if squares < _NEGLIGIBLE:
            continue
        length = math.copysign(math.sqrt(pivot * pivot + squares), pivot)
        head = pivot + length  # of the reflection's vector, whose tail is the block's row
        triangle[term, term], scale = -length, 1 / (length * head)
        for later in range(term + 1, len(block)):
            amount = (head * triangle[term, later] + _dot(block, term, later)) * scale
            triangle[term, later] -= amount * head
            for at in range(0, _BLOCK, _LANES):
                tail = simd.load(block, term * _BLOCK + at, _LANES)
                old = simd.load(block, later * _BLOCK + at, _LANES)
                simd.store(block, later * _BLOCK + at, old - tail * amount)


@helper
def _is_independent(triangle: Array, term: int) -> bool:
    squares = 0.0
    for earlier in range(term):
        squares += triangle[earlier, term] ** 2
    return abs(triangle[term, term]) > _DEPENDENT * math.sqrt(squares)


@kernel
def _solve(
    rows: Array, importance: Array, triangle: Array, block: Array, weights: Array, errors: Array
) -> None:
    terms = len(weights)
    for start in range(0, len(importance), _BLOCK):
        _load_block(block, rows, importance, start)
        _reduce(triangle, block)
    for example in range(len(errors)):
        errors[example] = rows[terms, example]
    for term in range(terms - 1, -1, -1):
        rest = triangle[term, terms]
        for later in range(term + 1, terms):
            rest -= triangle[term, later] * weights[later]
        weight = rest / triangle[term, term] if _is_independent(triangle, term) else 0.0
        weights[term] = weight
        for example in range(len(errors)):
            errors[example] -= weight * rows[term, example]
    for example in range(len(errors)):
        errors[example] = abs(errors[example])
