"""Codes a pixel that is no candidate: field by field, and each field from its top bit down."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.mixer import (
    CONTEXTS,
    LANES,
    Mixer,
    Scratch,
    decide,
    falling_rate,
    floats,
    log_ratio,
    scramble,
)
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.models.screen.strong.candidates import MATCH
from pil_lossless.models.screen.strong.canvas import FIELD_BITS, FIELDS
from pil_lossless.models.screen.strong.hashing import context_keys, field_of, join, within
from pil_lossless.models.screen.strong.predictions import (
    FITTED,
    MEAN,
    MED,
    NORTH,
    PLANE,
    SCALED_PLANE,
    WEST,
    LastField,
    Predictions,
    learn,
    no_last_field,
    predict,
    share_below,
)
from pil_lossless.models.screen.strong.state import BLEND_INPUT, BY_ENERGY, BY_POSITION, BY_STEP

# These first contexts learn the value itself; the others learn its distance from their centre.
_EXACT_CONTEXTS = 10
_ENERGIES = 20
_FURTHEST = 12
_LEAST_SHARE = 1e-6
_LAST_RATE, _EXTRA_RATE, _RATE_HALF_LIFE = 0.0005, 0.003, 500


@helper
def _nearest(value: float | np.float32) -> int:
    return int(value + np.float32(0.5))


@subroutine
def _exact_contexts(scratch: Scratch, field: int, pixel: int, previous: int, best: int) -> None:
    near, contexts, prefix = scratch.near, scratch.contexts, join(pixel, field)
    west, north = field_of(near[0], field), field_of(near[1], field)
    contexts[0] = prefix
    contexts[1] = join(prefix, near[0])
    contexts[2] = join(prefix, near[1])
    contexts[3] = join(prefix, near[3])
    contexts[4] = join(prefix, scratch.hashes[4])
    contexts[5] = join(prefix, scratch.sources[MATCH])
    contexts[6] = join(prefix, best >> 3)
    contexts[7] = join(prefix, west >> 4 << 16 | north >> 4)
    contexts[8] = join(previous, 7)
    contexts[9] = join(join(west, north << 16), previous)
    if scratch.likeness:
        contexts[3] = join(prefix, scratch.before)


@helper
def _rejected_value(scratch: Scratch, attempts: int, field: int, pixel: int) -> int:
    """This field of the first rejected pixel that agrees on the earlier ones; -1 if none does."""
    rejected_value, done = -1, (1 << FIELD_BITS * field) - 1
    for attempt in range(attempts - 1, -1, -1):
        rejected = scratch.rejected[attempt]
        rejected_value = choose(
            ((rejected ^ pixel) & done) == 0, field_of(rejected, field), rejected_value
        )
    return rejected_value


@helper
def _corrected(other: int, field: int, last_field: LastField) -> int:
    """Another pixel's field, plus the amount by which that pixel was wrong in the field before."""
    correction = choose(
        last_field.step > 0, last_field.value - field_of(other, max(field - 1, 0)), 0
    )
    return field_of(other, field) + correction


@subroutine
def _centred_contexts(
    scratch: Scratch,
    field: int,
    predictions: Predictions,
    last_field: LastField,
    blend: float,
    energy: int,
    last_error: int,
    rejected_value: int,
) -> None:
    """`last_error` is how far the field before lay from the blend of its predictions."""
    contexts, centres, near = scratch.contexts, scratch.centres, scratch.near
    west, north = field_of(near[0], field), field_of(near[1], field)
    north_west, north_east = field_of(near[2], field), field_of(near[3], field)
    whole = simd.convert(predictions.centres + 0.5, np.int32)
    plain_errors = simd.convert(last_field.plain_errors, np.int32)
    west_error = widen(simd.lane(plain_errors, WEST))
    north_error = widen(simd.lane(plain_errors, NORTH))
    best, error_class = _nearest(blend), bit_length(abs(last_error))
    doubled_errors = simd.convert(predictions.errors * 2 + 0.5, np.int32)
    for index, number in enumerate((FITTED, PLANE, SCALED_PLANE, MEAN)):
        contexts[10 + index] = bit_length(simd.lane(doubled_errors, number)) << 8 | error_class
        centres[10 + index] = simd.lane(whole, number)
    contexts[14], centres[14] = energy << 8 | error_class, best
    contexts[15], centres[15] = last_error, best
    contexts[16], centres[16] = join(_nearest(blend * np.float32(4)) - 4 * best, energy << 20), best
    contexts[17] = energy << 1 | widen(rejected_value < 0)
    centres[17] = choose(rejected_value < 0, simd.lane(whole, MED), rejected_value)
    contexts[18] = join(within(north - west, 9), within(west_error, 9) * 64)
    centres[18] = simd.lane(whole, WEST)
    slopes = join(within(north_east - north, 3), within(west - north_west, 3) * 64)
    contexts[19], centres[19] = join(slopes, within(north_error, 3)), simd.lane(whole, NORTH)
    contexts[20] = join(
        join(west - north_west, north - north_west << 20), widen(simd.lane(plain_errors, PLANE))
    )
    centres[20] = simd.lane(whole, PLANE)
    contexts[21], centres[21] = join(west_error, energy << 20), west
    contexts[22], centres[22] = join(north_error, energy << 20), north
    contexts[23], centres[23] = energy, _corrected(scratch.sources[MATCH], field, last_field)
    if scratch.likeness:
        contexts[22], centres[22] = energy, _corrected(scratch.before, field, last_field)


