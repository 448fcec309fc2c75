"""The two filters that learn at each pixel: one predicts the value, one the size of its error.

Every lane has its own weights, and hands them on to the lane below. `here` is a band position.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear.band import (
    AVERAGE,
    EAST,
    LANES,
    MAGNITUDE,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    SOUTH,
    WEST,
)
from pil_lossless.models.linear.tables import LEAST_LOG_SCALE, MOST_LOG_SCALE

FIRST_SCALE_WEIGHTS = (0, 0.3, 0.25, 0.3, 0.1, 0, 0, 0, 0)
_OWN_CLUES = 6  # the second plane has two more, and later planes three
_SCALE_RATE = 0.002
_LOG_FLOOR = 0.1
_OCTAVE = 1 << 23  # in the bits of a float32
_BITS_OF_ONE = 127 * _OCTAVE

_from_lane_above = simd.shuffler([LANES - 1, *range(LANES - 1)])


class Filters(NamedTuple):
    """Rows of LANES floats, apart from `taps` and `gains`."""

    taps: Array  # for each input, the band offsets of the two terms of its difference
    gains: Array
    inputs: Array
    weights: Array
    clues: Array  # the inputs of the scale's filter
    scale_weights: Array


@helper
def at(array: Array, index: int) -> Vector:
    return simd.load(array, index, LANES)


@helper
def _log(size: Vector) -> Vector:
    """A piecewise linear log2, read from the float's bits."""
    bits = simd.reinterpret(size + _LOG_FLOOR, np.int32) - _BITS_OF_ONE
    return simd.convert(bits, np.float32) * (1 / _OCTAVE)


@helper
def predict(
    filters: Filters, band: Array, here: int, first: int, end: int
) -> tuple[Vector, Vector]:
    """The predicted value, and the inputs' energy."""
    value = (at(band, here + WEST) + at(band, here + NORTH)) * 0.5
    energy = simd.splat(0, np.float32, LANES)
    for tap in range(first, end):
        step = at(band, here + filters.taps[tap, 0]) - at(band, here + filters.taps[tap, 1])
        step *= filters.gains[tap]
        simd.store(filters.inputs, tap * LANES, step)
        value += step * at(filters.weights, tap * LANES)
        energy += step * step
    return value, energy


@helper
def learn_value(filters: Filters, first: int, end: int, push: Vector) -> None:
    for tap in range(first, end):
        weight = at(filters.weights, tap * LANES) + push * at(filters.inputs, tap * LANES)
        simd.store(filters.weights, tap * LANES, (weight + _from_lane_above(weight, weight)) * 0.5)


@helper
def _scale_rows(plane: int) -> tuple[int, int]:
    count = _OWN_CLUES + (plane > 0) + min(plane, 2)
    return plane * len(FIRST_SCALE_WEIGHTS), count


@helper
def estimate_scale(
    filters: Filters, band: Array, here: int, plane: int, back: int, average: Vector, power: Vector
) -> Vector:
    """The log2 of the expected error. `back` leads to the previous plane."""
    clues, size = filters.clues, here + MAGNITUDE
    level = _log(average)
    near = at(band, size + WEST) + at(band, size + NORTH)
    ring = at(band, size + NORTH_WEST) + at(band, size + NORTH_EAST)
    ring += at(band, size + 2 * WEST) + at(band, size + 2 * NORTH)
    ring += (at(band, size + NORTH_EAST + EAST) + at(band, size + NORTH_EAST + NORTH)) * 0.5
    north, north_west = at(band, here + NORTH), at(band, here + NORTH_WEST)
    slope = simd.absolute(at(band, here + WEST) - north_west) + simd.absolute(north - north_west)
    slope += simd.absolute(north - at(band, here + NORTH_EAST))
    # The first clue is always 1.
    simd.store(clues, LANES, _log(near * 0.5) - level)
    simd.store(clues, 2 * LANES, _log(ring * 0.2) - level)
    simd.store(clues, 3 * LANES, (level - 1) * 0.3)
    simd.store(clues, 4 * LANES, _log(power) * 0.5 - level)
    simd.store(clues, 5 * LANES, _log(slope) - 1.5 - level)
    if plane > 0:
        size += back
        usual = _log(at(band, here + back + AVERAGE))
        cross = at(band, size + WEST) + at(band, size + NORTH)
        cross += at(band, size + EAST) + at(band, size + SOUTH)
        simd.store(clues, 6 * LANES, _log(at(band, size) + 0.2) - usual)
        simd.store(clues, 7 * LANES, _log(cross * 0.25) - usual)
    if plane > 1:
        usual = _log(at(band, here + 2 * back + AVERAGE))
        simd.store(clues, 8 * LANES, _log(at(band, size + back) + 0.2) - usual)
    first, count = _scale_rows(plane)
    for clue in range(count):
        level += at(clues, clue * LANES) * at(filters.scale_weights, (first + clue) * LANES)
    return simd.minimum(simd.maximum(level, LEAST_LOG_SCALE), MOST_LOG_SCALE)


@helper
def power_of_two(log: Vector) -> Vector:
    """Piecewise linear, like `_log`."""
    return simd.reinterpret(simd.convert(log * _OCTAVE, np.int32) + _BITS_OF_ONE, np.float32)


@helper
def learn_scale(filters: Filters, plane: int, surprise: Vector) -> None:
    """`surprise` is the error over the expected error, minus 1: Laplace's likelihood gradient."""
    push = simd.minimum(surprise, 4) * _SCALE_RATE
    first, count = _scale_rows(plane)
    for clue in range(count):
        row = (first + clue) * LANES
        weight = at(filters.scale_weights, row) + push * at(filters.clues, clue * LANES)
        simd.store(filters.scale_weights, row, _from_lane_above(weight, weight))
