"""Codes the value of one channel, given guesses at it.

A value is expected in the middle of a *bin* of 16. If that is likely enough, one decision says
whether it is exactly right. Else one says whether it is in another bin, a symbol says which, and
a symbol gives its place in the bin. Six guesses vote on the symbols, each through a learnt profile
that slides along with it.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.models.screen.light import weights
from pil_lossless.models.screen.light.decisions import NO_SYMBOL, code_symbol, decide
from pil_lossless.models.screen.light.state import State
from pil_lossless.models.screen.light.weights import FINE_WEIGHTS, PROFILE, SYMBOLS

_MIDDLE = SYMBOLS // 2
# Where a bin starts in a profile, by its distance from the guess, modulo 256.
_SLIDES = (np.arange(256).astype(np.int8).clip(-32, 16) + 32).astype(np.uint8)


class Guesses(NamedTuple):
    """Their values, or where their profiles start."""

    med: int  # MED, moved by as much as it missed the channel before
    twin: int  # from the neighbour that is most like this pixel so far
    line: int  # from a line through W and N, against the channel before
    latest: int  # what last followed the earlier channels
    former: int  # and before that
    copy: int


class Clues(NamedTuple):
    """How far the guesses can be trusted. Sizes come from `size_of`."""

    role: int
    level: int  # the size of the errors nearby
    busy: int  # the size of the steps between the neighbours
    surprise: int  # the size of the error in the channel before
    was_exact: int  # in the channel before: 1 if so, 2 if not, 0 without one
    twin_doubt: int
    line_doubt: int
    record: int  # of the followers
    has_copy: bool
    is_trusted: bool  # whether `latest` is expected rather than `med`
    is_asked: bool  # whether the expected value gets a decision of its own


@helper
def size_of(value: int) -> int:
    return min(bit_length(abs(value)), 7)


@helper
def _profiles(clues: Clues) -> Guesses:
    role = clues.role
    return Guesses(
        weights.AROUND_MED + PROFILE * (role << 4 | clues.level << 1 | widen(clues.is_asked)),
        weights.AROUND_TWIN + PROFILE * (role << 3 | clues.twin_doubt),
        weights.AROUND_LINE + PROFILE * (role << 3 | clues.line_doubt),
        weights.AROUND_LATEST + PROFILE * (role << 4 | clues.record & 15),
        weights.AROUND_FORMER + PROFILE * (role << 4 | clues.record & 15),
        weights.AROUND_COPY + PROFILE * (role << 1 | widen(clues.has_copy)),
    )


@helper
def _votes_on_bins(guesses: Guesses, clues: Clues, phase: int) -> tuple[int, ...]:
    """Bins start at `phase` plus a multiple of 16."""
    profiles, middle = _profiles(clues), FINE_WEIGHTS + SYMBOLS
    by_value = weights.BY_VALUE + clues.role * weights.VALUE_PROFILE
    return (
        profiles.med + middle - (guesses.med - phase >> 4 & 15),
        profiles.twin + middle - (guesses.twin - phase >> 4 & 15),
        profiles.line + middle - (guesses.line - phase >> 4 & 15),
        profiles.latest + middle - (guesses.latest - phase >> 4 & 15),
        profiles.former + middle - (guesses.former - phase >> 4 & 15),
        profiles.copy + middle - (guesses.copy - phase >> 4 & 15),
        by_value + weights.FINE_VALUES + phase * SYMBOLS,
    )


@helper
def _votes_in_bin(guesses: Guesses, clues: Clues, first: int) -> tuple[int, ...]:
    profiles = _profiles(clues)
    return (
        profiles.med + _SLIDES[first - guesses.med & 255],
        profiles.twin + _SLIDES[first - guesses.twin & 255],
        profiles.line + _SLIDES[first - guesses.line & 255],
        profiles.latest + _SLIDES[first - guesses.latest & 255],
        profiles.former + _SLIDES[first - guesses.former & 255],
        profiles.copy + _SLIDES[first - guesses.copy & 255],
        weights.BY_VALUE + clues.role * weights.VALUE_PROFILE + first,
    )


@helper
def code_value(
    coder: Coder, state: State, guesses: Guesses, clues: Clues, value: int
) -> tuple[Coder, int, bool]:
    """Also returns whether the first decision settled it."""
    role, expected = clues.role, choose(clues.is_trusted, guesses.latest, guesses.med)
    gap = size_of(guesses.latest - guesses.med)
    by_gap = role << 7 | clues.level << 4 | gap << 1 | widen(clues.is_trusted)
    by_surprise = role << 6 | clues.surprise << 3 | clues.busy
    if clues.is_asked:
        accord = widen(expected == guesses.twin) | widen(expected == guesses.line) << 1
        exact_slots = (
            weights.EXACT_BY_RECORD + (clues.was_exact << 8 | role << 6 | clues.record),
            weights.EXACT_BY_GAP + by_gap,
            weights.EXACT_BY_SURPRISE + (by_surprise << 2 | accord),
        )
        coder, is_exact = decide(coder, state.weights, exact_slots, value == expected)
        if is_exact:
            return coder, expected, True

    discord = size_of(abs(guesses.twin - expected) | abs(guesses.line - expected))
    far_slots = (
        weights.FAR_BY_GAP + by_gap,
        weights.FAR_BY_SURPRISE + by_surprise,
        weights.FAR_BY_DISCORD + (role << 6 | clues.twin_doubt << 3 | discord),
        weights.FAR_BY_VALUE + (role << 4 | expected >> 4),
    )
    first, excluded = expected - _MIDDLE & 255, choose(clues.is_asked, _MIDDLE, NO_SYMBOL)
    coder, is_far = decide(coder, state.weights, far_slots, value - first & 255 >= SYMBOLS)
    if is_far:
        phase = first & 15
        votes, number = _votes_on_bins(guesses, clues, phase), value - phase >> 4 & 15
        coder, number = code_symbol(coder, state.weights, state.edges, votes, first >> 4, number)
        first, excluded = number << 4 | phase, NO_SYMBOL
    votes, number = _votes_in_bin(guesses, clues, first), value - first & 15
    coder, number = code_symbol(coder, state.weights, state.edges, votes, excluded, number)
    return coder, first + number & 255, False
