"""The walk over a tile, for both directions."""

from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import CERTAIN, Coder, code_bit, is_decoding, is_exhausted
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.jit.simd import *
from pil_lossless.models.screen.strong.candidates import MISS, look_up, offer, remember
from pil_lossless.models.screen.strong.fallback import spell
from pil_lossless.models.screen.strong.state import MARGIN, NEAR, SOURCES, T


@helper
def _is_flat(canvas: Array, at: int, stride: int) -> bool:
    west = canvas[at - 1]
    above = (load(canvas, at - stride - 1, 4) ^ west) | (load(canvas, at - 2 * stride - 1, 4) ^ west)
    return (mask_bits(above != 0) == 0) & (canvas[at - 2] == west)


@kernel
def scan(states: Array, canvas: Array, columns: Array, memory: Array, places: Array, counters: Array, weights: Array, coder: Coder, start: int, stop: int) -> Coder:
    state = states[0]
    stride, width = state.stride, state.width
    for y in range(start, stop):
        if is_decoding(coder) and is_exhausted(coder):
            break
        row = (y + MARGIN) * stride + MARGIN
        shift, streak, outcome = widen(columns[1].shift), 0, 0
        for x in range(width):
            at, column = row + x, columns[x + 1]
            west, actual = canvas[at - 1], canvas[at]
            above_shift, above_streak = widen(column.shift), widen(column.streak)
            match, above_match = canvas[at - shift], canvas[at - above_shift]
            is_flat = _is_flat(canvas, at, stride) & ((match == west) | (shift == 0)) & ((above_match == west) | (above_shift == 0))
            if is_flat:
                context = widen(canvas[at - stride + 3] == west) | widen(canvas[at - 3] == west) << 1 | widen(shift == 0) << 2| widen(above_shift == 0) << 3 | widen(x == 0) << 4
                word = state.flat[context]
                chance, uses = word >> 16, word & 0xFFFF
                coder, is_other = code_bit(coder, widen(actual != west), min(max(chance >> 14, 1), CERTAIN - 1))
                state.flat[context] = chance + ((is_other << 30) - chance >> bit_length(uses)) << 16 | min(uses + 1, 2047)
                if not is_other:
                    canvas[at] = west
                    outcome = 0
                    column.outcome = 0
                    continue
            for index in range(NEAR):
                state.near[index] = canvas[at - state.offsets[index]]
            waiting = look_up(state, memory)
            long_place = state.hashes[0] >> 20 & len(places) - 1
            short_place = state.hashes[1] >> 20 & len(places) - 1
            if streak < T(state,20,8):
                found = choose(state.records[0] != 0, places[long_place], choose((state.records[1] != 0) & (streak < 1), places[short_place], 0))
                if found and at - found != shift:
                    shift, streak = at - found, 1
            places[long_place] = places[short_place] = at
            match = choose(shift != 0, canvas[at - shift], west)
            above_match = choose(above_shift != 0, above_match, west)
            state.sources[2], state.sources[4] = match, above_match
            waiting &= ~(widen(shift == 0) << 2 | widen(above_shift == 0) << 4)
            if is_flat:
                waiting &= ~mask_bits(load(state.sources, 0, SOURCES) == west)
            outcomes = outcome | column.outcome << 2 | columns[x + 2].outcome << 4 | widen(is_flat) << 6
            p0 = coder.position
            coder, pixel, outcome = offer(state, counters, weights, coder, actual, waiting, outcomes, bit_length(streak) << 4 | bit_length(above_streak))
            p1 = coder.position
            state.stats[0] += p1 - p0
            state.stats[2] += 1
            if outcome == MISS:
                coder, pixel = spell(state, counters, weights, columns, x, coder, actual, pixel)
                state.stats[1] += coder.position - p1
            canvas[at] = pixel
            remember(state, memory, pixel)
            streak = choose((match == pixel) & (shift != 0), min(streak + 1, 255), streak >> 2)
            above_streak = choose((above_match == pixel) & (above_shift != 0), min(above_streak + 1, 255), above_streak >> 2)
            if above_match == pixel and above_streak > streak:
                shift, streak = above_shift, above_streak
            if match == pixel and streak > above_streak:
                above_shift, above_streak = shift, streak
            shift = choose(streak > 0, shift, 0)
            column.shift, column.streak, column.outcome = choose(above_streak > 0, above_shift, 0), above_streak, outcome
    return coder
