"""Codes many pixels with one decision.

A span is as long as the row above suggests: either that row stays flat, or it goes on equalling
the match's row above. So its length is coded only when it breaks early.
"""

from pil_lossless.entropy.contexts import bit_mask
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.range_coder import Coder, code_raw_bits
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, choose, divide, widen
from pil_lossless.models.screen.light import weights
from pil_lossless.models.screen.light.canvas import Canvas, copy_pixels, matching_pixels, pixel_at
from pil_lossless.models.screen.light.decisions import NO_SYMBOL, code_symbol, decide
from pil_lossless.models.screen.light.state import Match, State

LONGEST_SPAN = 1024
#: The kinds of span: flat; flat in the match too; along the match; unchanged from the slice before.
FLAT, FLAT_IN_MATCH, MATCH, STILL = range(4)
# A break is a symbol: the bit length of its distance from the start, or how near the end it is.
_FIRST_FROM_END, _PLACES_FROM_END = 12, 4


@helper
def flat_length(canvas: Canvas, place: int, distance: int, room: int) -> int:
    """A flat span ends one pixel before a change in the row above, or at a change in the match."""
    step = canvas.step
    length = matching_pixels(canvas, place - canvas.row + step, step, room - 1)
    length += length == room - 1
    if distance:
        known = min(length, divide(distance, step)) - 1
        same = matching_pixels(canvas, place - distance + step, step, known)
        length = choose(same < known, same + 1, length)
    return length


@helper
def _code_break(
    coder: Coder, state: State, context: int, length: int, count: int
) -> tuple[Coder, int]:
    back = length - 1 - count
    symbol = choose(back < min(count, _PLACES_FROM_END), _FIRST_FROM_END + back, bit_length(count))
    slots = (weights.SPAN_BREAK + context * weights.SYMBOLS,)
    coder, symbol = code_symbol(coder, state.weights, state.cumulative, slots, NO_SYMBOL, symbol)
    if symbol >= _FIRST_FROM_END:
        return coder, max(length - 1 - (symbol - _FIRST_FROM_END), 0)
    least = 1 << symbol >> 1
    coder, rest = code_raw_bits(coder, count - least, max(symbol - 1, 0))
    return coder, min(least + rest, length - 1)


@helper
def code_span(
    coder: Coder,
    state: State,
    canvas: Canvas,
    place: int,
    x: int,
    match: Match,
    kind: int,
    length: int,
    is_flat: bool,
    is_whole: bool,
) -> tuple[Coder, int]:
    """Returns how many of the `length` pixels were as expected.

    `is_whole` says that only the row's end or LONGEST_SPAN limits the length.
    """
    distance = choose(kind >= MATCH, match.distance, canvas.row)
    count = 0 if is_decoding(coder) else matching_pixels(canvas, place, distance, length)
    by_length, up = kind << 4 | bit_length(length), place - canvas.row
    is_match_above = state.columns[x] >> 2 == match.distance
    flags = bit_mask(
        is_flat, is_match_above, pixel_at(canvas, up + 2 * canvas.step) == pixel_at(canvas, up)
    )
    slots = (
        weights.SPAN_BY_LENGTH + (by_length << 1 | widen(is_whole)),
        weights.SPAN_BY_STREAK + (kind << 7 | bit_length(match.streak) << 3 | flags),
        weights.SPAN_BY_OUTCOME + (by_length << 2 | match.outcome),
    )
    coder, breaks = decide(coder, state.weights, slots, count < length)
    if not breaks:
        count = length
    elif length > 1:
        coder, count = _code_break(coder, state, by_length, length, count)
    if is_decoding(coder):
        copy_pixels(canvas, place, distance, count)
    return coder, count
