"""The encoder's search for `switched`: the formula of each part, and the size of the parts."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.zigzag import fold
from pil_lossless.jit import helper, kernel
from pil_lossless.predict.fixed import (
    J1,
    J2,
    J5,
    J6,
    J7,
    PLANE3,
    PR2,
    PR3,
    apply_formula,
    within_part,
)
from pil_lossless.predict.fixed import SWITCHED_FORMULAS as _FORMULAS
from pil_lossless.predict.neighbours import Neighbours, neighbours_of

MAX_SIZE_BITS = 8
_COUNT = len(_FORMULAS)
# In the paper's tables, parts of 2 and 4 pixels a side never repay the cost of their choices.
_SIZES_TRIED = range(3, MAX_SIZE_BITS + 1)
_GAIN_UNIT = 1 << 16


class _Tallies(NamedTuple):
    errors: Array  # folded, for each formula and pixel of the current part
    counts: Array  # zeros between parts
    gains: Array  # what one more of a value adds to the sum of `n * log2(n)`
    chosen: Array  # the histogram of the winning formulas' errors


@cache
def _gains() -> Array:
    n = np.arange((1 << 2 * MAX_SIZE_BITS) + 1)
    return np.diff(np.round(_GAIN_UNIT * n * np.log2(np.maximum(n, 1))).astype(np.int64))


@helper
def _all_predictions(near: Neighbours) -> tuple[int, ...]:
    # Listed in the order of SWITCHED_FORMULAS, so that each call compiles to its formula alone.
    return (
        *(apply_formula(J1, near), apply_formula(J2, near), apply_formula(J5, near)),
        *(apply_formula(J6, near), apply_formula(J7, near), apply_formula(PLANE3, near)),
        *(apply_formula(PR2, near), apply_formula(PR3, near)),
    )


@helper
def _least_entropy(tallies: _Tallies, pixels: int) -> int:
    """Small parts often tie; then the smaller errors win."""
    best, best_gain, best_size = 0, -1, 0
    for choice in range(_COUNT):
        gain = size = 0
        for index in range(pixels):
            error = tallies.errors[choice, index]
            gain += tallies.gains[tallies.counts[error]]
            tallies.counts[error] += 1
            size += error
        for index in range(pixels):
            tallies.counts[tallies.errors[choice, index]] = 0
        if gain > best_gain or (gain == best_gain and size < best_size):
            best, best_gain, best_size = choice, gain, size
    return best


@kernel
def _choose(
    plane: Array, down: int, across: int, is_isolated: bool, tallies: _Tallies, choices: Array
) -> None:
    height, width = plane.shape
    for row in range(choices.shape[0]):
        for column in range(choices.shape[1]):
            pixels = 0
            for y in range(row * down, min((row + 1) * down, height)):
                for x in range(column * across, min((column + 1) * across, width)):
                    near = neighbours_of(plane, y, x)
                    if is_isolated:
                        near = within_part(near, y - row * down, x - column * across)
                    predictions = _all_predictions(near)
                    for choice in range(_COUNT):
                        tallies.errors[choice, pixels] = fold(plane[y, x] - predictions[choice])
                    pixels += 1
            best = _least_entropy(tallies, pixels)
            choices[row, column] = best
            for index in range(pixels):
                tallies.chosen[tallies.errors[best, index]] += 1


def part_bits(blocks: bool, size_bits: int) -> tuple[int, int]:
    """The base-2 logarithms of a part's height and width."""
    return size_bits * blocks, size_bits


def part_grid(shape: tuple[int, ...], blocks: bool, size_bits: int) -> tuple[int, int]:
    height_bits, width_bits = part_bits(blocks, size_bits)
    return -(-shape[0] >> height_bits), -(-shape[1] >> width_bits)


def _total_bits(histogram: Array) -> float:
    counts = histogram[histogram > 0]
    return float(-(counts * np.log2(counts / counts.sum())).sum())


def choose_formulas(
    plane: Array, top: int, blocks: bool, size: int | None, is_isolated: bool
) -> tuple[int, Array]:
    """The logarithm of the parts' size, and for each part an index into SWITCHED_FORMULAS."""
    largest_error = 4 * top + 2  # folded; a prediction may lie half the range outside it
    errors = np.empty((_COUNT, min(plane.size, 1 << 2 * MAX_SIZE_BITS)), np.int32)
    counts = np.zeros(largest_error, np.int32)

    def attempt(size_bits: int) -> tuple[int, int, Array]:
        tallies = _Tallies(errors, counts, _gains(), np.zeros_like(counts))
        choices = np.empty(part_grid(plane.shape, blocks, size_bits), np.int32)
        height_bits, width_bits = part_bits(blocks, size_bits)
        _choose(plane, 1 << height_bits, 1 << width_bits, is_isolated, tallies, choices)
        cost = _total_bits(tallies.chosen) + _total_bits(np.bincount(choices.ravel()))
        return round(cost), size_bits, choices

    sizes = _SIZES_TRIED if size is None else [size.bit_length() - 1]
    return min(map(attempt, sizes), key=lambda result: result[0])[1:]
