"""The two filters that learn at each pixel: one predicts the value, one the size of its error.

Every lane has its own weights, and shares them with the lane below. `here` is a position in any
sheet of the tape.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear.contexts import LEAST_LOG_SCALE, MOST_LOG_SCALE, OCTAVE_BITS
from pil_lossless.models.linear.inputs import CORE_STEPS, MOST_STEPS
from pil_lossless.models.linear.tape import (
    EAST,
    LANES,
    NORTH,
    NORTH_EAST,
    NORTH_WEST,
    SOUTH,
    WEST,
    Sheets,
    at,
)

#: Added to each error's magnitude, so that it has a logarithm and never fades to a denormal.
LEAST_MAGNITUDE = 1 / 16
_FIRST_SCALE_WEIGHTS = np.array([0, 0.25, 0.3, 0.1, 0, 0, 0], np.float32)
_CLUES = len(_FIRST_SCALE_WEIGHTS)
_OWN_CLUES = 4  # the first guide brings two more, and the second one
_OCTAVE = 1 << OCTAVE_BITS
_BITS_OF_ONE = 127 * _OCTAVE
_SCALE_RATE = 1 / 128

# A plane's filters are pairs of rows of LANES floats: a weight, and its latest input.
_PAIR = 2 * LANES
_USUAL_ENERGY = _CLUES * _PAIR  # a row of its own, between the two filters
_FIRST_TAP = _CLUES + 1
_MOST_INPUTS = CORE_STEPS + MOST_STEPS + 3
FILTERS_SIZE = (_FIRST_TAP + _MOST_INPUTS) * _PAIR

# Each half of the lanes is a ring of its own, because a shuffle across registers is slow.
_from_lane_above = simd.shuffler([lane & 8 | lane - 1 & 7 for lane in range(LANES)])


class Sums(NamedTuple):
    """What the predictor has added up so far."""

    push: Vector  # what the last time's error adds to the weights, for each unit of input
    tap: int
    value: Vector
    energy: Vector


@helper
def start_filters(filters: Array) -> None:
    for clue in range(_CLUES):
        simd.store(filters, clue * _PAIR, simd.splat(_FIRST_SCALE_WEIGHTS[clue], np.float32, LANES))


@helper
def add_input(filters: Array, sums: Sums, new_input: Vector) -> Sums:
    """Updates the next weight, only now, so that it is loaded once, and applies it."""
    row = (_FIRST_TAP + sums.tap) * _PAIR
    weight = at(filters, row) + sums.push * at(filters, row + LANES)
    simd.store(filters, row, weight)
    simd.store(filters, row + LANES, new_input)
    energy = sums.energy + new_input * new_input
    return Sums(sums.push, sums.tap + 1, sums.value + weight * new_input, energy)


@helper
def add_core_steps(filters: Array, tape: Array, own: int, push: Vector) -> Sums:
    """The steps that every plane has, written out so that they share their loads."""
    west, north, corner = at(tape, own + WEST), at(tape, own + NORTH), at(tape, own + NORTH_WEST)
    east = at(tape, own + NORTH_EAST)
    sums = Sums(push, 0, (west + north) * 0.5, simd.splat(2.0**-5, np.float32, LANES))
    sums = add_input(filters, sums, north - corner)
    sums = add_input(filters, sums, east - north)
    sums = add_input(filters, sums, at(tape, own + 2 * NORTH) - north)
    sums = add_input(filters, sums, at(tape, own + NORTH + NORTH_EAST) - east)
    sums = add_input(filters, sums, west - corner)
    sums = add_input(filters, sums, west - north)
    return add_input(filters, sums, at(tape, own + 2 * WEST) - west)


@helper
def _spread(filters: Array, row: int, weight: Vector) -> None:
    simd.store(filters, row, (weight + _from_lane_above(weight, weight)) * 0.5)


@helper
def spread_weights(filters: Array, inputs: int) -> None:
    for row in range(_FIRST_TAP * _PAIR, (_FIRST_TAP + inputs) * _PAIR, _PAIR):
        _spread(filters, row, at(filters, row))


@helper
def guard_calm(filters: Array, energy: Vector, inside: Vector) -> Vector:
    """Adds some of the usual energy. What is learnt in a calm part would wreck the busy ones."""
    usual = at(filters, _USUAL_ENERGY)
    fading = simd.where(inside, simd.splat(1 / 64, np.float32, LANES), 0)
    simd.store(filters, _USUAL_ENERGY, usual + (energy - usual) * fading)
    return energy + usual * 0.1875


@helper
def push_of(error: Vector, scale: Vector, energy: Vector, rate: np.float32) -> Vector:
    """Normalised least mean squares, with outliers cut back and a brake in noise."""
    limit = scale * 2.25
    trusted = simd.minimum(simd.maximum(error, 0 - limit), limit)
    return trusted * (rate / (energy + 8 + limit * limit))


@helper
def _log_ratio(size: Vector, unit: Vector, octaves: int) -> Vector:
    """A difference of piecewise linear logarithms, read from the floats' bits, less `octaves`."""
    bits = simd.reinterpret(size, np.int32) - simd.reinterpret(unit, np.int32)
    return simd.convert(bits - octaves * _OCTAVE, np.float32)


