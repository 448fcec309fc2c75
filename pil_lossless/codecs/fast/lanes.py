"""Arithmetic on vectors of uint8 or uint16 that needs no wider lanes."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.zigzag_lanes import fold_unsigned_lanes, unfold_lanes
from pil_lossless.jit import helper
from pil_lossless.jit.simd import Vector, convert, lane, load, store

LANES = 32


@helper
def mean_up(a: Vector, b: Vector) -> Vector:
    """`(a + b + 1) >> 1`, without overflow."""
    return (a | b) - ((a ^ b) >> 1)


@helper
def mean_down(a: Vector, b: Vector) -> Vector:
    """`(a + b) >> 1`, without overflow."""
    return (a & b) + ((a ^ b) >> 1)


@helper
def middle(like: Vector) -> Vector:
    """128 or 32768 in every lane."""
    return ((like | -1) >> 1) + 1


@helper
def vector_start(x: int, width: int) -> int:
    """The last vector of a row overlaps the one before, so that it ends with the row."""
    return max(min(x, width - LANES), 0)


@helper
def store_errors(residuals: Array, index: int, high: int, errors: Vector, most: int) -> None:
    """Folds them into planes of bytes. Unless `high` is 0, high bytes go so much further on."""
    folded = fold_unsigned_lanes(errors)
    # It shifts twice, because a shift by 8 is undefined in lanes of uint8.
    low_bytes, high_bytes = convert(folded, np.uint8), convert(folded >> 4 >> 4, np.uint8)
    if most >= LANES:
        if high:
            store(residuals, index + high, high_bytes)
        store(residuals, index, low_bytes)
    else:
        for number in range(most):
            residuals[index + high + number] = lane(high_bytes, number)
            residuals[index + number] = lane(low_bytes, number)


@helper
def load_errors(residuals: Array, index: int, high: int, lane_type: type) -> Vector:
    """The reverse of `store_errors`."""
    folded = convert(load(residuals, index, LANES), lane_type)
    if high:
        folded |= convert(load(residuals, index + high, LANES), lane_type) << 4 << 4
    return unfold_lanes(folded)
