"""Spells out a pixel that was not on offer, channel by channel.

A value is expected in the middle of a *bin* of 16. If that is all but sure, one decision says
whether it is exactly right. Else one says whether it is in another bin, a symbol says which, and
a symbol gives its place in the bin. Six guesses vote on the symbols, each through a learnt profile
that slides along with it.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light import weights
from pil_lossless.models.screen.light.decisions import NO_SYMBOL, code_symbol, decide
from pil_lossless.models.screen.light.memory import Around
from pil_lossless.models.screen.light.state import (
    ALPHA,
    BLUE,
    GREEN,
    HASH_FACTOR,
    ROLES,
    VARYING,
    State,
)
from pil_lossless.models.screen.light.weights import FINE_WEIGHTS, PROFILE, SYMBOLS

_MIDDLE = SYMBOLS // 2
_CALM_LEVEL = 2  # of errors, up to which the exact value is likely enough to ask for
_DAMPING = 4  # draws the slope of one channel against another towards 1
# For each channel count and role, the channel's place in a pixel, in bits.
_POSITIONS = np.array([0, 0, 0, 0, 8, 0, 0, 0, 0, 8, 0, 16, 24, 8, 0, 16], np.uint8)
# Where a bin starts in a profile, by its distance from the guess, modulo 256.
_SLIDES = (np.arange(256).astype(np.int8).clip(-32, 16) + 32).astype(np.uint8)
# A follower's record holds three outcomes of two bits.
_NEITHER, _WAS_LATEST, _WAS_FORMER, _FIRST_SEEN = range(4)


class Guesses(NamedTuple):
    """Their values, or the profiles that go with them."""

    med: int  # MED, moved by as much as it missed the channel before
    twin: int  # from the neighbour that is most like this pixel so far
    line: int  # from a line through W and N, against the channel before
    latest: int  # what last followed the earlier channels
    former: int  # and before that
    copy: int


@helper
def _size(value: int) -> int:
    return min(bit_length(abs(value)), 7)


@helper
def _byte(value: int) -> int:
    return min(max(value, 0), 255)


@helper
def _neighbours(around: Around, copy: int) -> Vector:
    pixels = simd.with_lane(simd.splat(around.west, np.int32, 4), 1, around.north)
    return simd.with_lane(simd.with_lane(pixels, 2, around.north_east), 3, copy)


@helper
def _on_line(west: int, north: int, last_west: int, last_north: int, last: int) -> int:
    """Exact where a pixel blends the colours of W and N, as on a smoothed edge."""
    run = last_north - last_west
    slope = np.float32((north - west) * run + _DAMPING) / np.float32(run * run + _DAMPING)
    return _byte(int(slope * np.float32(2 * last - last_west - last_north)) + west + north + 1 >> 1)


@helper
def _code_bin(
    coder: Coder,
    state: State,
    guesses: Guesses,
    profiles: Guesses,
    role: int,
    first: int,
    value: int,
) -> tuple[Coder, int]:
    """Returns the first value of the bin, which is not the one that starts at `first`."""
    phase, middle = first & 15, FINE_WEIGHTS + SYMBOLS
    slots = (
        profiles.med + middle - (guesses.med - phase >> 4 & 15),
        profiles.twin + middle - (guesses.twin - phase >> 4 & 15),
        profiles.line + middle - (guesses.line - phase >> 4 & 15),
        profiles.latest + middle - (guesses.latest - phase >> 4 & 15),
        profiles.former + middle - (guesses.former - phase >> 4 & 15),
        profiles.copy + middle - (guesses.copy - phase >> 4 & 15),
        weights.BY_VALUE + role * weights.VALUE_PROFILE + weights.FINE_VALUES + phase * SYMBOLS,
    )
    number = value - phase >> 4 & 15
    coder, number = code_symbol(coder, state.weights, state.edges, slots, first >> 4, number)
    return coder, number << 4 | phase


@helper
def _code_in_bin(
    coder: Coder,
    state: State,
    guesses: Guesses,
    profiles: Guesses,
    role: int,
    first: int,
    excluded: int,
    value: int,
) -> tuple[Coder, int]:
    slots = (
        profiles.med + _SLIDES[first - guesses.med & 255],
        profiles.twin + _SLIDES[first - guesses.twin & 255],
        profiles.line + _SLIDES[first - guesses.line & 255],
        profiles.latest + _SLIDES[first - guesses.latest & 255],
        profiles.former + _SLIDES[first - guesses.former & 255],
        profiles.copy + _SLIDES[first - guesses.copy & 255],
        weights.BY_VALUE + role * weights.VALUE_PROFILE + first,
    )
    number = value - first & 15
    coder, number = code_symbol(coder, state.weights, state.edges, slots, excluded, number)
    return coder, first + number & 255


@helper
def spell(
    coder: Coder,
    state: State,
    channels: int,
    x: int,
    around: Around,
    copy: int,
    has_copy: bool,
    actual: int,
) -> tuple[Coder, int]:
    has_alpha, errors = channels % 2 == 0, state.errors
    pixel = choose(has_alpha & (state.alpha != VARYING), state.alpha << 8 * channels - 8, 0)
    neighbours = _neighbours(around, copy)
    # What the channel before has shown:
    last = last_west = last_north = slip = surprise = was_exact = 0
    last_values = apart = simd.splat(0, np.int32, 4)
    first_role = choose(has_alpha & (state.alpha == VARYING), ALPHA, GREEN)
    for role in range(first_role, choose(channels > 2, BLUE, GREEN) + 1):
        position = widen(_POSITIONS[(channels - 1) * ROLES + role])
        value, values = actual >> position & 255, neighbours >> position & 255
        west, north = around.west >> position & 255, around.north >> position & 255
        north_west, north_east = (
            around.north_west >> position & 255,
            around.north_east >> position & 255,
        )
        plain = min(max(west + north - north_west, min(west, north)), max(west, north))
        med = _byte(plain + slip)
        column, anywhere = x * ROLES + role, len(errors) - ROLES + role
        nearby = widen(errors[anywhere]) + widen(errors[column])
        level = _size(nearby + (widen(errors[column + ROLES]) >> 1))
        busy = _size(abs(west - north_west) + abs(north - north_west) + abs(north - north_east))

        if role > GREEN:
            moved = simd.minimum(simd.maximum(values - last_values + last, 0), 255)
            best = widen(simd.least(apart << 10 | simd.lane_numbers(apart) << 8 | moved))
            twin, twin_doubt, copied = best & 255, _size(best >> 10), widen(simd.lane(moved, 3))
            line = _on_line(west, north, last_west, last_north, last)
            line_doubt, key = _size(2 * last - last_west - last_north), pixel
        else:
            twin, twin_doubt, copied = west, _size(north - north_west), copy >> position & 255
            line, line_doubt = north, _size(west - north_west)
            key = pixel << 10 | west >> 3 << 5 | north >> 3

        key = (key << 2 | role) * HASH_FACTOR
        follower_at, tag = key >> 50 & len(state.followers) - 1, key >> 40 & 0x3FF
        follower = widen(state.followers[follower_at])
        record = choose(follower >> 22 == tag, follower >> 16 & 63, 0)
        latest = choose(record != 0, follower & 255, med)
        former = choose(record != 0, follower >> 8 & 255, med)

        is_trusted = (role > GREEN) & ((record & 3 == _WAS_LATEST) | (record == _FIRST_SEEN))
        expected = choose(is_trusted, latest, med)
        by_gap = ((role << 3 | level) << 3 | _size(latest - med)) << 1 | widen(is_trusted)
        by_surprise = (role << 3 | surprise) << 3 | busy
        is_asked, is_exact = (
            is_trusted | (level <= _CALM_LEVEL) | (role == ALPHA) & (west == north),
            0,
        )
        if is_asked:
            accord = widen(expected == twin) | widen(expected == line) << 1
            exact_slots = (
                weights.EXACT_BY_RECORD + ((was_exact << 2 | role) << 6 | record),
                weights.EXACT_BY_GAP + by_gap,
                weights.EXACT_BY_SURPRISE + (by_surprise << 2 | accord),
            )
            coder, is_exact = decide(coder, state.weights, exact_slots, value == expected)
        if is_exact:
            value = expected
        else:
            guesses = Guesses(med, twin, line, latest, former, copied)
            profiles = Guesses(
                weights.AROUND_MED + PROFILE * (role << 4 | level << 1 | widen(is_asked)),
                weights.AROUND_TWIN + PROFILE * (role << 3 | twin_doubt),
                weights.AROUND_LINE + PROFILE * (role << 3 | line_doubt),
                weights.AROUND_LATEST + PROFILE * (role << 4 | record & 15),
                weights.AROUND_FORMER + PROFILE * (role << 4 | record & 15),
                weights.AROUND_COPY + PROFILE * (role << 1 | widen(has_copy)),
            )
            discord = _size(abs(twin - expected) | abs(line - expected))
            far_slots = (
                weights.FAR_BY_GAP + by_gap,
                weights.FAR_BY_SURPRISE + by_surprise,
                weights.FAR_BY_DISCORD + ((role << 3 | twin_doubt) << 3 | discord),
                weights.FAR_BY_VALUE + (role << 4 | expected >> 4),
            )
            first, excluded = expected - _MIDDLE & 255, choose(is_asked, _MIDDLE, NO_SYMBOL)
            coder, is_far = decide(coder, state.weights, far_slots, value - first & 255 >= SYMBOLS)
            if is_far:
                coder, first = _code_bin(coder, state, guesses, profiles, role, first, value)
                excluded = NO_SYMBOL
            coder, value = _code_in_bin(
                coder, state, guesses, profiles, role, first, excluded, value
            )

        outcome = choose(
            value == latest, _WAS_LATEST, choose(value == former, _WAS_FORMER, _NEITHER)
        )
        history = record << 2 & 63 | outcome
        record = choose(record == 0, _FIRST_SEEN, choose(history == 0, _FIRST_SEEN << 4, history))
        former = choose(value == latest, former, latest)
        state.followers[follower_at] = tag << 22 | record << 16 | former << 8 | value
        errors[anywhere] = errors[column] = nearby + 2 * abs(value - med) + 2 >> 2
        pixel |= value << position
        surprise, was_exact = _size(value - med), 2 - is_exact
        if role != ALPHA:
            last, last_west, last_north, last_values = value, west, north, values
            slip, apart = value - plain, apart + simd.absolute(values - value)
    return coder, pixel
