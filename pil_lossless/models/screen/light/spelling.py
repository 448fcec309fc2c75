"""Spells out a pixel that was not on offer: guesses each channel from those before it."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import choose, widen
from pil_lossless.jit.simd import Vector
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
from pil_lossless.models.screen.light.values import Clues, Guesses, code_value, size_of

_CALM_LEVEL = 2  # of errors, up to which the exact value is likely enough to ask for
_DAMPING = 4  # draws the slope of one channel against another towards 1
# For each channel count and role, the channel's place in a pixel, in bits.
_POSITIONS = np.array([0, 0, 0, 0, 8, 0, 0, 0, 0, 8, 0, 16, 24, 8, 0, 16], np.uint8)
# A record of followers holds three outcomes of two bits.
_NEITHER, _WAS_LATEST, _WAS_FORMER, _FIRST_SEEN = range(4)


class _Followers(NamedTuple):
    """The two values that last came after the same earlier channels."""

    at: int
    tag: int
    record: int  # 0 if there are none
    latest: int
    former: int


@helper
def _find_followers(table: Array, key: int, default: int) -> _Followers:
    key *= HASH_FACTOR
    at, tag = key >> 50 & len(table) - 1, key >> 40 & 0x3FF
    entry = widen(table[at])
    record = choose(entry >> 22 == tag, entry >> 16 & 63, 0)
    latest = choose(record != 0, entry & 255, default)
    return _Followers(at, tag, record, latest, choose(record != 0, entry >> 8 & 255, default))


@helper
def _add_follower(table: Array, followers: _Followers, value: int) -> None:
    at, tag, record, latest, former = followers
    outcome = choose(value == latest, _WAS_LATEST, choose(value == former, _WAS_FORMER, _NEITHER))
    history = record << 2 & 63 | outcome
    record = choose(record == 0, _FIRST_SEEN, choose(history == 0, _FIRST_SEEN << 4, history))
    table[at] = tag << 22 | record << 16 | choose(value == latest, former, latest) << 8 | value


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
    # What the channel before has shown, and how far each neighbour is from this pixel so far:
    last = last_west = last_north = slip = surprise = was_exact = 0
    last_values = apart = simd.splat(0, np.int32, 4)
    first_role = choose(has_alpha & (state.alpha == VARYING), ALPHA, GREEN)
    for role in range(first_role, choose(channels > 2, BLUE, GREEN) + 1):
        position = widen(_POSITIONS[(channels - 1) * ROLES + role])
        values = neighbours >> position & 255
        west, north = around.west >> position & 255, around.north >> position & 255
        north_west = around.north_west >> position & 255
        north_east = around.north_east >> position & 255
        plain = min(max(west + north - north_west, min(west, north)), max(west, north))
        med = _byte(plain + slip)
        column, anywhere = x * ROLES + role, len(errors) - ROLES + role
        nearby = widen(errors[anywhere]) + widen(errors[column])
        level = size_of(nearby + (widen(errors[column + ROLES]) >> 1))
        busy = size_of(abs(west - north_west) + abs(north - north_west) + abs(north - north_east))

        if role > GREEN:
            moved = simd.minimum(simd.maximum(values - last_values + last, 0), 255)
            best = widen(simd.least(apart << 10 | simd.lane_numbers(apart) << 8 | moved))
            twin, twin_doubt, copied = best & 255, size_of(best >> 10), widen(simd.lane(moved, 3))
            line = _on_line(west, north, last_west, last_north, last)
            line_doubt, key = size_of(2 * last - last_west - last_north), pixel
        else:
            twin, twin_doubt, copied = west, size_of(north - north_west), copy >> position & 255
            line, line_doubt = north, size_of(west - north_west)
            key = pixel << 10 | west >> 3 << 5 | north >> 3
        followers = _find_followers(state.followers, key << 2 | role, med)
        record = followers.record
        is_trusted = (role > GREEN) & ((record & 3 == _WAS_LATEST) | (record == _FIRST_SEEN))
        is_asked = is_trusted | (level <= _CALM_LEVEL) | (role == ALPHA) & (west == north)

        guesses = Guesses(med, twin, line, followers.latest, followers.former, copied)
        clues = Clues(
            role,
            level,
            busy,
            surprise,
            was_exact,
            twin_doubt,
            line_doubt,
            record,
            has_copy,
            is_trusted,
            is_asked,
        )
        coder, value, is_exact = code_value(coder, state, guesses, clues, actual >> position & 255)

        _add_follower(state.followers, followers, value)
        errors[anywhere] = errors[column] = nearby + 2 * abs(value - med) + 2 >> 2
        pixel |= value << position
        surprise, was_exact = size_of(value - med), 2 - widen(is_exact)
        if role != ALPHA:
            last, last_west, last_north, last_values = value, west, north, values
            slip, apart = value - plain, apart + simd.absolute(values - value)
    return coder, pixel
