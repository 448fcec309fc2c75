"""Two hash tables that supply candidates.

A *pair* is the neighbours W and N. Its entry holds the last two pixels that followed them. A
*patch* is eight neighbours. Its entry holds the place where they last occurred, to start a match.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.entropy.contexts import bit_field, index_in
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, widen
from pil_lossless.models.screen.light.canvas import Canvas, matching_pixels, pixel_at
from pil_lossless.models.screen.light.neighbours import Around, look_around
from pil_lossless.models.screen.light.state import (
    ENTRY_WORDS,
    FORMER,
    HASH_FACTOR,
    LATEST,
    TAG,
    State,
)

_HASH_FACTOR_SQUARED = (HASH_FACTOR**2 + 2**63) % 2**64 - 2**63  # as an int64
_PLACE_BITS = 24  # of a patch's entry; the tag is above them
_PLACE_MASK = (1 << _PLACE_BITS) - 1
# The low bits of a pair's tag: its last two outcomes, then a bit for each pixel that it holds.
_HISTORY = 0x3F


class Pair(NamedTuple):
    """What the table holds for one pair, and where."""

    at: int
    tag: int
    history: int  # 0 if the pair is new
    latest: int
    former: int


def _next_history(history: int, is_former: int, is_latest: int) -> int:
    if is_latest:
        return (history & 12 | 1) << 2 | history & 3
    return (history & 12 | (2 if is_former else 3)) << 2 | (3 if history else 1)


_NEXT_HISTORY = np.array(
    [_next_history(*case) for case in np.ndindex(_HISTORY + 1, 2, 2)], np.uint8
)


@helper
def _two_pixels(high: int, low: int) -> int:
    return high << 32 | low


@helper
def find_pair(state: State, around: Around) -> Pair:
    key = _two_pixels(around.north, around.west) * HASH_FACTOR
    at = key >> 48 & len(state.pairs) - ENTRY_WORDS  # the first word of an entry
    tag = bit_field(key, 24, 32) & ~_HISTORY
    history = state.pairs[at + TAG] ^ tag  # if the tags are equal, they cancel and leave this
    latest, former = widen(state.pairs[at + LATEST]), widen(state.pairs[at + FORMER])
    return Pair(at, tag, choose(history <= _HISTORY, history, 0), latest, former)


@helper
def add_to_pair(state: State, pair: Pair, pixel: int) -> None:
    """Records that `pixel` followed the pair."""
    is_latest = (pixel == pair.latest) & (pair.history != 0)
    history = _NEXT_HISTORY[4 * pair.history + 2 * (pixel == pair.former) + is_latest]
    state.pairs[pair.at + TAG] = pair.tag | history
    state.pairs[pair.at + LATEST] = pixel
    state.pairs[pair.at + FORMER] = choose(is_latest, pair.former, pair.latest)


@helper
def visit_patch(state: State, canvas: Canvas, place: int, around: Around) -> tuple[bool, int]:
    """Records this place for its patch. Returns whether it was known, and how far back it lay.

    Places are kept modulo 2**24, so a stale one can lie less than a pixel back.
    """
    up, step = place - canvas.row, canvas.step
    wide = _two_pixels(pixel_at(canvas, up - 2 * step), pixel_at(canvas, up + 2 * step))
    key = _two_pixels(around.north_west, around.north_east) * 0x3779B1 + wide * 0x7654321
    key += _two_pixels(around.far_north, around.far_west) * 0x50301
    # This adds the pair's hash and multiplies again, in fewer steps from W, which is known last.
    key = key * HASH_FACTOR + _two_pixels(around.north, around.west) * _HASH_FACTOR_SQUARED
    at = index_in(state.patches, key >> 49)
    tag = (bit_field(key, 41, 8) | 1) << _PLACE_BITS  # never 0, which is an empty entry's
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
        around = look_around(canvas, place, west, pixel_at(canvas, place - 2 * step))
        visit_patch(state, canvas, place, around)
        add_to_pair(state, find_pair(state, around), pixel)
        place += step
