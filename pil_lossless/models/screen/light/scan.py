"""The raster scan, for both directions. It codes whole rows if it can, else spans, else pixels."""

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.range_coder import Coder, is_exhausted
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, divide, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light import rows, spans
from pil_lossless.models.screen.light.candidates import (
    LONGEST_STREAK,
    NO_PIXEL,
    code_pixel,
    try_match,
)
from pil_lossless.models.screen.light.canvas import (
    EAST_REACH,
    Canvas,
    matching_pixels,
    pixel_at,
)
from pil_lossless.models.screen.light.hash_tables import find_keys, hash_above
from pil_lossless.models.screen.light.neighbours import (
    WW,
    N,
    W,
    are_flat,
    lane_of,
    look_above,
    look_further,
    with_west,
)
from pil_lossless.models.screen.light.state import Match, Repeat, State

# A match is followed in spans from this streak on. In a flat area a flat span may serve instead.
_STREAK_FOR_SPANS, _STREAK_FOR_SPANS_IF_FLAT = 8, 32
_STREAK_FOR_SHORTCUT = 2  # from this streak on, its pixel is tried before the hash tables
_STREAK_OVER_SLICE = 16  # from this streak on, it is not given up for the slice before


@helper
def _fits(canvas: Canvas, place: int, around: Vector, distance: int) -> bool:
    """Whether the two pixels to the west and nine above equal those `distance` before them."""
    there, step = place - distance, canvas.step
    if there < canvas.origin:
        return False
    changes = pixel_at(canvas, there - step) ^ lane_of(around, W)
    changes |= pixel_at(canvas, there - 2 * step) ^ lane_of(around, WW)
    changes |= pixel_at(canvas, there - canvas.row) ^ lane_of(around, N)
    # These three pixels rule out most distances, and spare the longer comparison.
    above, count = place - canvas.row - step, EAST_REACH + 1
    return changes == 0 and matching_pixels(canvas, above, distance, count) == count


@helper
def _best_match(
    state: State, canvas: Canvas, place: int, x: int, around: Vector, match: Match, motion: int
) -> Match:
    """Switches to the slice before, with or without the motion, if its neighbourhood fits.

    Otherwise it keeps the match. Without one, it takes that of the pixel above.
    """
    if place - canvas.origin >= canvas.slice and match.streak < _STREAK_OVER_SLICE:
        streak = max(match.streak, _STREAK_FOR_SPANS)
        if motion != 0 and _fits(canvas, place, around, motion):
            return Match(motion, streak, match.outcome)
        if _fits(canvas, place, around, canvas.slice):
            return Match(canvas.slice, streak, match.outcome)
    distance = choose(match.distance == 0, state.columns[x] >> 2, match.distance)
    return Match(distance, match.streak, match.outcome)


@helper
def _has_same_north(canvas: Canvas, place: int, around: Vector, match: Match) -> bool:
    return pixel_at(canvas, place - match.distance - canvas.row) == lane_of(around, N)


@helper
def _span_at(
    canvas: Canvas, place: int, west: int, match: Match, is_flat: bool, room: int
) -> tuple[int, int]:
    """The kind and the length of the span that starts here. The length is 0 if none does."""
    distance = match.distance
    if match.streak >= choose(is_flat, _STREAK_FOR_SPANS_IF_FLAT, _STREAK_FOR_SPANS):
        length = matching_pixels(canvas, place - canvas.row, distance, room)
        if length:
            return spans.MATCH + widen(distance == canvas.slice), length
    if is_flat and (distance == 0 or pixel_at(canvas, place - distance) == west):
        return spans.FLAT + widen(distance != 0), spans.flat_length(canvas, place, distance, room)
    return widen(spans.FLAT), widen(0)


@helper
def _code_row(
    coder: Coder, state: State, canvas: Canvas, place: int, width: int, match: Match, motion: int
) -> tuple[Coder, Match]:
    step, x = canvas.step, 0
    west, far_west = pixel_at(canvas, place - step), pixel_at(canvas, place - 2 * step)
    above, excluded = hash_above(look_above(canvas, place)), NO_PIXEL
    while x < width:
        keys = find_keys(state, above, west, far_west)
        around = with_west(above.lanes, west, far_west)
        # The next pixel's hash is begun now, while the processor waits for this one's entries.
        above = hash_above(look_further(canvas, place + step, above.lanes))
        is_flat, length = are_flat(around), 0
        if excluded == NO_PIXEL:
            match = _best_match(state, canvas, place, x, around, match, motion)
            if is_flat | (match.streak >= _STREAK_FOR_SPANS):
                room = min(width - x, spans.LONGEST_SPAN)
                kind, length = _span_at(canvas, place, west, match, is_flat, room)
        if length:
            coder, count = spans.code_span(
                coder, state, canvas, place, x, match, kind, length, is_flat, length == room
            )
            place, x = place + count * step, x + count
            streak = match.streak
            if kind >= spans.MATCH:
                west, far_west = pixel_at(canvas, place - step), pixel_at(canvas, place - 2 * step)
                streak = min(streak + count, LONGEST_STREAK)
            match = Match(match.distance, streak, choose(count > 0, 0, match.outcome))
            if count < length:
                excluded = pixel_at(canvas, place - match.distance) if kind >= spans.MATCH else west
            above = hash_above(look_above(canvas, place))
            continue
        may_try_match = excluded == NO_PIXEL and match.streak >= _STREAK_FOR_SHORTCUT
        if may_try_match and _has_same_north(canvas, place, around, match):
            coder, matched, is_right = try_match(coder, state, canvas, place, around, match)
            if is_right:
                match = Match(match.distance, match.streak + 1, widen(1))
                west, far_west, place, x = matched, west, place + step, x + 1
                continue
            excluded = matched
        coder, pixel, match = code_pixel(
            coder, state, canvas, place, x, around, keys, match, excluded
        )
        west, far_west, place, x, excluded = pixel, west, place + step, x + 1, NO_PIXEL
    return coder, match


@kernel
def code_rows(
    state: State,
    canvas: Canvas,
    motions: Array,
    coder: Coder,
    match: Match,
    repeat: Repeat,
    start: int,
    stop: int,
) -> tuple[Coder, Match, Repeat]:
    """Codes the rows from the place `start` to the place `stop`. `motions` is the header's."""
    for place in range(start, stop, canvas.row):
        if is_decoding(coder) and is_exhausted(coder):
            break
        width = divide(min(canvas.row, canvas.stop - place), canvas.step)
        coder, repeat = rows.code_repeat(coder, state, canvas, place, width, repeat)
        if repeat.source == rows.NEW:
            motion = motions[divide(place - canvas.start, canvas.slice)]
            coder, match = _code_row(coder, state, canvas, place, width, match, motion)
    return coder, match, repeat
