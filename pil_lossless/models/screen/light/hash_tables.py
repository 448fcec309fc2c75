"""Two hash tables that supply candidates.

A *pair* is the neighbours W and N. Its entry holds the last two pixels that followed them. A
*patch* is eight neighbours. Its entry holds the place where they last occurred, to start a match.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.entropy.contexts import bit_field, index_in
from pil_lossless.jit import helper, kernel, simd
from pil_lossless.jit.bits import choose, widen
from pil_lossless.jit.hints import prefetch
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light.canvas import Canvas, matching_pixels, pixel_at
from pil_lossless.models.screen.light.neighbours import N, lane_of, look_above
from pil_lossless.models.screen.light.state import (
    ENTRY_WORDS,
    FORMER,
    HASH_FACTOR,
    HISTORY,
    LATEST,
    TAG,
    State,
)

# A patch's hash is a sum of words, each of two neighbours and multiplied by one of these.
_PATCH_FACTORS = np.array(
    [factor * HASH_FACTOR % 2**64 for factor in (HASH_FACTOR, 0x50301, 0x3779B1, 0x7654321)],
    np.uint64,
).view(np.int64)
_PLACE_BITS = 24  # of a patch's entry; the tag is above them
_PLACE_MASK = (1 << _PLACE_BITS) - 1
#: A pair's history has a bit for each pixel that it holds, and its last two outcomes. These lie
#: where the contexts of candidates need them. A new pair's history is 0.
HOLDS_LATEST, HOLDS_FORMER, OUTCOMES = 1 << 1, 1 << 4, 15 << 5
HOLDS_BOTH = HOLDS_LATEST | HOLDS_FORMER


def _next_history(index: int) -> int:
    """The index is a history. The bit below each HOLDS bit says whether that pixel has followed."""
    history, equal = index & (OUTCOMES | HOLDS_BOTH), index << 1
    if equal & history & HOLDS_LATEST:
        outcome, held = 1, history & HOLDS_BOTH
    else:
        outcome, held = 2 if equal & HOLDS_FORMER else 3, HOLDS_BOTH if history else HOLDS_LATEST
    return ((history & OUTCOMES) << 2 | outcome << 5) & OUTCOMES | held


_NEXT_HISTORY = np.array([_next_history(index) for index in range(512)], np.uint16)


class Above(NamedTuple):
    """The neighbours in the rows above, and their part of the patch's hash."""

    lanes: Vector
    hash: int


class Keys(NamedTuple):
    patch: int
    pair: int


@helper
def hash_above(lanes: Vector) -> Above:
    words = simd.reinterpret(lanes, np.int64)
    return Above(lanes, simd.total(words * simd.load(_PATCH_FACTORS, 0, 4)))


@helper
def _patch_at(state: State, keys: Keys) -> int:
    return index_in(state.patches, keys.patch >> 49)


@helper
def _pair_at(state: State, keys: Keys) -> int:
    """The first word of an entry."""
    return keys.pair >> 48 & len(state.pairs) - ENTRY_WORDS


@helper
def find_keys(state: State, above: Above, west: int, far_west: int) -> Keys:
    """Completes the hashes, and starts to fetch their entries."""
    keys = Keys(
        above.hash + far_west * _PATCH_FACTORS[1] + west * _PATCH_FACTORS[0],
        (lane_of(above.lanes, N) << 32 | west) * HASH_FACTOR,
    )
    prefetch(state.patches, _patch_at(state, keys))
    prefetch(state.pairs, _pair_at(state, keys))
    return keys


@helper
def visit_pair(state: State, keys: Keys) -> int:
    """Where the pair's entry starts. If another pair had that entry, its history is cleared."""
    pairs, at, tag = state.pairs, _pair_at(state, keys), bit_field(keys.pair, 30, 26)
    pairs[at + HISTORY] = choose(pairs[at + TAG] == tag, pairs[at + HISTORY], 0)
    pairs[at + TAG] = tag
    return at


@helper
def add_to_pair(state: State, at: int, pixel: int, equal: int) -> None:
    """Records that `pixel` followed the pair. `equal` has the HOLDS bit of each that it equals."""
    pairs, history = state.pairs, widen(state.pairs[at + HISTORY])
    former = choose(equal & history & HOLDS_LATEST != 0, pairs[at + FORMER], pairs[at + LATEST])
    pairs[at + HISTORY] = _NEXT_HISTORY[history | (equal & HOLDS_BOTH) >> 1]
    pairs[at + LATEST], pairs[at + FORMER] = pixel, former


@helper
def visit_patch(state: State, keys: Keys, place: int) -> tuple[bool, int]:
    """Records this place for its patch. Returns whether it was known, and how far back it lay.

    Places are kept modulo 2**24, so a stale one can lie less than a pixel back.
    """
    at = _patch_at(state, keys)
    tag = (bit_field(keys.patch, 41, 8) | 1) << _PLACE_BITS  # never 0, which is an empty entry's
    entry, state.patches[at] = state.patches[at], tag | place & _PLACE_MASK
    return (entry ^ tag) >> _PLACE_BITS == 0, (place - entry) & _PLACE_MASK


@kernel
def prime_tables(state: State, canvas: Canvas) -> None:
    """Inserts each pixel of the earlier slice that differs from its neighbour W."""
    place, step = canvas.origin, canvas.step
    while place < canvas.start:
        west, pixel = pixel_at(canvas, place - step), pixel_at(canvas, place)
        if pixel == west:
            place += step * matching_pixels(canvas, place, step, (canvas.start - place) // step)
            continue
        keys = find_keys(
            state, hash_above(look_above(canvas, place)), west, pixel_at(canvas, place - 2 * step)
        )
        visit_patch(state, keys, place)
        at = visit_pair(state, keys)
        is_latest, is_former = pixel == state.pairs[at + LATEST], pixel == state.pairs[at + FORMER]
        add_to_pair(state, at, pixel, HOLDS_LATEST * is_latest | HOLDS_FORMER * is_former)
        place += step
