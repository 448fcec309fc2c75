"""Remembers what followed a neighbourhood, and where."""

from typing import NamedTuple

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
_RECORD = 0x3F  # of a pair's tag: its last two outcomes, then a bit for each pixel that it holds


class Around(NamedTuple):
    west: int
    far_west: int
    north: int
    north_west: int
    north_east: int
    far_north: int


class Recalled(NamedTuple):
    pair_at: int
    pair_tag: int
    record: int  # 0 if the pair is new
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
def recall(state: State, canvas: Canvas, place: int, around: Around) -> Recalled:
    up, step = place - canvas.row, canvas.step
    pair = (around.north << 32 | around.west) * HASH_FACTOR
    above = (around.north_west << 32 | around.north_east) * 0x3779B1
    above += (pixel_at(canvas, up - 2 * step) << 32 | pixel_at(canvas, up + 2 * step)) * 0x7654321
    patch = (above + (around.far_north << 32 | around.far_west) * 0x50301 + pair) * HASH_FACTOR
    pair_at = pair >> 48 & len(state.pairs) - ENTRY_WORDS
    patch_at = patch >> 49 & len(state.patches) - 1
    pair_tag, patch_tag = pair >> 24 & _LOW_WORD - _RECORD, (patch >> 41 & 0xFF | 1) << _PLACE_BITS
    record = state.pairs[pair_at + TAG] ^ pair_tag
    return Recalled(
        pair_at,
        pair_tag,
        choose(record <= _RECORD, record, 0),
        state.pairs[pair_at + LATEST] & _LOW_WORD,
        state.pairs[pair_at + FORMER] & _LOW_WORD,
        patch_at,
        patch_tag,
        (state.patches[patch_at] ^ patch_tag) >> _PLACE_BITS == 0,
    )


@helper
def shift_to_patch(state: State, canvas: Canvas, place: int, recalled: Recalled) -> int:
    """Places are kept modulo 2**24, so a stale one can give a shift of less than a pixel."""
    shift = place - state.patches[recalled.patch_at] & _PLACE_MASK
    return choose(shift < canvas.step, 0, shift)


@helper
def remember(state: State, place: int, recalled: Recalled, pixel: int) -> None:
    record, at = recalled.record, recalled.pair_at
    is_latest = (pixel == recalled.latest) & (record != 0)
    outcome = choose(is_latest, 1, choose(pixel == recalled.former, 2, 3))
    held = choose(is_latest, record & 3, choose(record == 0, 1, 3))
    state.pairs[at + TAG] = recalled.pair_tag | (record & 12 | outcome) << 2 | held
    state.pairs[at + LATEST] = pixel
    state.pairs[at + FORMER] = choose(is_latest, recalled.former, recalled.latest)
    state.patches[recalled.patch_at] = recalled.patch_tag | place & _PLACE_MASK


@kernel
def study_earlier_slice(state: State, canvas: Canvas) -> None:
    """Remembers each of its pixels that differs from the one before."""
    place, step = canvas.origin, canvas.step
    while place < canvas.start:
        west, pixel = pixel_at(canvas, place - step), pixel_at(canvas, place)
        if pixel == west:
            place += step * matching_pixels(canvas, place, step, (canvas.start - place) // step)
            continue
        around = look_around(canvas, place, west, pixel_at(canvas, place - 2 * step))
        remember(state, place, recall(state, canvas, place, around), pixel)
        place += step
