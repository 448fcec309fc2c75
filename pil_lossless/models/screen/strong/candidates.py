"""Offers whole pixels that followed the same neighbours before."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import bit_length, choose, trailing_zeros, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.strong.hashing import join
from pil_lossless.models.screen.strong.mixer import context_keys, decide, floats
from pil_lossless.models.screen.strong.state import (
    BY_KNOWN,
    BY_SOURCE,
    CONTEXTS,
    FOR_OFFERS,
    LANES,
    NEAR,
    ORDERS,
    SOURCES,
    Mixer,
    Scratch,
)

MISS = 3  # an outcome; the others are the number of offers, up to 2
_MOST_OFFERS = 16
_REACHES = np.array([30, 12, 6, 4, 2, 1, 0])  # how many neighbours each order hashes

# Sources are offered in this order. For each order of neighbourhood, where its three pixels go:
_FIRST = np.array([0, 1, 3, 5, 6, 9])
_SECOND = np.array([10, 11, 12, 13, 14, 17])
_THIRD = np.array([18, 19, 20, 21, 22, 23])
COPY, COPY_ABOVE = 2, 4
_WEST, _NORTH, _NORTH_EAST, _NORTH_WEST, _FURTHER = 7, 8, 15, 16, 24
_NEIGHBOUR_SOURCES = (
    1 << _WEST | 1 << _NORTH | 1 << _NORTH_EAST | 1 << _NORTH_WEST | 0xFF << _FURTHER
)

_LAST_RATE, _EXTRA_RATE, _RATE_HALF_LIFE = 0.001, 0.006, 2000


@helper
def _entry(memory: Array, key: int) -> int:
    return key >> 32 & len(memory) - 4


@subroutine
def look_up(scratch: Scratch, memory: Array) -> int:
    """Fills the sources, except the copies, and returns a bit for each that is valid.

    A record is the low 16 bits of a tag: a run, three outcomes, and how many pixels are held.
    """
    near, sources, key = scratch.near, scratch.sources, 0
    for order in range(ORDERS - 1, -1, -1):
        for index in range(_REACHES[order + 1], _REACHES[order]):
            key = join(key + 1, near[index])
        scratch.hashes[order] = key
    valid = _NEIGHBOUR_SOURCES
    for order in range(ORDERS):
        key = scratch.hashes[order]
        at = _entry(memory, key)
        scratch.records[order] = choose((memory[at] ^ key) >> 16 == 0, memory[at] & 0xFFFF, 0)
        held = scratch.records[order] & 3
        for rank, source in enumerate((_FIRST[order], _SECOND[order], _THIRD[order])):
            sources[source] = memory[at + 1 + rank]
            valid |= widen(held > rank) << source
    sources[_WEST], sources[_NORTH] = near[0], near[1]
    sources[_NORTH_WEST], sources[_NORTH_EAST] = near[2], near[3]
    simd.store(sources, _FURTHER, simd.load(near, 4, 8))
    return valid


@subroutine
def remember(scratch: Scratch, memory: Array, pixel: int) -> None:
    """Moves the pixel to the front of each order's entry."""
    sources = scratch.sources
    for order in range(ORDERS):
        key, record = scratch.hashes[order], scratch.records[order]
        at, held = _entry(memory, key), record & 3
        first, second, third = (
            sources[_FIRST[order]],
            sources[_SECOND[order]],
            sources[_THIRD[order]],
        )
        rank = choose(pixel == first, 0, choose(pixel == second, 1, choose(pixel == third, 2, 3)))
        rank = min(rank, held)
        history = (record & ~3 | choose(rank == held, 3, rank)) & 0x3F
        run = choose((rank == 0) & (held > 0), min((record >> 8) + 1, 255), 0)
        memory[at] = key >> 16 << 16 | run << 8 | history << 2 | min(held + widen(rank == held), 3)
        memory[at + 1] = pixel
        memory[at + 2] = choose(rank > 0, first, second)
        memory[at + 3] = choose(rank > 1, second, third)


@helper
def _fields(pixel: int) -> Vector:
    return simd.convert(simd.reinterpret(simd.splat(pixel, np.int64, 1), np.uint16), np.int32)


@helper
def _distance(a: Vector, b: Vector) -> int:
    return bit_length(simd.total(simd.absolute(a - b)))


