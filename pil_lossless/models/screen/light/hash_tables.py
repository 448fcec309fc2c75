"""Two hash tables that supply candidates.

A *pair* is the neighbours W and N. Its entry holds the last two pixels that followed them. A
*patch* is eight neighbours. Its entry holds the place where they last occurred, to start a match.
"""

from typing import NamedTuple

from pil_lossless.entropy.contexts import bit_field, index_in
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose
from pil_lossless.models.screen.light.canvas import Canvas, matching_pixels, pixel_at
from pil_lossless.models.screen.light.state import (
    ENTRY_WORDS,
    FORMER,
    HASH_FACTOR,
    LATEST,
    TAG,
    State,
)

_LOW_WORD = 0xFFFFFFFF
_PLACE_BITS = 24  # of a patch's entry; the tag is above them
_PLACE_MASK = (1 << _PLACE_BITS) - 1
# The low bits of a pair's tag: its last two outcomes, then a bit for each pixel that it holds.
_HISTORY = 0x3F


class Around(NamedTuple):
    west: int
    far_west: int
    north: int
    north_west: int
    north_east: int
    far_north: int


class Entries(NamedTuple):
    """What the two tables hold for one neighbourhood, and where."""

    pair_at: int
    pair_tag: int
    history: int  # 0 if the pair is new
    latest: int
    former: int
    patch_at: int
    patch_tag: int
    knows_patch: bool


@helper
def look_around(canvas: Canvas, place: int, west: int, far_west: int) -> Around:
    """The caller keeps the pixels to the west: it is slow to read what was just written."""
    up, step = place - canvas.row, canvas.step
    north_west, north_east = pixel_at(canvas, up - step), pixel_at(canvas, up + step)
    far_north = pixel_at(canvas, up - canvas.row)
    return Around(west, far_west, pixel_at(canvas, up), north_west, north_east, far_north)


@helper
def _two_pixels(high: int, low: int) -> int:
    return high << 32 | low


@helper
def look_up(state: State, canvas: Canvas, place: int, around: Around) -> Entries:
    up, step = place - canvas.row, canvas.step
    pair = _two_pixels(around.north, around.west) * HASH_FACTOR
    wide = _two_pixels(pixel_at(canvas, up - 2 * step), pixel_at(canvas, up + 2 * step))
    above = _two_pixels(around.north_west, around.north_east) * 0x3779B1 + wide * 0x7654321
    patch = (above + _two_pixels(around.far_north, around.far_west) * 0x50301 + pair) * HASH_FACTOR
    pair_at = pair >> 48 & len(state.pairs) - ENTRY_WORDS  # the first word of an entry
    patch_at = index_in(state.patches, patch >> 49)
    pair_tag = bit_field(pair, 24, 32) & ~_HISTORY
    patch_tag = (bit_field(patch, 41, 8) | 1) << _PLACE_BITS  # never 0, which is an empty entry's
    # If the tags are equal, they cancel and leave the history.
    history = state.pairs[pair_at + TAG] ^ pair_tag
    return Entries(
        pair_at,
        pair_tag,
        choose(history <= _HISTORY, history, 0),
        state.pairs[pair_at + LATEST] & _LOW_WORD,
        state.pairs[pair_at + FORMER] & _LOW_WORD,
        patch_at,
        patch_tag,
        (state.patches[patch_at] ^ patch_tag) >> _PLACE_BITS == 0,
    )


@helper
def distance_to_patch(state: State, canvas: Canvas, place: int, entries: Entries) -> int:
    """Places are kept modulo 2**24, so a stale one can lie less than a pixel back. That gives 0."""
    distance = (place - state.patches[entries.patch_at]) & _PLACE_MASK
    return choose(distance < canvas.step, 0, distance)


@helper
def insert(state: State, place: int, entries: Entries, pixel: int) -> None:
    """Records in both tables that `pixel` followed the neighbourhood of `entries`."""
    history, at = entries.history, entries.pair_at
    is_latest = (pixel == entries.latest) & (history != 0)
    outcome = choose(is_latest, 1, choose(pixel == entries.former, 2, 3))
    held = choose(is_latest, history & 3, choose(history == 0, 1, 3))
    state.pairs[at + TAG] = entries.pair_tag | (history & 12 | outcome) << 2 | held
    state.pairs[at + LATEST] = pixel
    state.pairs[at + FORMER] = choose(is_latest, entries.former, entries.latest)
    state.patches[entries.patch_at] = entries.patch_tag | place & _PLACE_MASK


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
        insert(state, place, look_up(state, canvas, place, around), pixel)
        place += step
