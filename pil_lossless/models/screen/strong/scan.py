"""The walk over the slices, for both directions: a sure pixel, else offers, else the fallback.

Two earlier copies of this part of the image are followed: one along the row, one down each column.
"""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder, is_decoding, is_exhausted
from pil_lossless.jit import helper, kernel, simd
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.models.screen.strong.candidates import (
    COPY,
    COPY_ABOVE,
    MISS,
    look_up,
    offer,
    remember,
)
from pil_lossless.models.screen.strong.canvas import MARGIN
from pil_lossless.models.screen.strong.fallback import spell
from pil_lossless.models.screen.strong.flat import code_surprise
from pil_lossless.models.screen.strong.state import NEAR, SOURCES, Mixer, Scratch, State

_LOYAL_STREAK = 8  # a copy that has been right this long is not given up for a newer one
_LONGEST_STREAK = 255
_STREAK_OVER_SLICE = 4  # with less, the column's copy gives way to the slice before
_NOT_SURE, _FIRST_STILL_CONTEXT = -1, 32


class Copy(NamedTuple):
    shift: int  # how far back it lies; 0 if there is none
    streak: int


@helper
def _pixel_of(copy: Copy, words: Array, at: int) -> int:
    """W, if there is no copy."""
    return words[at - max(copy.shift, 1)]


@helper
def _is_flat(words: Array, at: int, stride: int) -> bool:
    west = words[at - 1]
    above = simd.load(words, at - stride - 1, 4) ^ west
    above |= simd.load(words, at - 2 * stride - 1, 4) ^ west
    return (simd.mask_bits(above != 0) == 0) & (words[at - 2] == west)


@helper
def _newer_copy(scratch: Scratch, places: Array, copy: Copy, at: int) -> Copy:
    """Where the longest neighbourhood last occurred; failing a copy, the second longest."""
    longest = scratch.hashes[0] >> 20 & len(places) - 1
    second = scratch.hashes[1] >> 20 & len(places) - 1
    found = choose((scratch.records[1] != 0) & (copy.streak == 0), places[second], 0)
    found = choose(scratch.records[0] != 0, places[longest], found)
    places[longest] = places[second] = at
    is_better = (copy.streak < _LOYAL_STREAK) & (found != 0) & (at - found != copy.shift)
    return Copy(at - found, widen(1)) if is_better else copy


@helper
def _judged(copy: Copy, is_right: bool, other: Copy, is_other_right: bool) -> Copy:
    """After a pixel. It changes to the other copy if that was right and has the longer streak."""
    streak = choose(is_right, min(copy.streak + 1, _LONGEST_STREAK), copy.streak >> 2)
    other_streak = min(other.streak + 1, _LONGEST_STREAK)
    if is_other_right and other_streak > streak:
        return Copy(other.shift, other_streak)
    return Copy(choose(streak > 0, copy.shift, 0), streak)


@helper
def _is_still(words: Array, at: int, stride: int, frame: int) -> bool:
    """Whether the neighbours that `_is_flat` looks at are as in the slice before."""
    changes = (words[at - 1] ^ words[at - 1 - frame]) | (words[at - 2] ^ words[at - 2 - frame])
    for up in (at - stride - 1, at - 2 * stride - 1):
        changes |= simd.mask_bits(simd.load(words, up, 4) != simd.load(words, up - frame, 4))
    return changes == 0


@helper
def _likeness(words: Array, at: int, stride: int, frame: int) -> int:
    """Which neighbours are as in the slice before, and which of them there equal the middle."""
    under, likeness = at - frame, widen(1)
    for offset in (widen(-1), -stride, 1 - stride):
        likeness = likeness << 1 | widen(words[at + offset] == words[under + offset])
    for offset in (widen(-1), -stride, widen(1), stride):
        likeness = likeness << 1 | widen(words[under] == words[under + offset])
    return likeness


@helper
def _look_around(state: State, words: Array, at: int) -> int:
    """Returns the sources that are valid, but for the copies."""
    scratch = state.scratch[0]
    for index in range(NEAR):
        scratch.near[index] = words[at + scratch.offsets[index]]
    return look_up(scratch, state.memory)


