"""One time of a band, at which sixteen samples are predicted, coded, recorded and learnt from."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import bit_length
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear import contexts, lattice, learning
from pil_lossless.models.linear.inputs import difference, fitted
from pil_lossless.models.linear.learning import LEAST_MAGNITUDE, add_input
from pil_lossless.models.linear.rans import Coder, Cursor
from pil_lossless.models.linear.tables import Tables, code_numbers
from pil_lossless.models.linear.tape import (
    LANES,
    NORTH_EAST,
    WEST,
    Front,
    Layout,
    Plane,
    Sheets,
    at,
    fill_outside,
    is_inside,
    record,
)

_FADING = 0.125


class Turn(NamedTuple):
    """What stays the same while one band of one plane is coded."""

    layout: Layout
    plane: Plane
    sheets: Sheets
    is_blocky: int
    top: int  # the highest rank
    tape: Array
    filters: Array
    rate: np.float32
    step_offsets: Array
    gains: Array
    fitted_offsets: Array
    fitted_weights: Array
    tables: Tables
    colours: Array  # those seen; empty without a lattice


class Forecast(NamedTuple):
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
def predict(turn: Turn, here: int, push: Vector) -> Forecast:
    tape, filters, sheets, gains = turn.tape, turn.filters, turn.sheets, turn.gains
    own, steps = here + turn.plane.value, len(turn.step_offsets) >> 1
    sums = learning.add_core_steps(filters, tape, own, push)
    for term in range(steps):
        step = difference(tape, here, turn.step_offsets, term)
        sums = add_input(filters, sums, step * gains[term])
    base = rank = simd.splat(0, np.float32, LANES)
    if turn.plane.base >= 0:
        base = rank = at(tape, here + turn.plane.base)
    if turn.layout.lags > 0:
        # It is an input too, so that it can be undone where it does not suit, as in flat parts.
        west = at(tape, own + WEST)
        correction = fitted(tape, here, west, turn.fitted_offsets, turn.fitted_weights)
        sums, rank = add_input(filters, sums, correction + correction), base + correction
    if sheets.guides > 0:
        sums = add_input(filters, sums, at(tape, here + sheets.guide_error) * gains[steps])
    if sheets.guides > 1:
        sums = add_input(filters, sums, at(tape, here + sheets.far_error) * gains[steps + 1])
    rank = simd.minimum(simd.maximum(rank + sums.value, 0), turn.top)

    usual = here + sheets.average
    average = (at(tape, usual + WEST) + at(tape, usual + NORTH_EAST)) * 0.5
    average = simd.maximum(average, LEAST_MAGNITUDE)
    log_scale = learning.estimate_scale(filters, tape, here, sheets, average, sums.energy)
    return Forecast(base, rank, log_scale, average, sums.energy, sums.tap)


@helper
def code_ranks(
    coder: Coder, cursor: Cursor, turn: Turn, front: Front, forecast: Forecast
) -> tuple[Cursor, Vector]:
    """Codes the ranks as the numbers 0, 1, 2, ... for the guess, one ahead, one behind, ..."""
    tape, here, base = turn.tape, front.here, forecast.base
    level = contexts.level_of(forecast.log_scale)
    guess, flip, fraction = contexts.round_off(forecast.rank)
    repeat, evidence = contexts.likely_repeat(
        tape, here, turn.plane.value, turn.sheets.guide_value, turn.is_blocky
    )
    repeat = _whole(repeat + base)
    # In wide bins only the guess itself can be cheap.
    guess = simd.where((level >= contexts.COARSE_LEVEL) & (evidence == 2), repeat, guess)
    ahead, is_at_limit = (repeat - guess ^ flip) - flip, (guess == 0) | (guess == turn.top)
    context = contexts.choose_context(level, fraction, ahead, evidence, is_at_limit)
    if len(turn.colours):
        colour = _colour(turn, here, guess - _whole(base))
        pattern = lattice.recall(turn.colours, turn.tables.scratch, colour, flip < 0)
        context = lattice.lattice_context(level, fraction, pattern, context)
    depth = bit_length(turn.top)
    bits = simd.splat(depth, np.int32, LANES)
    if front.end - front.first < LANES:
        inside = is_inside(front)
        context, bits = simd.where(inside, context, 0), simd.where(inside, bits, 0)

    numbers = ranks = guess
    if not is_decoding(coder):
        ranks, spare = _whole(at(tape, here + turn.plane.value) + base), 32 - max(depth, 1)
        behind = ((guess - ranks ^ flip) - flip) << spare >> spare
        numbers = behind << 1 ^ behind >> 31
    shift = contexts.shift_of(level)
    cursor, numbers = code_numbers(coder, cursor, turn.tables, context, shift, bits, numbers)
    if is_decoding(coder):
        behind = numbers >> 1 ^ 0 - (numbers & 1)
        ranks = guess - ((behind ^ flip) - flip) & (1 << depth) - 1
    if len(turn.colours):
        colour = _colour(turn, here, ranks - _whole(base))
        lattice.remember(turn.colours, turn.tables.scratch, colour, front.first, front.end)
    return cursor, ranks


@helper
def _colour(turn: Turn, here: int, value: Vector) -> Vector:
    first = _whole(at(turn.tape, here + turn.sheets.first_value))
    return lattice.colour_of(first, _whole(at(turn.tape, here + turn.sheets.guide_value)), value)


@helper
def learn(coder: Coder, turn: Turn, front: Front, forecast: Forecast, ranks: Vector) -> Vector:
    """Records the samples and their errors. Returns the push that the predictor's weights get."""
    tape, layout, sheets, average = turn.tape, turn.layout, turn.sheets, forecast.average
    rank = simd.convert(ranks, np.float32)
    value = rank - forecast.base
    miss = error = rank - forecast.rank
    if front.end - front.first < LANES:
        miss = simd.where(is_inside(front), error, 0)
        value = fill_outside(tape, front, turn.plane.value, value)
        error = fill_outside(tape, front, sheets.error, error)
    if is_decoding(coder):  # an encoder has loaded them
        record(tape, layout, front, turn.plane.value, value)
    record(tape, layout, front, sheets.error, error)
    tape[front.here + sheets.error + LANES] = simd.lane(error, LANES - 1)  # for the row below
    magnitude = simd.absolute(error) + LEAST_MAGNITUDE
    record(tape, layout, front, sheets.average, average + (magnitude - average) * _FADING)

    scale = learning.scale_of(forecast.log_scale)
    if front.time & 1 == 0:
        learning.spread_weights(turn.filters, forecast.inputs)
    elif front.time & 2:
        surprise = simd.where(is_inside(front), magnitude / scale - 1, 0)
        learning.learn_scale(turn.filters, sheets, surprise)
    energy = forecast.energy
    if layout.lags > 0:
        energy = learning.guard_calm(turn.filters, energy, is_inside(front))
    return learning.push_of(miss, scale, energy, turn.rate)
