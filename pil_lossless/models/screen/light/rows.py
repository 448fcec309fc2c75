"""Codes a whole row as a repeat of an earlier one: unchanged, scrolled, tiled or mirrored."""

from pil_lossless.entropy.contexts import index_in
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.range_coder import Coder, code_raw_bits
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, divide, load_word, widen
from pil_lossless.models.screen.light import weights
from pil_lossless.models.screen.light.canvas import Canvas, copy_pixels, matching_pixels
from pil_lossless.models.screen.light.decisions import NO_SYMBOL, code_symbol
from pil_lossless.models.screen.light.state import HASH_FACTOR, Repeat, State

#: Where a row comes from. ONWARD is the row after the last one's source, MIRRORED the row before.
NEW, UNCHANGED, ONWARD, MIRRORED, ABOVE, ELSEWHERE = range(6)
_MOST_DISTANCE_BITS = 20
_CHANGES_WORTH_A_DISTANCE = 8


@helper
def _distance_of(canvas: Canvas, source: int, last: Repeat) -> int:
    return (widen(0), canvas.slice, last.distance, last.distance + 2 * canvas.row, canvas.row)[
        source
    ]


@helper
def _repeats(canvas: Canvas, place: int, distance: int, width: int) -> bool:
    is_inside = 0 < distance <= place - canvas.origin
    return is_inside and matching_pixels(canvas, place, distance, width) == width


@helper
def _find_source(state: State, canvas: Canvas, place: int, width: int, last: Repeat) -> Repeat:
    """The encoder's search. It tries the cheap sources, then the last row with the same hash."""
    for source in range(UNCHANGED, ELSEWHERE):
        if _repeats(canvas, place, _distance_of(canvas, source, last), width):
            return Repeat(source, _distance_of(canvas, source, last))
    key = changed_words = 0
    for at in range(place, place + width * canvas.step - 7, 8):
        word = load_word(canvas.data, at)
        key = (key ^ key >> 32) * HASH_FACTOR + word
        changed_words += word != load_word(canvas.data, at - canvas.row)
    slot = index_in(state.rows, key * HASH_FACTOR >> 48)
    distance, state.rows[slot] = place - state.rows[slot], place
    is_worth = (
        changed_words >= _CHANGES_WORTH_A_DISTANCE and distance < canvas.row << _MOST_DISTANCE_BITS
    )
    is_found = is_worth and _repeats(canvas, place, distance, width)
    return Repeat(widen(ELSEWHERE if is_found else NEW), distance)


@helper
def code_repeat(
    coder: Coder, state: State, canvas: Canvas, place: int, width: int, last: Repeat
) -> tuple[Coder, Repeat]:
    """Codes the row's source. If that is NEW, the caller must code the row's pixels."""
    source, distance = (
        last if is_decoding(coder) else _find_source(state, canvas, place, width, last)
    )
    has_slice = widen(place - canvas.origin >= canvas.slice)
    slots = (weights.ROW_SOURCE + (last.source << 1 | has_slice) * weights.SYMBOLS,)
    coder, source = code_symbol(coder, state.weights, state.cumulative, slots, NO_SYMBOL, source)
    if source >= ELSEWHERE:
        bits = min(bit_length(divide(place - canvas.start, canvas.row)), _MOST_DISTANCE_BITS)
        coder, rows_back = code_raw_bits(coder, divide(distance, canvas.row), bits)
        distance = rows_back * canvas.row
    else:
        distance = _distance_of(canvas, source, last)
    if not 0 < distance <= place - canvas.origin:  # a new row, or a damaged stream
        return coder, Repeat(widen(NEW), last.distance)
    if is_decoding(coder):
        copy_pixels(canvas, place, distance, width)
    return coder, Repeat(min(source, ELSEWHERE), distance)