@subroutine
def _colour_contexts(scratch: Scratch, pixel: int, turn: int, outcomes: int) -> None:
    """How the pixel on offer fits its neighbours."""
    near, contexts, late = scratch.near, scratch.contexts, min(turn, 3)
    west, north, north_west, north_east = near[0], near[1], near[2], near[3]
    colour, fields = join(pixel, min(turn, 1)), _fields(pixel)
    same = simd.mask_bits(simd.load(near, 0, NEAR) == pixel)
    gap = _distance(fields, _fields(west) + _fields(north) - _fields(north_west))
    shape = widen(west == north) | widen(west == north_west) << 1 | widen(north == north_west) << 2
    shape |= (
        widen(north == north_east) << 3 | widen(west == near[4]) << 4 | widen(north == near[5]) << 5
    )
    gaps = _distance(fields, _fields(west)) << 20 | _distance(fields, _fields(north)) << 15
    contexts[10] = (same & 0xFFF) << 8 | shape << 2 | late
    contexts[11] = join(same, late)
    contexts[12] = gap << 20 | _distance(_fields(west), _fields(north)) << 12 | outcomes << 2 | late
    contexts[13] = gaps | _distance(fields, _fields(north_east)) << 10 | gap << 2 | late
    contexts[14] = join(colour, same & 15)
    contexts[15] = join(colour, west)
    contexts[16] = join(colour, north)
    contexts[17] = join(join(colour, north), north_east)
    contexts[18] = join(join(colour, west), near[4])
    contexts[19] = join(join(colour, north), near[5])
    for order in range(1, 5):
        contexts[19 + order] = join(colour, scratch.hashes[order])
    if scratch.likeness:
        change = _distance(fields, _fields(scratch.before))
        contexts[18] = join(colour, scratch.before)
        contexts[19] = scratch.likeness << 12 | change << 6 | (same & 15) << 2 | late


@subroutine
def _source_contexts(
    scratch: Scratch, agree: int, waiting: int, turn: int, known: int, streaks: int
) -> None:
    """Which sources agree on the pixel on offer, and how well they have done."""
    contexts, late = scratch.contexts, min(turn, 3)
    for order in range(ORDERS):
        record = scratch.records[order]
        vote = (agree >> _FIRST[order] & 1) | (agree >> _SECOND[order] & 1) << 1
        vote |= (agree >> _THIRD[order] & 1) * 3 | (waiting >> _FIRST[order] & 1) << 2
        contexts[order] = (record & 0xFF) << 12 | bit_length(record >> 8) << 8 | vote << 2 | late
    contexts[6] = widen(contexts[min(ORDERS - known, ORDERS - 1)]) << 3 | known
    contexts[7] = (agree & 0x1FFFF) << 5 | known << 2 | late
    contexts[8] = streaks << 8 | (agree & 0x1F) << 2 | late
    contexts[9] = join(join(agree, turn), waiting)


@helper
def offer(
    coder: Coder,
    scratch: Scratch,
    mixer: Mixer,
    valid: int,
    outcomes: int,
    streaks: int,
    actual: int,
) -> tuple[Coder, int, int]:
    """Returns the pixel and the outcome; after a MISS, the number of rejected pixels instead."""
    known = 0
    for order in range(ORDERS):
        known += scratch.records[order] != 0
    waiting, turn = valid, 0
    while waiting and turn < _MOST_OFFERS:
        source = trailing_zeros(waiting)
        pixel = scratch.sources[source]
        agree = simd.mask_bits(simd.load(scratch.sources, 0, SOURCES) == pixel) & valid
        _source_contexts(scratch, agree, waiting, turn, known, streaks)
        _colour_contexts(scratch, pixel, turn, outcomes)
        for at in range(0, CONTEXTS, LANES):
            simd.store(scratch.keys, at, context_keys(scratch, at, 0))
        simd.store(scratch.inputs, 0, simd.with_lane(floats(0), 0, 1))
        rate = _LAST_RATE + _EXTRA_RATE * _RATE_HALF_LIFE / (_RATE_HALF_LIFE + scratch.offers)
        scratch.offers += 1
        sets = widen(FOR_OFFERS), BY_SOURCE + source, BY_KNOWN + 4 * known + min(turn, 3)
        coder, is_right = decide(coder, scratch, mixer, sets, rate, widen(pixel == actual))
        if is_right:
            return coder, pixel, min(turn + 1, 2)
        scratch.rejected[turn] = pixel
        waiting &= ~agree
        turn += 1
    return coder, turn, MISS
