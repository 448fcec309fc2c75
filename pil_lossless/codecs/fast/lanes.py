"""Arithmetic on vectors of uint8 or uint16 that needs no wider lanes."""

from pil_lossless.jit import helper
from pil_lossless.jit.simd import Vector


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
