"""Arithmetic on vectors of uint8 or uint16 that needs no wider lanes."""

from pil_lossless.jit import helper
from pil_lossless.jit.simd import Vector, where


@helper
def mean_up(a: Vector, b: Vector) -> Vector:
    return (a | b) - ((a ^ b) >> 1)


@helper
def mean_down(a: Vector, b: Vector) -> Vector:
    return (a & b) + ((a ^ b) >> 1)


@helper
def middle(like: Vector) -> Vector:
    """128 or 32768 in every lane."""
    return ((like | -1) >> 1) + 1


@helper
def fold(errors: Vector) -> Vector:
    """0, -1, 1, -2, ... become 0, 1, 2, 3, ..."""
    return (errors + errors) ^ where(errors >= middle(errors), errors | -1, 0)


@helper
def unfold(residuals: Vector) -> Vector:
    return (residuals >> 1) ^ (0 - (residuals & 1))
