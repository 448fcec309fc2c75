"""Zigzag folding of vectors, whose lanes keep their type: 0, -1, 1, -2, ... are 0, 1, 2, 3, ..."""

from pil_lossless.jit import helper
from pil_lossless.jit.simd import Vector, where


@helper
def fold_int32_lanes(signed: Vector) -> Vector:
    return (signed << 1) ^ (signed >> 31)


@helper
def fold_unsigned_lanes(wrapped: Vector) -> Vector:
    """The upper half of the type's range stands for the negative numbers."""
    all_ones = wrapped | -1
    return (wrapped + wrapped) ^ where(wrapped >= (all_ones >> 1) + 1, all_ones, 0)


@helper
def unfold_lanes(numbers: Vector) -> Vector:
    return (numbers >> 1) ^ (0 - (numbers & 1))
