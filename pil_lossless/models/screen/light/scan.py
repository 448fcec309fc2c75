"""The walk over the slices, for both directions: by rows, else by spans, else by pixels."""

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.range_coder import Coder, is_exhausted
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, divide, widen
from pil_lossless.models.screen.light import rows, spans
from pil_lossless.models.screen.light.canvas import STILL_PIXELS, Canvas, matching_pixels, pixel_at
from pil_lossless.models.screen.light.memory import Around, look_around
from pil_lossless.models.screen.light.offers import LONGEST_STREAK, NO_PIXEL, code_pixel, offer_copy
from pil_lossless.models.screen.light.state import Repeat, State, Trail

# The streak from which a copy is followed in spans; longer where flatness is a rival.
_SURE_STREAK, _SURE_STREAK_IF_FLAT = 8, 32
_LIKELY_STREAK = 2  # from which its pixel is offered before the memory is asked
_STEADFAST_STREAK = 16  # from which a copy is not given up for the slice before


@helper
def _fits(canvas: Canvas, place: int, around: Around, shift: int) -> bool:
    """Whether the two pixels to the west and nine above equal those `shift` before them."""
    there, step = place - shift, canvas.step
    if there < canvas.origin:
        return False
    changes = pixel_at(canvas, there - step) ^ around.west
    changes |= pixel_at(canvas, there - 2 * step) ^ around.far_west
    changes |= pixel_at(canvas, there - canvas.row) ^ around.north  # mostly settles it
    above, count = place - canvas.row - step, STILL_PIXELS + 1
    return changes == 0 and matching_pixels(canvas, above, shift, count) == count


@helper
def _best_trail(
    state: State, canvas: Canvas, place: int, x: int, around: Around, trail: Trail, motion: int
) -> Trail:
    """Takes up the slice before, moved or still, if it fits; failing all, the copy from above."""
    if place - canvas.origin >= canvas.slice and trail.streak < _STEADFAST_STREAK:
        streak = max(trail.streak, _SURE_STREAK)
        if motion != 0 and _fits(canvas, place, around, motion):
            return Trail(motion, streak, trail.outcome)
        if _fits(canvas, place, around, canvas.slice):
            return Trail(canvas.slice, streak, trail.outcome)
    shift = choose(trail.shift == 0, state.columns[x] >> 2, trail.shift)
    return Trail(shift, trail.streak, trail.outcome)


@helper
def _is_flat(around: Around) -> bool:
    west = around.west
    above = (west ^ around.north) | (west ^ around.north_west) | (west ^ around.north_east)
    return above | (west ^ around.far_west) == 0


@helper
def _has_same_north(canvas: Canvas, place: int, around: Around, trail: Trail) -> bool:
    return pixel_at(canvas, place - trail.shift - canvas.row) == around.north


@helper
def _span_at(
    canvas: Canvas, place: int, west: int, trail: Trail, is_flat: bool, room: int
) -> tuple[int, int]:
    """Its kind and its length, which is 0 if there is none."""
    shift = trail.shift
    if trail.streak >= choose(is_flat, _SURE_STREAK_IF_FLAT, _SURE_STREAK):
        length = matching_pixels(canvas, place - canvas.row, shift, room)
        if length:
            return spans.COPY + widen(shift == canvas.slice), length
    if is_flat and (shift == 0 or pixel_at(canvas, place - shift) == west):
        return spans.FLAT + widen(shift != 0), spans.flat_length(canvas, place, shift, room)
    return widen(spans.FLAT), widen(0)


@helper
def _code_row(
    coder: Coder, state: State, canvas: Canvas, place: int, width: int, trail: Trail, motion: int
) -> tuple[Coder, Trail]:
    step, x = canvas.step, 0
    west, far_west = pixel_at(canvas, place - step), pixel_at(canvas, place - 2 * step)
    while x < width:
        around = look_around(canvas, place, west, far_west)
        trail = _best_trail(state, canvas, place, x, around, trail, motion)
        room, is_flat, ruled_out = min(width - x, spans.LONGEST_SPAN), _is_flat(around), NO_PIXEL
        kind, length = _span_at(canvas, place, west, trail, is_flat, room)
        if length:
            coder, count = spans.code_span(
                coder, state, canvas, place, x, trail, kind, length, is_flat, length == room
            )
            place, x = place + count * step, x + count
            streak = trail.streak
            if kind >= spans.COPY:
                west, far_west = pixel_at(canvas, place - step), pixel_at(canvas, place - 2 * step)
                streak = min(streak + count, LONGEST_STREAK)
            trail = Trail(trail.shift, streak, choose(count > 0, 0, trail.outcome))
            if count == length:
                continue
            ruled_out = pixel_at(canvas, place - trail.shift) if kind >= spans.COPY else west
            around = look_around(canvas, place, west, far_west)
        elif trail.streak >= _LIKELY_STREAK and _has_same_north(canvas, place, around, trail):
            coder, copy, is_right = offer_copy(coder, state, canvas, place, around, trail)
            if is_right:
                trail = Trail(trail.shift, trail.streak + 1, widen(1))
                west, far_west, place, x = copy, west, place + step, x + 1
                continue
            ruled_out = copy
        coder, pixel, trail = code_pixel(coder, state, canvas, place, x, around, trail, ruled_out)
        west, far_west, place, x = pixel, west, place + step, x + 1
    return coder, trail


@kernel
def code_rows(
    state: State,
    canvas: Canvas,
    motions: Array,
    coder: Coder,
    trail: Trail,
    repeat: Repeat,
    start: int,
    stop: int,
) -> tuple[Coder, Trail, Repeat]:
    """`motions` has for each slice the shift to where much of it lay in the one before, or 0."""
    for place in range(start, stop, canvas.row):
        if is_decoding(coder) and is_exhausted(coder):
            break
        width = divide(min(canvas.row, canvas.stop - place), canvas.step)
        coder, repeat = rows.code_repeat(coder, state, canvas, place, width, repeat)
        if repeat.source == rows.NEW:
            motion = motions[divide(place - canvas.start, canvas.slice)]
            coder, trail = _code_row(coder, state, canvas, place, width, trail, motion)
    return coder, trail, repeat
