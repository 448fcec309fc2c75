"""Decodes a pixel that was none of the candidates, field by field."""

from pil_lossless.aliases import Array
from pil_lossless.codecs.superseded.light_screen_1.decisions import Slots, decide
from pil_lossless.codecs.superseded.light_screen_1.state import Around, State
from pil_lossless.codecs.superseded.light_screen_1.words import (
    FIELD_BITS,
    FIELD_MASK,
    FIELDS,
    field_of,
    slot,
)
from pil_lossless.entropy.range_coder import Coder, code_raw_bits
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, choose, widen

_FIRST_SIGN_NODE = 17
_IN_USE = 16  # in a follower's record, beside the last four times that it was right or wrong


@helper
def _within(value: int, reach: int) -> int:
    return min(max(value, -reach), reach)


@helper
def _code_error(coder: Coder, weights: Array, slots: Slots, depth: int) -> tuple[Coder, int]:
    """Its bit length in unary, its sign, its second bit, and the others raw."""
    length, more = 0, 1
    while more and length < depth:
        coder, more = decide(coder, weights, slots, length)
        length += more
    if length == 0:
        return coder, 0
    node = _FIRST_SIGN_NODE + 4 * length
    coder, is_negative = decide(coder, weights, slots, node)
    found = 1
    if length > 1:
        coder, second = decide(coder, weights, slots, node + 1 + is_negative)
        coder, rest = code_raw_bits(coder, 0, length - 2)
        found = (2 + second) << (length - 2) | rest
    return coder, choose(is_negative != 0, -found, found)


@helper
def read_literal(coder: Coder, state: State, x: int, around: Around) -> tuple[Coder, int]:
    """A field is expected to miss MED by as much as the field before it did: by the `slip`."""
    pixel = slip = surprise = 0
    earlier = 0  # how the field before was coded: not at all, by its error, or as a follower
    column = state.columns[x + 1]
    for field in range(FIELDS):
        depth = state.depths[field]
        if depth == 0:
            continue
        top = (1 << depth) - 1
        west, north = field_of(around.west, field), field_of(around.north, field)
        north_west, north_east = (
            field_of(around.north_west, field),
            field_of(around.north_east, field),
        )
        med = min(max(west + north - north_west, min(west, north)), max(west, north))
        guess = min(max(med + slip, 0), top)
        level = bit_length(
            state.errors[field] + column.errors[field] + (state.columns[x + 2].errors[field] >> 1)
        )

        at = slot(pixel, field) & (len(state.followers) - 1)
        record, follower = (
            widen(state.followers[at]) >> FIELD_BITS,
            state.followers[at] & FIELD_MASK,
        )
        is_asked, follows = (earlier != 0) & (record != 0), 0
        if is_asked:
            gap, kind = bit_length(abs(follower - guess)), field << 2 | earlier
            slots = (
                slot(record << 8 | kind, 5),
                slot(gap << 8 | level, 6),
                slot(gap << 12 | surprise << 4 | kind, 7),
                slot(pixel, 8 + field),
            )
            coder, follows = decide(coder, state.weights, slots, 0)
        if follows:
            value = follower
        else:
            busy = bit_length(
                abs(west - north_west) + abs(north - north_west) + abs(north - north_east)
            )
            texture = _within(north - guess + slip, 4) * 16 + _within(west - guess + slip, 4)
            texture = (texture * 16 + _within(north_east - north, 2)) * 4 + _within(slip, 1)
            slots = (
                slot(level << 8 | field << 2 | widen(is_asked) << 1 | widen(follower == guess), 12),
                slot(busy << 16 | surprise << 8 | field, 13),
                slot((guess << 2 | field) << 2 | min(surprise, 3), 14),
                slot(texture, 15),
            )
            coder, error = _code_error(coder, state.weights, slots, depth)
            value = (guess + error) & top

        history = choose(record != 0, (record << 1 | widen(value == follower)) & (_IN_USE - 1), 0)
        state.followers[at] = (history | _IN_USE) << FIELD_BITS | value
        size = abs(value - guess)
        state.errors[field] = column.errors[field] = (
            state.errors[field] + column.errors[field] + 2 * size + 2
        ) >> 2
        pixel |= value << (FIELD_BITS * field)
        is_alpha = (field == 0) & (state.depths[FIELDS - 1] != 0)
        slip, surprise, earlier = choose(is_alpha, 0, value - med), bit_length(size), 1 + follows
    return coder, pixel