@helper
def scale_of(log_scale: Vector) -> Vector:
    return simd.reinterpret(log_scale + _BITS_OF_ONE, np.float32)


@helper
def _size(tape: Array, index: int) -> Vector:
    return simd.absolute(at(tape, index))


@helper
def _weigh(filters: Array, clue: int, value: Vector) -> Vector:
    simd.store(filters, clue * _PAIR + LANES, value)
    return value * at(filters, clue * _PAIR)


@helper
def estimate_scale(
    filters: Array, tape: Array, here: int, sheets: Sheets, average: Vector, energy: Vector
) -> Vector:
    """The logarithm of the expected error, as an integer."""
    own, one = here + sheets.error, simd.splat(1, np.float32, LANES)
    near = _size(tape, own + NORTH) + 2 * LEAST_MAGNITUDE + _size(tape, own + WEST)
    ring = _size(tape, own + NORTH_WEST) + _size(tape, own + NORTH_EAST) + 4 * LEAST_MAGNITUDE
    ring += _size(tape, own + 2 * WEST) + _size(tape, own + 2 * NORTH)
    log = _log_ratio(average, one, 0) + _weigh(filters, 0, one * _OCTAVE)
    log += _weigh(filters, 1, _log_ratio(near, average, 1))
    log += _weigh(filters, 2, _log_ratio(ring, average, 2))
    if sheets.guides > 0:
        guide, usual = here + sheets.guide_error, at(tape, here + sheets.guide_average)
        ahead = _size(tape, guide + EAST) + _size(tape, guide + SOUTH) + 2 * LEAST_MAGNITUDE
        log += _weigh(filters, 4, _log_ratio(_size(tape, guide) + 0.3125, usual, 0))
        log += _weigh(filters, 5, _log_ratio(ahead, usual, 1))
    if sheets.guides > 1:
        far, usual = here + sheets.far_error, at(tape, here + sheets.far_average)
        log += _weigh(filters, 6, _log_ratio(_size(tape, far) + 0.3125, usual, 0))
    log += _weigh(filters, 3, _log_ratio(energy, average * average, 3) * 0.5)
    log = simd.minimum(simd.maximum(log, LEAST_LOG_SCALE * _OCTAVE), MOST_LOG_SCALE * _OCTAVE)
    return simd.convert(log, np.int32)


@helper
def learn_scale(filters: Array, sheets: Sheets, surprise: Vector) -> None:
    """`surprise` is the error over the expected error, minus 1: Laplace's likelihood gradient."""
    push = simd.minimum(surprise, 4) * (_SCALE_RATE / _OCTAVE)
    clues = _OWN_CLUES + sheets.guides + (sheets.guides > 0)
    for row in range(0, clues * _PAIR, _PAIR):
        _spread(filters, row, at(filters, row) + push * at(filters, row + LANES))
