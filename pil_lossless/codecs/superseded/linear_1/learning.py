"""The two filters that learn at each pixel: one predicts the value, one the size of its error.

Every lane has its own weights, and hands them on to the lane below. `here` is a band position.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.superseded.linear_1.band import (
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
from pil_lossless.codecs.superseded.linear_1.tables import LEAST_LOG_SCALE, MOST_LOG_SCALE
from pil_lossless.jit import helper, simd
from pil_lossless.jit.simd import Vector

#: Added to each error's magnitude, so that it has a logarithm and never fades to a denormal.
LEAST_MAGNITUDE = 1 / 16
FIRST_SCALE_WEIGHTS = (0, 0.25, 0.3, 0.1, 0, 0, 0)
_FEATURES = len(FIRST_SCALE_WEIGHTS)
_OWN_FEATURES = 4  # the second plane has two more, and later planes three
_SCALE_RATE = 1 / 256
_OCTAVE = 1 << 23  # in the bits of a float32
_BITS_OF_ONE = 127 * _OCTAVE

# Each half of the lanes is a ring of its own, because a shuffle across registers is slow.
_from_lane_above = simd.shuffler([(lane & 8) | ((lane - 1) & 7) for lane in range(LANES)])


class Filters(NamedTuple):
    """Rows of LANES floats, apart from `taps` and `gains`."""

    taps: Array  # for each input, the band offsets of the two terms of its difference
    gains: Array
    inputs: Array
    weights: Array
    features: Array  # the inputs of the scale's filter
    scale_weights: Array


@helper
def at(array: Array, index: int) -> Vector:
    return simd.load(array, index, LANES)


@helper
def _log_ratio(size: Vector, unit: Vector) -> Vector:
    """A difference of piecewise linear logarithms to base 2, read from the floats' bits."""
    bits = simd.reinterpret(size, np.int32) - simd.reinterpret(unit, np.int32)
    return simd.convert(bits, np.float32) * (1 / _OCTAVE)


@helper
def predict(
    filters: Filters, band: Array, here: int, first: int, end: int
) -> tuple[Vector, Vector]:
    """The predicted value, and the inputs' energy."""
    value = (at(band, here + WEST) + at(band, here + NORTH)) * 0.5
    energy = simd.splat(0, np.float32, LANES)
    for tap in range(first, end):
        step = at(band, here + filters.taps[2 * tap]) - at(band, here + filters.taps[2 * tap + 1])
        step *= filters.gains[tap]
        simd.store(filters.inputs, tap * LANES, step)
        value += step * at(filters.weights, tap * LANES)
        energy += step * step
    return value, energy


@helper
def learn_value(filters: Filters, first: int, end: int, update: Vector) -> None:
    for tap in range(first, end):
        weight = at(filters.weights, tap * LANES) + update * at(filters.inputs, tap * LANES)
        simd.store(filters.weights, tap * LANES, (weight + _from_lane_above(weight, weight)) * 0.5)


@helper
def estimate_scale(
    filters: Filters, band: Array, here: int, plane: int, back: int, average: Vector, power: Vector
) -> Vector:
    """The log2 of the expected error. `back` leads to the previous plane."""
    features, size = filters.features, here + MAGNITUDE
    near = at(band, size + WEST) + at(band, size + NORTH)
    ring = at(band, size + NORTH_WEST) + at(band, size + NORTH_EAST)
    ring += at(band, size + 2 * WEST) + at(band, size + 2 * NORTH)
    # The first feature is always 1.
    simd.store(features, LANES, _log_ratio(near, average) - 1)
    simd.store(features, 2 * LANES, _log_ratio(ring, average) - 2)
    simd.store(features, 3 * LANES, _log_ratio(power + 2.0**-8, average * average) * 0.5)
    if plane > 0:
        size += back
        usual = at(band, here + back + AVERAGE)
        ahead = at(band, size + EAST) + at(band, size + SOUTH)
        simd.store(features, 4 * LANES, _log_ratio(at(band, size) + 0.25, usual))
        simd.store(features, 5 * LANES, _log_ratio(ahead, usual) - 1)
    if plane > 1:
        usual = at(band, here + 2 * back + AVERAGE)
        simd.store(features, 6 * LANES, _log_ratio(at(band, size + back) + 0.25, usual))
    level = _log_ratio(average, simd.splat(1, np.float32, LANES))
    for feature in range(_OWN_FEATURES + (plane > 0) + min(plane, 2)):
        row = (plane * _FEATURES + feature) * LANES
        level += at(features, feature * LANES) * at(filters.scale_weights, row)
    return simd.minimum(simd.maximum(level, LEAST_LOG_SCALE), MOST_LOG_SCALE)


@helper
def power_of_two(log: Vector) -> Vector:
    """Piecewise linear, like `_log_ratio`."""
    return simd.reinterpret(simd.convert(log * _OCTAVE, np.int32) + _BITS_OF_ONE, np.float32)


@helper
def learn_scale(filters: Filters, plane: int, excess: Vector) -> None:
    """`excess` is the error over the expected error, minus 1: Laplace's likelihood gradient."""
    update = simd.minimum(excess, 4) * _SCALE_RATE
    for feature in range(_OWN_FEATURES + (plane > 0) + min(plane, 2)):
        row = (plane * _FEATURES + feature) * LANES
        weight = at(filters.scale_weights, row) + update * at(filters.features, feature * LANES)
        simd.store(filters.scale_weights, row, (weight + _from_lane_above(weight, weight)) * 0.5)
