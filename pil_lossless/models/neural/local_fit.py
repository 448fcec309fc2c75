"""A linear predictor, fitted by least squares at each sample to the samples around it.

A sample's terms are its taps and, in the last lane, the sample itself. Each column keeps the sum of
its terms' outer products, which fades from row to row and from column to column.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.simd import Vector

TERMS = 24
TAPS = TERMS - 1
_MATRIX = TAPS * TERMS  # the last lane of each row is the right-hand side
_FADE = 27 / 32
_CONVERGED = 2.0**-20
_FLOOR = 2.0**-40  # keeps fading sums from becoming subnormal, which is slow

_first, _second, _third = (simd.shuffler(range(start, start + 8)) for start in (0, 8, 16))


class Equations(NamedTuple):
    columns: Array  # each column's sum
    ahead: Array  # for each column, the faded sum of it and of those to its right
    behind: Array  # the faded sum of the columns to the left
    matrix: Array
    solution: Array
    direction: Array
    steps: int  # of conjugate gradients
    ridge: int  # added to the diagonal, which draws the weights towards zero


def new_equations(width: int, steps: int, ridge: int) -> Equations:
    sizes = (width * _MATRIX, (width + 1) * _MATRIX, _MATRIX, _MATRIX, TERMS, TERMS)
    return Equations._make([*(np.zeros(size, np.float32) for size in sizes), steps, ridge])


@helper
def terms_at(array: Array, start: int) -> Vector:
    return simd.load(array, start, TERMS)


@helper
def dot(a: Vector, b: Vector) -> float:
    products = a * b
    return simd.total(_first(products, a) + _second(products, a) + _third(products, a))


@subroutine
def start_row(equations: Equations) -> None:
    for at in range(len(equations.columns) - TERMS, -1, -TERMS):
        further = terms_at(equations.ahead, at + _MATRIX) * _FADE
        simd.store(equations.ahead, at, terms_at(equations.columns, at) + further)
    for at in range(_MATRIX):
        equations.behind[at] = 0


@helper
def _times_matrix(equations: Equations, factors: Array) -> Vector:
    """The matrix, with the ridge added, times a vector. Two sums halve the chain of additions."""
    even = terms_at(equations.matrix, (TAPS - 1) * TERMS) * factors[TAPS - 1]
    odd = terms_at(factors, 0) * equations.ridge
    for tap in range(0, TAPS - 1, 2):
        even += terms_at(equations.matrix, tap * TERMS) * factors[tap]
        odd += terms_at(equations.matrix, (tap + 1) * TERMS) * factors[tap + 1]
    return simd.with_lane(even + odd, TAPS, 0)


@subroutine
def solve(equations: Equations, x: int) -> Vector:
    """The weights for this column: a few conjugate-gradient steps from the previous sample's."""
    for tap in range(TAPS):
        row = terms_at(equations.behind, tap * TERMS)
        row += terms_at(equations.ahead, x * _MATRIX + tap * TERMS)
        simd.store(equations.matrix, tap * TERMS, row)
        equations.direction[tap] = simd.lane(row, TAPS)
    solution = terms_at(equations.solution, 0)
    residual = terms_at(equations.direction, 0) - _times_matrix(equations, equations.solution)
    direction, size = residual, dot(residual, residual)
    for _ in range(equations.steps):
        simd.store(equations.direction, 0, direction)
        product = _times_matrix(equations, equations.direction)
        curvature = dot(direction, product)
        if not (size > _CONVERGED and curvature > _CONVERGED):
            break
        step = size / curvature
        solution += direction * step
        residual -= product * step
        earlier, size = size, dot(residual, residual)
        direction = residual + direction * (size / earlier)
    solution = simd.with_lane(simd.minimum(simd.maximum(solution, -8), 8), TAPS, 0)
    simd.store(equations.solution, 0, solution)
    equations.direction[TAPS] = 0
    return solution


@subroutine
def add_sample(equations: Equations, x: int, terms: Array, importance: float) -> None:
    weighted = terms_at(terms, 0) * importance
    for tap in range(TAPS):
        at = x * _MATRIX + tap * TERMS
        column = terms_at(equations.columns, at) * _FADE + _FLOOR + weighted * terms[tap]
        simd.store(equations.columns, at, column)
        behind = (terms_at(equations.behind, tap * TERMS) + column) * _FADE
        simd.store(equations.behind, tap * TERMS, behind)
