"""The raster scan, for both directions.

A pixel that is all but certain gets a flag. Any other is one of the candidates, or else a literal.
The scan follows two matches, one along the row and one down each column.
"""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.entropy.contexts import bit_mask, index_in
from pil_lossless.entropy.mixer import Mixer, Scratch
from pil_lossless.entropy.range_coder import Coder, is_decoding, is_exhausted
from pil_lossless.jit import helper, kernel, simd
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.models.screen.strong.candidates import (
    LITERAL,
    MATCH,
    MATCH_ABOVE,
    insert,
    look_up,
    try_candidates,
)
from pil_lossless.models.screen.strong.canvas import MARGIN
from pil_lossless.models.screen.strong.literals import code_literal
from pil_lossless.models.screen.strong.state import NEAR, SOURCES, State
from pil_lossless.models.screen.strong.surprises import code_surprise

_STREAK_TO_KEEP = 8  # a match that has been right this long is not given up for a newer one
_LONGEST_STREAK = 255
_STREAK_OVER_SLICE = 4  # with less, the column's match gives way to the slice before
_NO_FLAG, _FIRST_STILL_CONTEXT = -1, 32


class Match(NamedTuple):
    distance: int  # how far back it lies; 0 if there is none
    streak: int


@helper
def _pixel_of(match: Match, words: Array, at: int) -> int:
    """W, if there is no match."""
    return words[at - max(match.distance, 1)]


@helper
def _is_flat(words: Array, at: int, stride: int) -> bool:
    west = words[at - 1]
    above = simd.load(words, at - stride - 1, 4) ^ west
    above |= simd.load(words, at - 2 * stride - 1, 4) ^ west
    return (simd.mask_bits(above != 0) == 0) & (words[at - 2] == west)


@helper
def _newer_match(scratch: Scratch, places: Array, match: Match, at: int) -> Match:
    """Switches to where the largest neighbourhood last occurred, unless the match is doing well.

    Without any match, the second largest will do. It also records this place for both.
    """
    longest = index_in(places, scratch.hashes[0] >> 20)
    second = index_in(places, scratch.hashes[1] >> 20)
    found = choose((scratch.stats[1] != 0) & (match.streak == 0), places[second], 0)
    found = choose(scratch.stats[0] != 0, places[longest], found)
    places[longest] = places[second] = at
    is_better = (match.streak < _STREAK_TO_KEEP) & (found != 0) & (at - found != match.distance)
    return Match(at - found, widen(1)) if is_better else match


@helper
def _updated(match: Match, is_right: bool, other: Match, is_other_right: bool) -> Match:
    """The match after a pixel. The other takes its place if that was right and has done better."""
    streak = choose(is_right, min(match.streak + 1, _LONGEST_STREAK), match.streak >> 2)
    other_streak = min(other.streak + 1, _LONGEST_STREAK)
    if is_other_right and other_streak > streak:
        return Match(other.distance, other_streak)
    return Match(choose(streak > 0, match.distance, 0), streak)


@helper
def _is_still(words: Array, at: int, stride: int, slice_size: int) -> bool:
    """Whether the neighbours that `_is_flat` looks at are as in the slice before."""
    changes = words[at - 1] ^ words[at - 1 - slice_size]
    changes |= words[at - 2] ^ words[at - 2 - slice_size]
    for up in (at - stride - 1, at - 2 * stride - 1):
        changes |= simd.mask_bits(simd.load(words, up, 4) != simd.load(words, up - slice_size, 4))
    return changes == 0


@helper
def _likeness(words: Array, at: int, stride: int, slice_size: int) -> int:
    """Which neighbours are as in the slice before, and which of them there equal the middle."""
    under, likeness = at - slice_size, widen(1)
    for offset in (widen(-1), -stride, 1 - stride):
        likeness = likeness << 1 | widen(words[at + offset] == words[under + offset])
    for offset in (widen(-1), -stride, widen(1), stride):
        likeness = likeness << 1 | widen(words[under] == words[under + offset])
    return likeness


