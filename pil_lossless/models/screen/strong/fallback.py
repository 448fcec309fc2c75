"""Spells out a pixel that was not on offer: field by field, from the top bit down."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.models.screen.strong.candidates import COPY
from pil_lossless.models.screen.strong.canvas import FIELD_BITS, FIELDS
from pil_lossless.models.screen.strong.guesses import (
    FITTED,
    MEAN,
    MED,
    NORTH,
    PLANE,
    SCALED_PLANE,
    WEST,
    Earlier,
    Guesses,
    guess,
    learn,
    nothing_earlier,
    share_below,
)
from pil_lossless.models.screen.strong.hashing import field_of, join, within
from pil_lossless.models.screen.strong.mixer import (
    context_keys,
    decide,
    floats,
    log_ratio,
    scramble,
)
from pil_lossless.models.screen.strong.state import (
    BLEND_HINT,
    BY_LEVEL,
    BY_POSITION,
    BY_STEP,
    CONTEXTS,
    LANES,
    Mixer,
    Scratch,
)

# These first contexts learn the value itself; the others learn its distance from their centre.
_EXACT_CONTEXTS = 10
_LEVELS = 20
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
    contexts[5] = join(prefix, scratch.sources[COPY])
    contexts[6] = join(prefix, best >> 3)
    contexts[7] = join(prefix, west >> 4 << 16 | north >> 4)
    contexts[8] = join(previous, 7)
    contexts[9] = join(join(west, north << 16), previous)
    if scratch.likeness:
        contexts[3] = join(prefix, scratch.before)


@helper
def _twin(scratch: Scratch, turns: int, field: int, pixel: int) -> int:
    """This field of the first rejected pixel that agrees on the earlier ones; -1 if none does."""
    twin, done = -1, (1 << FIELD_BITS * field) - 1
    for turn in range(turns - 1, -1, -1):
        rejected = scratch.rejected[turn]
        twin = choose((rejected ^ pixel) & done == 0, field_of(rejected, field), twin)
    return twin


@helper
def _shaded(other: int, field: int, earlier: Earlier) -> int:
    """Another pixel's field, moved by as much as that pixel missed the field before."""
    shade = choose(earlier.step > 0, earlier.value - field_of(other, max(field - 1, 0)), 0)
    return field_of(other, field) + shade


@subroutine
def _distance_contexts(
    scratch: Scratch,
    field: int,
    guesses: Guesses,
    earlier: Earlier,
    blend: float,
    level: int,
    miss: int,
    twin: int,
) -> None:
    """`miss` is how far the field before lay from its blend."""
    contexts, centres, near = scratch.contexts, scratch.centres, scratch.near
    west, north = field_of(near[0], field), field_of(near[1], field)
    north_west, north_east = field_of(near[2], field), field_of(near[3], field)
    whole, slips = (
        simd.convert(guesses.centres + 0.5, np.int32),
        simd.convert(earlier.slips, np.int32),
    )
    west_slip, north_slip = widen(simd.lane(slips, WEST)), widen(simd.lane(slips, NORTH))
    best, surprise = _nearest(blend), bit_length(abs(miss))
    doubled_errors = simd.convert(guesses.errors * 2 + 0.5, np.int32)
    for index, number in enumerate((FITTED, PLANE, SCALED_PLANE, MEAN)):
        contexts[10 + index] = bit_length(simd.lane(doubled_errors, number)) << 8 | surprise
        centres[10 + index] = simd.lane(whole, number)
    contexts[14], centres[14] = level << 8 | surprise, best
    contexts[15], centres[15] = miss, best
    contexts[16], centres[16] = join(_nearest(blend * np.float32(4)) - 4 * best, level << 20), best
    contexts[17] = level << 1 | widen(twin < 0)
    centres[17] = choose(twin < 0, simd.lane(whole, MED), twin)
    contexts[18] = join(within(north - west, 9), within(west_slip, 9) * 64)
    centres[18] = simd.lane(whole, WEST)
    slopes = join(within(north_east - north, 3), within(west - north_west, 3) * 64)
    contexts[19], centres[19] = join(slopes, within(north_slip, 3)), simd.lane(whole, NORTH)
    contexts[20] = join(
        join(west - north_west, north - north_west << 20), widen(simd.lane(slips, PLANE))
    )
    centres[20] = simd.lane(whole, PLANE)
    contexts[21], centres[21] = join(west_slip, level << 20), west
    contexts[22], centres[22] = join(north_slip, level << 20), north
    contexts[23], centres[23] = level, _shaded(scratch.sources[COPY], field, earlier)
    if scratch.likeness:
        contexts[22], centres[22] = level, _shaded(scratch.before, field, earlier)


@helper
def _fill_keys(scratch: Scratch, field: int, edge: int, position: int, level: int) -> None:
    """For the decision whether the value is at least `edge`."""
    coarse = max(min(position, level - 2) - 2, 0)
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
    guesses: Guesses,
    level: int,
    actual: int,
) -> tuple[Coder, int]:
    rate = _LAST_RATE + _EXTRA_RATE * _RATE_HALF_LIFE / (_RATE_HALF_LIFE + scratch.misses)
    depth, value = scratch.depths[field], 0
    low, high = share_below(guesses, value), share_below(guesses, 1 << depth)
    for position in range(depth - 1, -1, -1):
        edge = value + (1 << position)
        middle = share_below(guesses, edge)
        ones, zeros = (
            simd.maximum(high - middle, _LEAST_SHARE),
            simd.maximum(middle - low, _LEAST_SHARE),
        )
        blended = log_ratio(
            floats(simd.total(ones * guesses.shares)), floats(simd.total(zeros * guesses.shares))
        )
        hints = simd.where(
            simd.lane_numbers(blended) == BLEND_HINT, blended, log_ratio(ones, zeros)
        )
        simd.store(scratch.inputs, 0, hints)
        _fill_keys(scratch, field, edge, position, level)
        sets = (
            BY_STEP + step,
            BY_POSITION + step * FIELD_BITS + position,
            BY_LEVEL + step * _LEVELS + level,
        )
        coder, bit = decide(coder, scratch, mixer, sets, rate, actual >> position & 1)
        value += bit << position
        is_upper = floats(bit) > 0
        low, high = simd.where(is_upper, middle, low), simd.where(is_upper, high, middle)
    return coder, value


@subroutine
def spell(
    coder: Coder, scratch: Scratch, mixer: Mixer, columns: Array, x: int, turns: int, actual: int
) -> tuple[Coder, int]:
    """`turns` pixels were offered and rejected."""
    earlier, pixel, miss = nothing_earlier(), 0, 0
    scratch.misses += 1
    for field in range(FIELDS):
        if scratch.depths[field] == 0:
            continue
        guesses = guess(scratch, columns, x, field, earlier)
        blend = simd.total(guesses.shares * guesses.centres)
        expected_error = simd.total(guesses.shares * guesses.errors)
        level = min(bit_length(_nearest(expected_error * np.float32(3))), _LEVELS - 1)
        _exact_contexts(scratch, field, pixel, earlier.value, _nearest(blend))
        twin = _twin(scratch, turns, field, pixel)
        _distance_contexts(scratch, field, guesses, earlier, blend, level, miss, twin)
        coder, value = _code_bits(
            coder, scratch, mixer, field, earlier.step, guesses, level, field_of(actual, field)
        )
        pixel |= value << FIELD_BITS * field
        earlier, miss = (
            learn(scratch, columns, x, field, earlier, guesses, value),
            value - _nearest(blend),
        )
    return coder, pixel
