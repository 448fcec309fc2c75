"""One time of a band, at which sixteen samples are predicted, coded, recorded and learnt from."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.zigzag_lanes import fold_int32_lanes, unfold_lanes
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import bit_length
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear import contexts, lattice, learning
from pil_lossless.models.linear.buffers import (
    LANES,
    NORTH_EAST,
    WEST,
    Front,
    Geometry,
    Plane,
    Sections,
    at,
    fill_outside,
    is_inside,
    record,
)
from pil_lossless.models.linear.contexts import negate_where
from pil_lossless.models.linear.inputs import difference, fitted
from pil_lossless.models.linear.learning import LEAST_MAGNITUDE, add_input
from pil_lossless.models.linear.rans import Coder, Cursor
from pil_lossless.models.linear.tables import Tables, code_numbers

_FADING = 0.125


class BandSetup(NamedTuple):
    """What stays the same while one band of one plane is coded."""

    geometry: Geometry
    plane: Plane
    sections: Sections
    is_blocky: int
    top: int  # the highest rank
    buffer: Array
    filters: Array
    rate: np.float32
    gradient_offsets: Array
    gains: Array
    lag_starts: Array
    fitted_weights: Array
    tables: Tables
    colours: Array  # those seen; empty without a lattice


class Prediction(NamedTuple):
    """What is known about the lanes' samples before they are coded."""

    base: Vector  # a rank is a value plus this
    rank: Vector
    log_scale: Vector
    average: Vector  # of the magnitudes of the errors so far
    energy: Vector  # of the inputs
    inputs: int


@helper
def _whole(value: Vector) -> Vector:
    return simd.convert(value, np.int32)


@helper
def _wrapped(numbers: Vector, bits: int) -> Vector:
    """Their low bits, as signed numbers."""
    return (numbers << (32 - bits)) >> (32 - bits)


@helper
def predict(setup: BandSetup, here: int, update: Vector) -> Prediction:
    buffer, filters, sections, gains = setup.buffer, setup.filters, setup.sections, setup.gains
    own, gradients = here + setup.plane.value, len(setup.gradient_offsets) >> 1
    sums = learning.add_core_gradients(filters, buffer, own, update)
    for term in range(gradients):
        gradient = difference(buffer, here, setup.gradient_offsets, term)
        sums = add_input(filters, sums, gradient * gains[term])
    base = rank = simd.splat(0, np.float32, LANES)
    if setup.plane.base >= 0:
        base = rank = at(buffer, here + setup.plane.base)
    if setup.geometry.lags > 0:
        # It is an input too, so that it can be undone where it does not suit, as in flat parts.
        correction = fitted(buffer, here, setup.lag_starts, setup.fitted_weights)
        sums, rank = add_input(filters, sums, correction + correction), base + correction
    if sections.references > 0:
        sums = add_input(filters, sums, at(buffer, here + sections.near_error) * gains[gradients])
    if sections.references > 1:
        far_error = at(buffer, here + sections.far_error)
        sums = add_input(filters, sums, far_error * gains[gradients + 1])
    rank = simd.minimum(simd.maximum(rank + sums.value, 0), setup.top)

    averages = here + sections.average
    average = (at(buffer, averages + WEST) + at(buffer, averages + NORTH_EAST)) * 0.5
    average = simd.maximum(average, LEAST_MAGNITUDE)
    log_scale = learning.estimate_scale(filters, buffer, here, sections, average, sums.energy)
    return Prediction(base, rank, log_scale, average, sums.energy, sums.tap)


@helper
def code_ranks(
    coder: Coder, cursor: Cursor, setup: BandSetup, front: Front, prediction: Prediction
) -> tuple[Cursor, Vector]:
    """Codes the ranks as the numbers 0, 1, 2, ... for the guess, one ahead, one behind, ..."""
    buffer, here, base = setup.buffer, front.here, prediction.base
    level = contexts.level_of(prediction.log_scale)
    guess, flip, fraction = contexts.round_off(prediction.rank)
    repeat, evidence = contexts.likely_repeat(
        buffer, here, setup.plane.value, setup.sections.previous_value, setup.is_blocky
    )
    repeat = _whole(repeat + base)
    # At coarse levels only the guess has a bin to itself, so a likely repeat becomes the guess.
    guess = simd.where((level >= contexts.COARSE_LEVEL) & (evidence == 2), repeat, guess)
    ahead, is_at_limit = negate_where(flip, repeat - guess), (guess == 0) | (guess == setup.top)
    context = contexts.choose_context(level, fraction, ahead, evidence, is_at_limit)
    if len(setup.colours):
        colour = _colour(setup, here, guess - _whole(base))
        pattern = lattice.pattern_at(setup.colours, setup.tables.scratch, colour, flip < 0)
        context = lattice.lattice_context(level, fraction, pattern, context)
    depth = bit_length(setup.top)
    bits = simd.splat(depth, np.int32, LANES)
    if front.end - front.first < LANES:
        inside = is_inside(front)
        context, bits = simd.where(inside, context, 0), simd.where(inside, bits, 0)

    numbers = ranks = guess
    if not is_decoding(coder):
        ranks = _whole(at(buffer, here + setup.plane.value) + base)
        numbers = fold_int32_lanes(_wrapped(negate_where(flip, guess - ranks), max(depth, 1)))
    shift = contexts.shift_of(level)
    cursor, numbers = code_numbers(coder, cursor, setup.tables, context, shift, bits, numbers)
    if is_decoding(coder):
        ranks = (guess - negate_where(flip, unfold_lanes(numbers))) & ((1 << depth) - 1)
    if len(setup.colours):
        colour = _colour(setup, here, ranks - _whole(base))
        lattice.add_colours(setup.colours, setup.tables.scratch, colour, front.first, front.end)
    return cursor, ranks


@helper
def _colour(setup: BandSetup, here: int, value: Vector) -> Vector:
    first = _whole(at(setup.buffer, here + setup.sections.first_value))
    second = _whole(at(setup.buffer, here + setup.sections.previous_value))
    return lattice.colour_of(first, second, value)


@helper
def learn(
    coder: Coder, setup: BandSetup, front: Front, prediction: Prediction, ranks: Vector
) -> Vector:
    """Records the samples and their errors. Returns the update for the predictor's weights."""
    buffer, geometry, sections = setup.buffer, setup.geometry, setup.sections
    average, rank = prediction.average, simd.convert(ranks, np.float32)
    value = rank - prediction.base
    inside_error = error = rank - prediction.rank
    if front.end - front.first < LANES:
        inside_error = simd.where(is_inside(front), error, 0)
        value = fill_outside(buffer, front, setup.plane.value, value)
        error = fill_outside(buffer, front, sections.error, error)
    if is_decoding(coder):  # an encoder has loaded them
        record(buffer, geometry, front, setup.plane.value, value)
    record(buffer, geometry, front, sections.error, error)
    buffer[front.here + sections.error + LANES] = simd.lane(error, LANES - 1)  # for the row below
    magnitude = simd.absolute(error) + LEAST_MAGNITUDE
    record(buffer, geometry, front, sections.average, average + (magnitude - average) * _FADING)

    scale = learning.scale_of(prediction.log_scale)
    if (front.time & 1) == 0:
        learning.share_weights(setup.filters, prediction.inputs)
    elif front.time & 2:
        excess = simd.where(is_inside(front), magnitude / scale - 1, 0)
        learning.learn_scale(setup.filters, sections, excess)
    energy = prediction.energy
    if geometry.lags > 0:
        energy = learning.regularised_energy(setup.filters, energy, is_inside(front))
    return learning.update_of(inside_error, scale, energy, setup.rate)