@helper
def _fill_keys(scratch: Scratch, field: int, edge: int, position: int, energy: int) -> None:
    """Makes the keys for the decision whether the value is at least `edge`.

    A context with a centre sees the edge's distance from it, more coarsely where errors are large.
    """
    coarse = max(min(position, energy - 2) - 2, 0)
    reach = min((1 << position >> coarse) + 3, _FURTHEST)
    for at in range(0, CONTEXTS, LANES):
        away = simd.load(scratch.centres, at, LANES) - edge >> coarse
        away = simd.minimum(simd.maximum(away, -reach), reach - 1)
        node = simd.where(
            simd.lane_numbers(away) + at < _EXACT_CONTEXTS, edge, away * 16 + position
        )
        keys = context_keys(scratch, at, (field + 1) * 0x1234567)
        simd.store(scratch.keys, at, scramble(keys + simd.reinterpret(node, np.uint32)))


@helper
def _code_bits(
    coder: Coder,
    scratch: Scratch,
    mixer: Mixer,
    field: int,
    step: int,
    predictions: Predictions,
    energy: int,
    actual: int,
) -> tuple[Coder, int]:
    """Each prediction's odds for a bit are an input of the mixer, and so is their blend."""
    rate = falling_rate(scratch.literals, _LAST_RATE, _EXTRA_RATE, _RATE_HALF_LIFE)
    depth, value = scratch.depths[field], 0
    low, high = share_below(predictions, value), share_below(predictions, 1 << depth)
    for position in range(depth - 1, -1, -1):
        edge = value + (1 << position)
        middle = share_below(predictions, edge)
        ones = simd.maximum(high - middle, _LEAST_SHARE)
        zeros = simd.maximum(middle - low, _LEAST_SHARE)
        blended = log_ratio(
            floats(simd.total(ones * predictions.shares)),
            floats(simd.total(zeros * predictions.shares)),
        )
        model_inputs = simd.where(
            simd.lane_numbers(blended) == BLEND_INPUT, blended, log_ratio(ones, zeros)
        )
        simd.store(scratch.inputs, 0, model_inputs)
        _fill_keys(scratch, field, edge, position, energy)
        sets = (
            BY_STEP + step,
            BY_POSITION + step * FIELD_BITS + position,
            BY_ENERGY + step * _ENERGIES + energy,
        )
        coder, bit = decide(coder, scratch, mixer, sets, rate, actual >> position & 1)
        value += bit << position
        is_upper = floats(bit) > 0
        low, high = simd.where(is_upper, middle, low), simd.where(is_upper, high, middle)
    return coder, value


@subroutine
def code_literal(
    coder: Coder, scratch: Scratch, mixer: Mixer, columns: Array, x: int, attempts: int, actual: int
) -> tuple[Coder, int]:
    """`attempts` is the number of candidates that were rejected."""
    last_field, pixel, last_error = no_last_field(), 0, 0
    scratch.literals += 1
    for field in range(FIELDS):
        if scratch.depths[field] == 0:
            continue
        predictions = predict(scratch, columns, x, field, last_field)
        blend = simd.total(predictions.shares * predictions.centres)
        expected_error = simd.total(predictions.shares * predictions.errors)
        energy = min(bit_length(_nearest(expected_error * np.float32(3))), _ENERGIES - 1)
        _exact_contexts(scratch, field, pixel, last_field.value, _nearest(blend))
        rejected_value = _rejected_value(scratch, attempts, field, pixel)
        _centred_contexts(
            scratch, field, predictions, last_field, blend, energy, last_error, rejected_value
        )
        coder, value = _code_bits(
            coder,
            scratch,
            mixer,
            field,
            last_field.step,
            predictions,
            energy,
            field_of(actual, field),
        )
        pixel |= value << FIELD_BITS * field
        last_field = learn(scratch, columns, x, field, last_field, predictions, value)
        last_error = value - _nearest(blend)
    return coder, pixel
