"""The walk over a tile, for both directions: a flat pixel, else offers, else the fallback.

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


@kernel
def code_rows(
    state: State, mixer: Mixer, words: Array, coder: Coder, start: int, stop: int
) -> Coder:
    scratch, columns, stride = state.scratch[0], state.columns, state.width + 2 * MARGIN
    for y in range(start, stop):
        copy, outcome = Copy(widen(columns[1].shift), widen(0)), 0
        for x in range(state.width):
            at, column = (y + MARGIN) * stride + MARGIN + x, columns[x + 1]
            west, above = words[at - 1], Copy(widen(column.shift), widen(column.streak))
            is_flat = _is_flat(words, at, stride)
            is_flat &= (_pixel_of(copy, words, at) == west) & (_pixel_of(above, words, at) == west)
            if is_flat:
                context = widen(words[at - stride + 3] == west) | widen(words[at - 3] == west) << 1
                context |= (
                    widen(copy.shift == 0) << 2 | widen(above.shift == 0) << 3 | widen(x == 0) << 4
                )
                coder, is_surprise = code_surprise(
                    coder, state.surprises, context, widen(words[at] != west)
                )
                if not is_surprise:
                    words[at] = west
                    outcome = column.outcome = 0
                    continue
            if is_decoding(coder) and is_exhausted(coder):
                return coder

            for index in range(NEAR):
                scratch.near[index] = words[at + scratch.offsets[index]]
            valid = look_up(scratch, state.memory)
            copy = _newer_copy(scratch, state.places, copy, at)
            scratch.sources[COPY] = _pixel_of(copy, words, at)
            scratch.sources[COPY_ABOVE] = _pixel_of(above, words, at)
            valid |= widen(copy.shift != 0) << COPY | widen(above.shift != 0) << COPY_ABOVE
            if is_flat:
                valid &= ~simd.mask_bits(simd.load(scratch.sources, 0, SOURCES) == west)
            outcomes = (
                outcome | column.outcome << 2 | columns[x + 2].outcome << 4 | widen(is_flat) << 6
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
