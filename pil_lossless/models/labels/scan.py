"""The raster scan, for both directions and both models.

Inside a region, one decision codes a whole span. Near a border, the neighbours' labels are tried
in turn, and then recent ones. A label that is none of these candidates is coded as a literal.
"""

from typing import Any, NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.entropy.contexts import bit_field
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.range_coder import Coder, is_exhausted
from pil_lossless.entropy.uniform import code_uniform
from pil_lossless.jit import helper, kernel, simd
from pil_lossless.jit.bits import bit_length, choose, divide, trailing_zeros, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.labels.decisions import Candidate, code_candidate, decide, slot
from pil_lossless.models.labels.state import (
    EARLIER_SLICES,
    MARGIN_COLUMNS,
    MARGIN_ROWS,
    RECENT,
    SOURCES,
    State,
    Volume,
)

_LONGEST_SPAN = 4096
_MOST_CANDIDATES = 16
_BEFORE_BITS = -1 << 32
_ALL_RECENT = (1 << RECENT) - 1
# The kinds of context that are coded here. Those of the light model are below 64.
_SPAN_BY_LENGTH, _SPAN_BY_LABEL, _BY_PREFIX, _BY_NEXT, _BY_WEST = range(64, 69)

_join_16 = simd.shuffler(range(16))
_join_32 = simd.shuffler(range(32))


class Position(NamedTuple):
    at: int
    x: int
    y: int
    z: int


@helper
def _neighbours(labels: Array, first: int, second: int, step: int) -> Vector:
    """Eight labels from `first`, and eight each from `second` and two steps on from there."""
    upper = _join_16(simd.load(labels, first, 8), simd.load(labels, second, 8))
    lower = _join_16(simd.load(labels, second + step, 8), simd.load(labels, second + 2 * step, 8))
    return _join_32(upper, lower)


@helper
def _span_length(volume: Volume, at: int, room: int) -> int:
    """How far the row above has W's label, with no border near in the slice before."""
    labels, up, before = volume.labels, at - volume.row, at - volume.slice
    label, under = widen(labels[at - 1]), widen(labels[before - 1])
    others = (label ^ labels[at - 2]) | (label ^ labels[up - 1]) | (label ^ labels[up])
    if others | (label ^ labels[up - volume.row]):
        return widen(0)
    for done in range(0, room, 16):
        changes = simd.load(labels, up + done + 1, 16) ^ label
        changes |= simd.load(labels, up + done + 2, 16) ^ label
        changes |= simd.load(labels, before + done, 16) ^ under
        changes |= simd.load(labels, before + done + 1, 16) ^ under
        changes |= simd.load(labels, before + volume.row + done, 16) ^ under
        stops = simd.mask_bits(changes != 0)
        if stops:
            return min(done + trailing_zeros(stops), room)
    return room


@helper
def _run_length(labels: Array, at: int, label: int, most: int) -> int:
    """How many pixels from `at` on have this label."""
    for done in range(0, most, 16):
        others = simd.mask_bits(simd.load(labels, at + done, 16) != label)
        if others:
            return min(done + trailing_zeros(others), most)
    return most


@helper
def _code_span(
    coder: Coder, weights: Array, volume: Volume, at: int, length: int, is_whole: bool
) -> tuple[Coder, int]:
    """Returns how many of the `length` pixels have W's label."""
    labels, size = volume.labels, bit_length(length)
    label = labels[at - 1]
    count = 0 if is_decoding(coder) else _run_length(labels, at, label, length)
    by_length = size << 2 | widen(labels[at - volume.slice - 1] == label) << 1 | widen(is_whole)
    slots = (
        slot(weights, _SPAN_BY_LENGTH, by_length),
        slot(weights, _SPAN_BY_LABEL, label << 3 | size >> 1),
    )
    coder, breaks = decide(coder, weights, slots, count < length)
    if breaks:
        coder, count = code_uniform(coder, count, length)
    else:
        count = length
    if is_decoding(coder):
        for index in range(at, at + count):
            labels[index] = label
    return coder, count


@helper
def _bit_context(label: int, prefix: int, bit: int) -> int:
    """A context: the bit's number, and the label's bit if it has the same bits above."""
    return bit << 2 | choose(label >> bit + 1 == prefix, 1 + (label >> bit & 1), 0)


