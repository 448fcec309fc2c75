"""The two filters that learn at each pixel: one predicts the value, one the size of its error.

Every lane has its own weights, and shares them with the lane below. `here` is a position in any
section of the buffer.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear.buffers import (
    EAST,
    LANES,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    SOUTH,
    WEST,
    Sections,
    at,
)
from pil_lossless.models.linear.contexts import LEAST_LOG_SCALE, MOST_LOG_SCALE, OCTAVE_BITS
from pil_lossless.models.linear.inputs import CORE_GRADIENTS, MOST_GRADIENTS

#: Added to each error's magnitude, so that it has a logarithm and never fades to a subnormal.
LEAST_MAGNITUDE = 1 / 16
_FIRST_SCALE_WEIGHTS = np.array([0, 0.25, 0.3, 0.1, 0, 0, 0], np.float32)
_FEATURES = len(_FIRST_SCALE_WEIGHTS)
_OWN_FEATURES = 4  # the first reference brings two more, and the second one
_OCTAVE = 1 << OCTAVE_BITS
_BITS_OF_ONE = 127 * _OCTAVE
_SCALE_RATE = 1 / 128

# A plane's filters are pairs of rows of LANES floats: a weight, and its latest input.
_PAIR = 2 * LANES
_AVERAGE_ENERGY = _FEATURES * _PAIR  # a row of its own, between the two filters
_FIRST_TAP = _FEATURES + 1
_MOST_INPUTS = CORE_GRADIENTS + MOST_GRADIENTS + 3
FILTERS_SIZE = (_FIRST_TAP + _MOST_INPUTS) * _PAIR

# Each half of the lanes is a ring of its own, because a shuffle across registers is slow.
_from_lane_above = simd.shuffler([(lane & 8) | ((lane - 1) & 7) for lane in range(LANES)])


class Sums(NamedTuple):
    """What the predictor has added up so far."""

    update: Vector  # what the last error adds to a weight, for each unit of that weight's input
    tap: int
    value: Vector
    energy: Vector


@helper
def start_filters(filters: Array) -> None:
    for feature in range(_FEATURES):
        simd.store(
            filters, feature * _PAIR, simd.splat(_FIRST_SCALE_WEIGHTS[feature], np.float32, LANES)
        )


@helper
def add_input(filters: Array, sums: Sums, new_input: Vector) -> Sums:
    """Applies the next weight. Its update was put off until now, so that it is loaded only once."""
    row = (_FIRST_TAP + sums.tap) * _PAIR
    weight = at(filters, row) + sums.update * at(filters, row + LANES)
    simd.store(filters, row, weight)
    simd.store(filters, row + LANES, new_input)
    energy = sums.energy + new_input * new_input
    return Sums(sums.update, sums.tap + 1, sums.value + weight * new_input, energy)


@helper
def add_core_gradients(filters: Array, buffer: Array, own: int, update: Vector) -> Sums:
    """The gradients that every plane has, written out so that they share their loads."""
    west, north = at(buffer, own + WEST), at(buffer, own + NORTH)
    corner, east = at(buffer, own + NORTH_WEST), at(buffer, own + NORTH_EAST)
    sums = Sums(update, 0, (west + north) * 0.5, simd.splat(2.0**-5, np.float32, LANES))
    sums = add_input(filters, sums, north - corner)
    sums = add_input(filters, sums, east - north)
    sums = add_input(filters, sums, at(buffer, own + 2 * NORTH) - north)
    sums = add_input(filters, sums, at(buffer, own + NORTH + NORTH_EAST) - east)
    sums = add_input(filters, sums, west - corner)
    sums = add_input(filters, sums, west - north)
    return add_input(filters, sums, at(buffer, own + 2 * WEST) - west)


@helper
def _average_with_lane_above(filters: Array, row: int, weight: Vector) -> None:
    simd.store(filters, row, (weight + _from_lane_above(weight, weight)) * 0.5)


@helper
def share_weights(filters: Array, inputs: int) -> None:
    for row in range(_FIRST_TAP * _PAIR, (_FIRST_TAP + inputs) * _PAIR, _PAIR):
        _average_with_lane_above(filters, row, at(filters, row))


@helper
def regularised_energy(filters: Array, energy: Vector, inside: Vector) -> Vector:
    """Adds a part of the average energy, which slows learning where the inputs are small.

    Otherwise a flat region would teach large weights, which predict the next busy region badly.
    """
    usual = at(filters, _AVERAGE_ENERGY)
    fading = simd.where(inside, simd.splat(1 / 64, np.float32, LANES), 0)
    simd.store(filters, _AVERAGE_ENERGY, usual + (energy - usual) * fading)
    return energy + usual * 0.1875


@helper
def update_of(error: Vector, scale: Vector, energy: Vector, rate: np.float32) -> Vector:
    """Normalised least mean squares, with outliers clipped. It learns more slowly in noise."""
    limit = scale * 2.25
    clipped = simd.minimum(simd.maximum(error, 0 - limit), limit)
    return clipped * (rate / (energy + 8 + limit * limit))


@helper
def _log_ratio(size: Vector, unit: Vector, octaves: int) -> Vector:
    """About `log2(size / unit) - octaves`, in fixed point. A float's bits are roughly its log2."""
    bits = simd.reinterpret(size, np.int32) - simd.reinterpret(unit, np.int32)
    return simd.convert(bits - octaves * _OCTAVE, np.float32)