@helper
def _look_around(state: State, words: Array, at: int) -> int:
    """Reads the neighbours and the hash table. Returns the valid sources, without the matches."""
    scratch = state.scratch[0]
    for index in range(NEAR):
        scratch.near[index] = words[at + scratch.offsets[index]]
    return look_up(scratch, state.successors)


@kernel
def prime_tables(state: State, words: Array) -> None:
    """Inserts each pixel of the earlier slice that differs from its neighbour W."""
    scratch, stride = state.scratch[0], state.width + 2 * MARGIN
    for y in range(MARGIN, MARGIN + state.height):
        for at in range(y * stride + MARGIN, (y + 1) * stride - MARGIN):
            if words[at] != words[at - 1]:
                _look_around(state, words, at)
                _newer_match(scratch, state.places, Match(widen(0), widen(0)), at)
                insert(scratch, state.successors, words[at])


@kernel
def code_rows(
    state: State, mixer: Mixer, words: Array, coder: Coder, start: int, stop: int
) -> Coder:
    """Rows are counted through all the slices."""
    scratch, columns, stride = state.scratch[0], state.columns, state.width + 2 * MARGIN
    slice_size = (MARGIN + state.height) * stride
    for y in range(start, stop):
        z = y // state.height
        match, outcome = Match(widen(columns[1].distance), widen(0)), 0
        for x in range(state.width):
            at, column = (y + MARGIN * (z + 1)) * stride + MARGIN + x, columns[x + 1]
            west, above = words[at - 1], Match(widen(column.distance), widen(column.streak))
            is_flat = _is_flat(words, at, stride)
            expected, context = west, _NO_FLAG
            if z > 0 and _is_still(words, at, stride, slice_size):
                expected = words[at - slice_size]
                context = _FIRST_STILL_CONTEXT | bit_mask(
                    is_flat,
                    expected == west,
                    words[at - stride + 3] == words[at - stride + 3 - slice_size],
                    words[at - 4] == words[at - 4 - slice_size],
                    words[at - 4 * stride] == words[at - 4 * stride - slice_size],
                )
            elif is_flat and _pixel_of(match, words, at) == _pixel_of(above, words, at) == west:
                context = bit_mask(
                    words[at - stride + 3] == west,
                    words[at - 3] == west,
                    match.distance == 0,
                    above.distance == 0,
                    x == 0,
                )
            has_flag = context != _NO_FLAG
            if has_flag:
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
            match = _newer_match(scratch, state.places, match, at)
            if z > 0:
                scratch.before = words[at - slice_size]
                scratch.likeness = _likeness(words, at, stride, slice_size)
                if above.streak < _STREAK_OVER_SLICE:
                    above = Match(slice_size, above.streak)
            scratch.sources[MATCH] = _pixel_of(match, words, at)
            scratch.sources[MATCH_ABOVE] = _pixel_of(above, words, at)
            valid |= widen(match.distance != 0) << MATCH | widen(above.distance != 0) << MATCH_ABOVE
            if has_flag:
                valid &= ~simd.mask_bits(simd.load(scratch.sources, 0, SOURCES) == expected)
            outcomes = (
                outcome | column.outcome << 2 | columns[x + 2].outcome << 4 | widen(has_flag) << 6
            )
            streaks = bit_length(match.streak) << 4 | bit_length(above.streak)
            coder, pixel, outcome = try_candidates(
                coder, scratch, mixer, valid, outcomes, streaks, words[at]
            )
            if outcome == LITERAL:
                coder, pixel = code_literal(coder, scratch, mixer, columns, x, pixel, words[at])
            words[at] = pixel
            insert(scratch, state.successors, pixel)

            is_right = (scratch.sources[MATCH] == pixel) & (match.distance != 0)
            is_above_right = (scratch.sources[MATCH_ABOVE] == pixel) & (above.distance != 0)
            column.distance, column.streak = _updated(above, is_above_right, match, is_right)
            match, column.outcome = _updated(match, is_right, above, is_above_right), outcome
    return coder
