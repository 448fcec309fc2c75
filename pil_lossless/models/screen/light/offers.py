"""Codes one pixel outside a span: offers a few likely ones, and spells it out if none is right."""

import numpy as np

from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import bit_length, choose, store_word, trailing_zeros, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light import weights
from pil_lossless.models.screen.light.canvas import Canvas, pixel_at
from pil_lossless.models.screen.light.decisions import decide
from pil_lossless.models.screen.light.memory import (
    Around,
    Recalled,
    recall,
    remember,
    shift_to_patch,
)
from pil_lossless.models.screen.light.spelling import spell
from pil_lossless.models.screen.light.state import MISS, State, Trail

NO_PIXEL = -1
LONGEST_STREAK = 4095
_LOYAL_STREAK = 4  # a copy that has been right this long is not given up for a newer one
_MOST_OFFERS, _OFFERS_AMONG_MISSES = 4, 2
# The sources, in the order of their offers. ASIDE is the pixel in the slice before, or else NE.
_COPY, _LATEST, _WEST, _NORTH, _FORMER, _ASIDE = range(6)
_ALWAYS_VALID = 1 << _WEST | 1 << _NORTH | 1 << _ASIDE


@helper
def _sources(copy: int, aside: int, around: Around, recalled: Recalled) -> Vector:
    sources = simd.with_lane(simd.splat(aside, np.uint32, 8), _COPY, copy)
    sources = simd.with_lane(sources, _LATEST, recalled.latest)
    sources = simd.with_lane(sources, _WEST, around.west)
    sources = simd.with_lane(sources, _NORTH, around.north)
    return simd.with_lane(sources, _FORMER, recalled.former)


@helper
def _first_of(sources: Vector, waiting: int) -> int:
    return widen(simd.lane(sources, trailing_zeros(waiting | 1 << _ASIDE)))


@helper
def _shape(around: Around) -> int:
    west, north, north_west = around.west, around.north, around.north_west
    shape = widen(west == north) | widen(west == north_west) << 1 | widen(north == north_west) << 2
    return shape | widen(west == around.far_west) << 3 | widen(north == around.far_north) << 4


@helper
def _likeness(canvas: Canvas, before: int, around: Around) -> int:
    """How the neighbourhood of a place in the slice before resembles this one; 1 to 16."""
    west, north = pixel_at(canvas, before - canvas.step), pixel_at(canvas, before - canvas.row)
    pixel = pixel_at(canvas, before)
    likeness = widen(west == around.west) | widen(north == around.north) << 1
    return 1 + (likeness | widen(pixel == west) << 2 | widen(pixel == north) << 3)


@helper
def offer_copy(
    coder: Coder, state: State, canvas: Canvas, place: int, around: Around, trail: Trail
) -> tuple[Coder, int, int]:
    """Offers a young copy's pixel without the memory, which is slow. Returns it and the answer."""
    source = place - trail.shift
    copy = pixel_at(canvas, source)
    signs = widen(copy == around.west) | widen(copy == around.north) << 1
    signs |= widen(pixel_at(canvas, source - canvas.row + canvas.step) == around.north_east) << 2
    slots = (weights.COPY_GOES_ON + (min(trail.streak, 7) << 8 | _shape(around) << 3 | signs),)
    is_right = not is_decoding(coder) and pixel_at(canvas, place) == copy
    coder, answer = decide(coder, state.weights, slots, is_right)
    if is_decoding(coder):
        store_word(canvas.data, place, copy)
    return coder, copy, answer


@helper
def code_pixel(
    coder: Coder,
    state: State,
    canvas: Canvas,
    place: int,
    x: int,
    around: Around,
    trail: Trail,
    ruled_out: int,
) -> tuple[Coder, int, Trail]:
    """`ruled_out` is a pixel that was already refused, or NO_PIXEL."""
    actual = 0 if is_decoding(coder) else pixel_at(canvas, place)
    recalled, shift = recall(state, canvas, place, around), trail.shift
    record = recalled.record
    is_lured = recalled.knows_patch & (trail.streak < _LOYAL_STREAK)
    shift = choose(is_lured, shift_to_patch(state, canvas, place, recalled), shift)
    copy = pixel_at(canvas, place - choose(shift == 0, canvas.row, shift))

    aside, likeness, before = around.north_east, 0, place - canvas.slice
    if before >= canvas.origin:
        aside, likeness = pixel_at(canvas, before), _likeness(canvas, before, around)
    sources = _sources(copy, aside, around, recalled)
    valid = _ALWAYS_VALID | widen(shift != 0) << _COPY
    valid |= (record & 1) << _LATEST | (record >> 1 & 1) << _FORMER
    # The first offer is picked without the vector, since all else waits for it.
    pixel = choose(shift != 0, copy, choose(record != 0, recalled.latest, around.west))
    waiting, turn = valid, 0
    if ruled_out != NO_PIXEL:
        waiting, turn = valid & ~simd.mask_bits(sources == ruled_out), 1
        pixel = _first_of(sources, waiting)

    outcomes = trail.outcome | (state.columns[x] & 3) << 2 | (state.columns[x + 1] & 3) << 4
    is_hopeless = (outcomes & 15 == MISS << 2 | MISS) & (record | shift == 0)
    most = choose(is_hopeless, _OFFERS_AMONG_MISSES, _MOST_OFFERS)
    shape = _shape(around)
    of_copy = min(bit_length(trail.streak), 7) << 7 | widen(recalled.knows_patch) << 6 | outcomes
    is_right = 0
    while waiting and turn < most:
        agree, late = simd.mask_bits(sources == pixel) & valid, min(turn, 2)
        is_late = widen(turn > 0)
        slots = (
            weights.OFFER_BY_SHAPE + (is_late << 11 | shape << 6 | agree),
            weights.OFFER_BY_STREAK + (late << 11 | of_copy << 1 | agree & 1),
            weights.OFFER_BY_RECORD + (is_late << 9 | record >> 2 << 5 | agree & 31),
            weights.OFFER_BY_SLICE + (late << 6 | likeness << 1 | agree >> _ASIDE),
        )
        coder, is_right = decide(coder, state.weights, slots, pixel == actual)
        waiting, turn = waiting & ~agree, turn + 1
        if is_right:
            break
        pixel = _first_of(sources, waiting)
    outcome = min(turn, 2)
    if not is_right:
        model, has_model = choose(shift != 0, copy, aside), (shift | likeness) != 0
        coder, pixel = spell(coder, state, canvas.step, x, around, model, has_model, actual)
        outcome = MISS
    if is_decoding(coder):
        store_word(canvas.data, place, pixel)
    remember(state, place, recalled, pixel)

    was_copied = (shift != 0) & (copy == pixel)
    streak = choose(was_copied, min(trail.streak + 1, LONGEST_STREAK), min(trail.streak >> 2, 3))
    shift = choose(streak > 0, shift, 0)
    state.columns[x] = shift << 2 | outcome
    return coder, pixel, Trail(shift, streak, outcome)
