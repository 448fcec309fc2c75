"""The walk over a tile: each pixel is a sure guess, else a candidate, else a literal.

A *shift* is how far back an earlier copy of this part of the image lies, and a *streak* how long
that copy has been right.
"""

from typing import Any

from pil_lossless.aliases import Array
from pil_lossless.codecs.superseded.light_screen_1.decisions import decide, read_surprise
from pil_lossless.codecs.superseded.light_screen_1.literals import read_literal
from pil_lossless.codecs.superseded.light_screen_1.state import SOURCES, Around, State
from pil_lossless.codecs.superseded.light_screen_1.words import MARGIN, join, slot
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, kernel, simd
from pil_lossless.jit.bits import bit_length, choose, trailing_zeros, widen

_MOST_CANDIDATES = 6
_SURE_STREAK = 16
_MISS = 3  # an outcome; the others are the number of candidates, up to 2
_RECORD_BITS = 16  # of a tag, below the hash: three outcomes, then which pixels the entry holds
_NEIGHBOUR_SOURCES = 0b10011000
_SOURCES_FROM_MEMORY = 0b01100110


@helper
def _entry(memory: Array, key: int) -> int:
    return (key >> 34) & (len(memory) - 1)


@helper
def _record(entry: Any, key: int) -> int:
    """0 if the entry belongs to another neighbourhood."""
    return choose(
        ((entry.tag ^ key) >> _RECORD_BITS) == 0, entry.tag & ((1 << _RECORD_BITS) - 1), 0
    )


@helper
def _remember(entry: Any, key: int, record: int, pixel: int, place: int) -> None:
    is_latest = (pixel == entry.latest) & (record != 0)
    held = choose(record == 0, 1, choose(is_latest, record & 3, 3))
    history = ((record & ~3) | choose(is_latest, 1, choose(pixel == entry.earlier, 2, 3))) & 0x3F
    entry.tag = (key >> _RECORD_BITS) << _RECORD_BITS | history << 2 | held
    entry.earlier = choose(is_latest, entry.earlier, entry.latest)
    entry.latest, entry.place = pixel, place


@helper
def _keys(words: Array, at: int, stride: int) -> tuple[int, int, int]:
    """The hashes of 2, 4 and 11 neighbours."""
    up = at - stride
    short = join(join(1, words[at - 1]), words[up])
    middle = join(join(short, words[up - 1]), words[up + 1])
    nearer = words[at - 2] * 3 + words[up - stride] * 0x10003 + words[up - 2] * 0x7654321
    further = words[up + 2] * 5 + words[up - stride - 1] * 0x50301
    further += words[up - stride + 1] * 0x1234567 + words[at - 3] * 0x3779B1
    return short, middle, join(join(middle, nearer), further)


@helper
def _code_unsure(
    coder: Coder,
    state: State,
    words: Array,
    at: int,
    x: int,
    shift: int,
    streak: int,
    outcomes: int,
    was_sure: bool,
) -> tuple[Coder, int, int]:
    """Decodes and stores the pixel. Returns the outcome, and the shift that was tried."""
    memory, sources, stride = state.memory, state.sources, state.width + 2 * MARGIN
    up = at - stride
    west, north, north_west, north_east = words[at - 1], words[up], words[up - 1], words[up + 1]
    short_key, middle_key, long_key = _keys(words, at, stride)
    short, middle, long = (
        memory[_entry(memory, short_key)],
        memory[_entry(memory, middle_key)],
        memory[_entry(memory, long_key)],
    )
    short_record, middle_record = _record(short, short_key), _record(middle, middle_key)
    long_record = _record(long, long_key)
    if (streak < 2) & (long_record != 0) & (not was_sure):
        shift = at - long.place
    sources[0], sources[1], sources[2] = words[at - max(shift, 1)], middle.latest, short.latest
    sources[3], sources[4], sources[7] = west, north, north_east
    sources[5], sources[6] = middle.earlier, short.earlier
    valid = (
        _NEIGHBOUR_SOURCES | widen(shift != 0) | (middle_record & 1) << 1 | (short_record & 1) << 2
    )
    valid |= (middle_record & 2) << 4 | (short_record & 2) << 5
    candidates = simd.load(sources, 0, SOURCES)
    waiting = valid & ~choose(was_sure, simd.mask_bits(candidates == sources[0]), 0)

    shape = widen(west == north) | widen(west == north_west) << 1 | widen(north == north_west) << 2
    shape |= widen(west == words[at - 2]) << 3 | widen(north == words[up - stride]) << 4
    of_copy = ((long_record >> 2) & 15) << 12 | bit_length(streak) << 8 | outcomes << 2
    of_memory = ((middle_record >> 2) << 6 | ((short_record >> 2) & 15)) << 8
    turn, is_right, pixel = widen(was_sure), 0, 0
    while waiting and turn < _MOST_CANDIDATES and not is_right:
        pixel = sources[trailing_zeros(waiting)]
        agree, late = simd.mask_bits(candidates == pixel) & valid, min(turn, 2)
        slots = (
            slot((agree << 6 | shape) << 2 | late, 1),
            slot((of_copy | late) << 1 | (agree & 1), 2),
            slot(of_memory | (agree & _SOURCES_FROM_MEMORY) | min(turn, 1), 3),
            slot(pixel * 0x3779B1 + short_key + min(turn, 1), 4),
        )
        coder, is_right = decide(coder, state.weights, slots, 0)
        waiting &= ~agree
        turn += 1
    if not is_right:
        coder, pixel = read_literal(coder, state, x, Around(west, north, north_west, north_east))
    words[at] = pixel
    _remember(long, long_key, long_record, pixel, at)
    _remember(middle, middle_key, middle_record, pixel, at)
    _remember(short, short_key, short_record, pixel, at)
    return coder, choose(is_right != 0, min(turn, 2), _MISS), shift


@kernel
def code_rows(state: State, words: Array, coder: Coder, start: int, stop: int) -> Coder:
    stride = state.width + 2 * MARGIN
    for y in range(start, stop):
        shift = streak = outcome = 0
        for x in range(state.width):
            at, column = (y + MARGIN) * stride + MARGIN + x, state.columns[x + 1]
            up, west = at - stride, words[at - 1]
            differences = (west ^ words[up]) | (west ^ words[up - 1]) | (west ^ words[up + 1])
            is_flat = (differences | (west ^ words[at - 2]) | (west ^ words[up - stride])) == 0
            if shift == 0:
                shift = widen(column.shift)
            copy = words[at - max(shift, 1)]
            is_sure = (is_flat & (copy == west)) | (streak >= _SURE_STREAK)
            if is_sure:
                context = (
                    widen(is_flat) | widen(words[up + 2] == west) << 1 | widen(shift == 0) << 2
                )
                context |= widen(copy == words[up]) << 3 | widen(column.shift == shift) << 4
                context |= widen(streak >= 4 * _SURE_STREAK) << 5
                coder, is_surprise = read_surprise(coder, state.surprises, context)
                if not is_surprise:
                    words[at], column.shift = copy, shift
                    outcome = column.outcome = 0
                    streak += not is_flat
                    continue
            outcomes = outcome | column.outcome << 2 | state.columns[x + 2].outcome << 4
            coder, outcome, shift = _code_unsure(
                coder, state, words, at, x, shift, streak, outcomes, is_sure
            )
            was_copied = (state.sources[0] == words[at]) & (shift != 0)
            streak = choose(was_copied, streak + 1, min(streak >> 2, 3))
            shift = choose(streak > 0, shift, 0)
            column.shift, column.outcome = shift, outcome
    return coder