@helper
def scale_of(log_scale: Vector) -> Vector:
    return simd.reinterpret(log_scale + _BITS_OF_ONE, np.float32)


@helper
def _size(buffer: Array, index: int) -> Vector:
    return simd.absolute(at(buffer, index))


@helper
def _weigh(filters: Array, feature: int, value: Vector) -> Vector:
    simd.store(filters, feature * _PAIR + LANES, value)
    return value * at(filters, feature * _PAIR)


@helper
def estimate_scale(
    filters: Array, buffer: Array, here: int, sections: Sections, average: Vector, energy: Vector
) -> Vector:
    """The logarithm of the expected error, as an integer."""
    own, one = here + sections.error, simd.splat(1, np.float32, LANES)
    near = _size(buffer, own + NORTH) + 2 * LEAST_MAGNITUDE + _size(buffer, own + WEST)
    outer = _size(buffer, own + NORTH_WEST) + _size(buffer, own + NORTH_EAST) + 4 * LEAST_MAGNITUDE
    outer += _size(buffer, own + 2 * WEST) + _size(buffer, own + 2 * NORTH)
    log = _log_ratio(average, one, 0) + _weigh(filters, 0, one * _OCTAVE)
    log += _weigh(filters, 1, _log_ratio(near, average, 1))
    log += _weigh(filters, 2, _log_ratio(outer, average, 2))
    if sections.references > 0:
        reference, usual = here + sections.near_error, at(buffer, here + sections.near_average)
        ahead = (
            _size(buffer, reference + EAST) + _size(buffer, reference + SOUTH) + 2 * LEAST_MAGNITUDE
        )
        log += _weigh(filters, 4, _log_ratio(_size(buffer, reference) + 0.3125, usual, 0))
        log += _weigh(filters, 5, _log_ratio(ahead, usual, 1))
    if sections.references > 1:
        far, usual = here + sections.far_error, at(buffer, here + sections.far_average)
        log += _weigh(filters, 6, _log_ratio(_size(buffer, far) + 0.3125, usual, 0))
    log += _weigh(filters, 3, _log_ratio(energy, average * average, 3) * 0.5)
    log = simd.minimum(simd.maximum(log, LEAST_LOG_SCALE * _OCTAVE), MOST_LOG_SCALE * _OCTAVE)
    return simd.convert(log, np.int32)


@helper
def learn_scale(filters: Array, sections: Sections, excess: Vector) -> None:
    """`excess` is the error over the expected error, minus 1: Laplace's likelihood gradient."""
    update = simd.minimum(excess, 4) * (_SCALE_RATE / _OCTAVE)
    features = _OWN_FEATURES + sections.references + (sections.references > 0)
    for row in range(0, features * _PAIR, _PAIR):
        _average_with_lane_above(filters, row, at(filters, row) + update * at(filters, row + LANES))
