"""Logarithms and powers from IEEE's basic operations, which give the same bits everywhere."""

import numpy as np

from pil_lossless.jit import helper, simd
from pil_lossless.jit.simd import Vector

# The layout of a float32.
_EXPONENT_BIAS, MANTISSA_BITS = 127, 23
BITS_OF_ONE = _EXPONENT_BIAS << MANTISSA_BITS
_LARGEST_POWER = 30


@helper
def clamp(values: Vector, reach: float) -> Vector:
    """Limits each lane to the range from `-reach` to `reach`. A NaN becomes `-reach`."""
    return simd.minimum(simd.maximum(values, -reach), reach)


@helper
def rough_log2(values: Vector) -> Vector:
    """A float's own bits, read as a number: exact at powers of two, and linear between them."""
    bits = simd.reinterpret(values, np.int32) - BITS_OF_ONE
    return simd.convert(bits, np.float32) * (1 / (1 << MANTISSA_BITS))


@helper
def rough_exp2(values: Vector) -> Vector:
    """The reverse of `rough_log2`. The values must lie within a float's range of exponents."""
    bits = simd.convert(values * (1 << MANTISSA_BITS), np.int32) + BITS_OF_ONE
    return simd.reinterpret(bits, np.float32)


@helper
def exp2(values: Vector) -> Vector:
    """The whole part becomes the exponent, and a cubic stands for the rest."""
    shifted = clamp(values, _LARGEST_POWER) + (_LARGEST_POWER + 1)
    whole = simd.convert(shifted, np.int32)
    part = shifted - simd.convert(whole, np.float32)
    power = (whole + (_EXPONENT_BIAS - _LARGEST_POWER - 1)) << MANTISSA_BITS
    cubic = ((part * (5 / 64) + 29 / 128) * part + 89 / 128) * part + 1
    return simd.reinterpret(power, np.float32) * cubic


@helper
def sigmoid(values: Vector) -> Vector:
    return 1 / (exp2(0 - values) + 1)