@helper
def _code_literal(
    coder: Coder, state: State, bits: int, west: int, actual: int
) -> tuple[Coder, int]:
    """Codes a label from its top bit down.

    One context is the highest label so far plus 1, as objects are often numbered as they appear.
    """
    weights, highest, label = state.weights, widen(state.recent[RECENT]), 0
    for bit in range(bits - 1, -1, -1):
        slots = (
            slot(weights, _BY_PREFIX, label << 4 | bit),
            slot(weights, _BY_NEXT, _bit_context(highest + 1, label, bit)),
            slot(weights, _BY_WEST, _bit_context(west, label, bit)),
        )
        coder, is_set = decide(coder, weights, slots, bit_field(actual, bit, 1) == 1)
        label = label << 1 | is_set
    state.recent[RECENT] = max(highest, label)
    return coder, label


@helper
def _move_to_front(recent: Array, label: int) -> None:
    rank = min(trailing_zeros(simd.mask_bits(simd.load(recent, 0, 16) == label)), RECENT - 1)
    moved = label
    for index in range(rank + 1):
        recent[index], moved = moved, widen(recent[index])


@helper
def _code_label(
    model: Any, coder: Coder, state: State, volume: Volume, position: Position, broke_span: bool
) -> tuple[Coder, int]:
    labels, row, (at, x, y, z) = volume.labels, volume.row, position
    under, is_first = at - volume.slice, (z == 0) & (not volume.has_earlier)
    here = _neighbours(labels, at - 8, at - row - 3, -row)
    before = _neighbours(labels, under - row - 3, under - 3, row)
    older = _neighbours(labels, under - volume.slice - row - 3, under - volume.slice - 3, row)
    actual, west, north = widen(labels[at]), widen(labels[at - 1]), widen(labels[at - row])
    north_east, under_label = widen(labels[at - row + 1]), widen(labels[under])

    # The first candidate is W or N, whichever a border would lead to. Between two regions that meet
    # in the same way in the slice before, it is the label there.
    label = choose(labels[at - row - 1] == west, north, west)
    is_alike = (labels[under - 1] == west) & (labels[under - row] == north) & (not is_first)
    label = choose(is_alike & (west != north), under_label, label)
    alternative = choose(north_east != label, north_east, under_label)
    alternative = choose(west != label, west, choose(north != label, north, alternative))

    rejected = rejected_recent = source = is_recent = 0
    for attempt in range(_MOST_CANDIDATES):
        same = simd.mask_bits(here == label) | simd.mask_bits(before == label) << 32
        # The pixel that broke a span cannot have the first candidate, which is the span's label.
        if attempt > 0 or not broke_span:
            stage = min(attempt, 3) | is_recent << 2 | widen(is_first) << 3
            same_older = simd.mask_bits(older == label)
            candidate = Candidate(
                label, same, same_older, rejected, alternative, stage, west, north, x, y, z
            )
            coder, is_right = code_candidate(
                model, coder, state.weights, candidate, label == actual
            )
            if is_right:
                if attempt > 0:
                    _move_to_front(state.recent, label)
                return coder, label
        alternative, rejected = choose(attempt == 0, label, alternative), rejected | same
        rejected_recent |= simd.mask_bits(simd.load(state.recent, 0, 16) == label)
        useless = rejected | choose(is_first, _BEFORE_BITS, 0)
        while source < len(SOURCES) and useless >> SOURCES[source] & 1:
            source += 1
        if source < len(SOURCES):
            label = widen(labels[at + state.offsets[source]])
        elif rejected_recent != _ALL_RECENT:
            label, is_recent = widen(state.recent[trailing_zeros(~rejected_recent)]), 1
        else:
            break
    coder, label = _code_literal(coder, state, volume.bits, west, actual)
    _move_to_front(state.recent, label)
    return coder, label


@kernel
def code_rows(
    model: Any, state: State, volume: Volume, coder: Coder, start: int, stop: int
) -> Coder:
    """Rows are counted through all the slices."""
    for number in range(start, stop):
        z, x = divide(number, volume.height), 0
        y = number - z * volume.height
        left = (EARLIER_SLICES + z) * volume.slice + (MARGIN_ROWS + y) * volume.row + MARGIN_COLUMNS
        while x < volume.width:
            if is_decoding(coder) and is_exhausted(coder):
                return coder
            room = min(volume.width - x, _LONGEST_SPAN)
            length = _span_length(volume, left + x, room)
            if length:
                coder, count = _code_span(
                    coder, state.weights, volume, left + x, length, length == room
                )
                x += count
                if count == length:
                    continue
            position = Position(left + x, x, y, z)
            coder, label = _code_label(model, coder, state, volume, position, length > 0)
            if is_decoding(coder):  # the store would hold up the encoder's next load
                volume.labels[left + x] = label
            x += 1
    return coder
