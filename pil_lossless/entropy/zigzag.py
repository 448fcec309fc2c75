"""Zigzag folding, which maps 0, -1, 1, -2, ... to 0, 1, 2, 3, ..., and its reverse."""

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import widen


@helper
def fold(signed: int) -> int:
    return (signed << 1) ^ (widen(signed) >> 63)


@helper
def unfold(number: int) -> int:
    return (number >> 1) ^ -(number & 1)


def fold_array(signed: Array) -> Array:
    return (signed << 1) ^ (signed >> 8 * signed.itemsize - 1)


def unfold_array(numbers: Array) -> Array:
    return (numbers >> 1) ^ -(numbers & 1)
