"""Offers whole pixels that followed the same neighbours before."""

from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, choose, trailing_zeros, widen
from pil_lossless.jit.simd import *
from pil_lossless.models.screen.strong.mixer import decide, floats, scramble
from pil_lossless.models.screen.strong.state import LANES, NEAR, ORDERS, SOURCES, T

_FACTOR = 0x1E35A7BD9E3779B1
_REACHES = np.array([30, 12, 6, 4, 2, 1, 0])
_FIRST = np.array([0, 1, 3, 5, 6, 9])
_SECOND = np.array([10, 11, 12, 13, 14, 17])
_THIRD = np.array([18, 19, 20, 21, 22, 23])
_SALTS = (np.arange(1, 25) * 0x3C6EF372 % 2**32).astype(np.uint32)
MISS = 3


@helper
def join(key: int, value: int) -> int:
    key = (key + value) * _FACTOR
    return key ^ key >> 29


@helper
def _entry(memory: Array, key: int) -> int:
    return key >> 32 & len(memory) - 4


@helper
def look_up(state: Any, memory: Array) -> int:
    near, sources = state.near, state.sources
    key = 0
    for order in range(ORDERS - 1, -1, -1):
        for index in range(_REACHES[order + 1], _REACHES[order]):
            key = join(key + 1, near[index])
        state.hashes[order] = key
    valid = 0
    for order in range(ORDERS):
        key = state.hashes[order]
        at = _entry(memory, key)
        record = choose((memory[at] ^ key) >> 16 == 0, memory[at] & 0xFFFF, 0)
        state.records[order] = record
        sources[_FIRST[order]], sources[_SECOND[order]], sources[_THIRD[order]] = memory[at + 1], memory[at + 2], memory[at + 3]
        held = record & 3
        valid |= widen(held > 0) << _FIRST[order] | widen(held > 1) << _SECOND[order] | widen(held > 2) << _THIRD[order]
    sources[7], sources[8], sources[15], sources[16] = near[0], near[1], near[3], near[2]
    store(sources, 24, load(near, 4, 8))
    return valid | 0xFF018194


@helper
def remember(state: Any, memory: Array, pixel: int) -> None:
    for order in range(ORDERS):
        key, record = state.hashes[order], widen(state.records[order])
        at, held = _entry(memory, key), record & 3
        first, second, third = state.sources[_FIRST[order]], state.sources[_SECOND[order]], state.sources[_THIRD[order]]
        rank = min(choose(pixel == first, 0, choose(pixel == second, 1, choose(pixel == third, 2, 3))), held)
        is_new = rank == held
        history = (record >> 2 << 2 | choose(is_new, 3, rank)) & 0x3F
        run = choose((rank == 0) & (held > 0), min((record >> 8) + 1, 255), 0)
        memory[at] = key >> 16 << 16 | run << 8 | history << 2 | min(held + is_new, 3)
        memory[at + 1] = pixel
        memory[at + 2] = choose(rank > 0, first, second)
        memory[at + 3] = choose(rank > 1, second, third)


@helper
def _channels(pixel: int) -> Vector:
    return convert(reinterpret(splat(pixel, np.int64, 1), np.uint16), np.int32)


@helper
def _distance(a: Vector, b: Vector) -> int:
    return bit_length(total(absolute(a - b)))


@helper
def offer(state: Any, counters: Array, weights: Array, coder: Coder, actual: int, waiting: int, outcomes: int, streaks: int) -> tuple[Coder, int, int]:
    near, contexts, sources = state.near, state.contexts, load(state.sources, 0, SOURCES)
    west, north, north_west, north_east = near[0], near[1], near[2], near[3]
    plane = _channels(west) + _channels(north) - _channels(north_west)
    spread = _distance(_channels(west), _channels(north))
    shape = widen(west == north) | widen(west == north_west) << 1 | widen(north == north_west) << 2 | widen(north == north_east) << 3 | widen(west == near[4]) << 4 | widen(north == near[5]) << 5
    known = 0
    for order in range(ORDERS):
        known += state.records[order] != 0
    valid, turn = waiting, 0
    while waiting and turn < state.most_offers:
        source = trailing_zeros(waiting)
        pixel = state.sources[source]
        agree = mask_bits(sources == pixel) & valid
        same = mask_bits(load(near, 0, 16) == pixel)
        late = min(turn, 3)
        colour = join(pixel, min(turn, 1))
        gap = _distance(_channels(pixel), plane)
        votes = 0
        for order in range(ORDERS):
            record = widen(state.records[order])
            vote = (agree >> _FIRST[order] & 1) | (agree >> _SECOND[order] & 1) << 1 | (agree >> _THIRD[order] & 1) * 3
            vote |= (waiting >> _FIRST[order] & 1) << 2
            contexts[8 + order] = (record & 0xFF) << 12 | bit_length(record >> 8) << 8 | vote << 2 | late
        longest = min(ORDERS - known, ORDERS - 1)
        contexts[0] = (agree & 0x1FFFF) << 5 | known << 2 | late
        contexts[1] = contexts[8 + longest] << 3 | known
        contexts[2] = (same & 0xFFF) << 8 | shape << 2 | late
        contexts[3] = join(colour, west)
        contexts[4] = join(colour, north)
        contexts[5] = gap << 20 | spread << 12 | outcomes << 2 | late
        contexts[6] = streaks << 8 | (agree & 0x1F) << 2 | late
        contexts[7] = join(colour, state.hashes[3])
        if state.groups > 1:
            contexts[14] = join(colour, same & 15)
            contexts[15] = join(colour, state.hashes[4])
            contexts[16] = join(colour, state.hashes[2])
            contexts[17] = join(colour, state.hashes[1])
            contexts[18] = join(join(colour, north), north_east)
            contexts[19] = join(mask_bits(load(near, 0, 32) == pixel), late)
            contexts[20] = join(join(agree, turn), waiting)
            contexts[21] = join(join(colour, west), near[4])
            contexts[22] = join(join(colour, north), near[5])
            contexts[23] = _distance(_channels(pixel), _channels(west)) << 20 | _distance(_channels(pixel), _channels(north)) << 15 | _distance(_channels(pixel), _channels(north_east)) << 10 | gap << 2 | late
        for at in range(0, state.groups * LANES, LANES):
            store(state.keys, at, scramble(load(contexts, at, LANES) + load(_SALTS, at, LANES)))
        hints = with_lane(floats(0), 0, 1)
        rate = T(state, 4, 0.001) + T(state, 5, 0.006) * T(state,6,2000) / (T(state,6,2000) + state.offers)
        state.offers += 1
        coder, is_right = decide(state, counters, weights, coder, widen(pixel == actual), state.groups, hints, (0, 8 + source, 40 + known * 4 + late), rate)
        if is_right:
            return coder, pixel, min(turn + 1, 2)
        state.rejected[turn] = pixel
        waiting &= ~agree
        turn += 1
    return coder, turn, MISS