@kernel
def study_earlier_slice(state: State, words: Array) -> None:
    """Remembers each of its pixels that differs from W."""
    scratch, stride = state.scratch[0], state.width + 2 * MARGIN
    for y in range(MARGIN, MARGIN + state.height):
        for at in range(y * stride + MARGIN, (y + 1) * stride - MARGIN):
            if words[at] != words[at - 1]:
                _look_around(state, words, at)
                _newer_copy(scratch, state.places, Copy(widen(0), widen(0)), at)
                remember(scratch, state.memory, words[at])


@kernel
def code_rows(
    state: State, mixer: Mixer, words: Array, coder: Coder, start: int, stop: int
) -> Coder:
    """Rows are counted through all the slices."""
    scratch, columns, stride = state.scratch[0], state.columns, state.width + 2 * MARGIN
    frame = (MARGIN + state.height) * stride
    for y in range(start, stop):
        z = y // state.height
        copy, outcome = Copy(widen(columns[1].shift), widen(0)), 0
        for x in range(state.width):
            at, column = (y + MARGIN * (z + 1)) * stride + MARGIN + x, columns[x + 1]
            west, above = words[at - 1], Copy(widen(column.shift), widen(column.streak))
            is_flat = _is_flat(words, at, stride)
            expected, context = west, _NOT_SURE
            if z > 0 and _is_still(words, at, stride, frame):
                expected = words[at - frame]
                context = _FIRST_STILL_CONTEXT | widen(is_flat) | widen(expected == west) << 1
                context |= widen(words[at - stride + 3] == words[at - stride + 3 - frame]) << 2
                context |= widen(words[at - 4] == words[at - 4 - frame]) << 3
                context |= widen(words[at - 4 * stride] == words[at - 4 * stride - frame]) << 4
            elif is_flat and _pixel_of(copy, words, at) == _pixel_of(above, words, at) == west:
                context = widen(words[at - stride + 3] == west) | widen(words[at - 3] == west) << 1
                context |= (
                    widen(copy.shift == 0) << 2 | widen(above.shift == 0) << 3 | widen(x == 0) << 4
                )
            was_sure = context != _NOT_SURE
            if was_sure:
                coder, is_surprise = code_surprise(
                    coder, state.surprises, context, widen(words[at] != expected)
                )
                if not is_surprise:
                    words[at] = expected
                    outcome = column.outcome = 0
                    continue
            if is_decoding(coder) and is_exhausted(coder):
                return coder

            valid = _look_around(state, words, at)
            copy = _newer_copy(scratch, state.places, copy, at)
            if z > 0:
                scratch.before = words[at - frame]
                scratch.likeness = _likeness(words, at, stride, frame)
                if above.streak < _STREAK_OVER_SLICE:
                    above = Copy(frame, above.streak)
            scratch.sources[COPY] = _pixel_of(copy, words, at)
            scratch.sources[COPY_ABOVE] = _pixel_of(above, words, at)
            valid |= widen(copy.shift != 0) << COPY | widen(above.shift != 0) << COPY_ABOVE
            if was_sure:
                valid &= ~simd.mask_bits(simd.load(scratch.sources, 0, SOURCES) == expected)
            outcomes = (
                outcome | column.outcome << 2 | columns[x + 2].outcome << 4 | widen(was_sure) << 6
            )
            streaks = bit_length(copy.streak) << 4 | bit_length(above.streak)
            coder, pixel, outcome = offer(
                coder, scratch, mixer, valid, outcomes, streaks, words[at]
            )
            if outcome == MISS:
                coder, pixel = spell(coder, scratch, mixer, columns, x, pixel, words[at])
            words[at] = pixel
            remember(scratch, state.memory, pixel)

            is_right = (scratch.sources[COPY] == pixel) & (copy.shift != 0)
            is_above_right = (scratch.sources[COPY_ABOVE] == pixel) & (above.shift != 0)
            column.shift, column.streak = _judged(above, is_above_right, copy, is_right)
            copy, column.outcome = _judged(copy, is_right, above, is_above_right), outcome
    return coder
