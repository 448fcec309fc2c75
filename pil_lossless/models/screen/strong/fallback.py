"""Spells out a pixel that was not offered: channel by channel, from the top bit down."""

from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, choose, trailing_zeros, widen
from pil_lossless.jit.simd import *
from pil_lossless.models.screen.strong.candidates import join
from pil_lossless.models.screen.strong.mixer import decide, floats, log_ratio, scramble
from pil_lossless.models.screen.strong.state import LANES, T

_SALTS = (np.arange(25, 49) * 0x3C6EF372 % 2**32).astype(np.uint32)
_NEARNESS = np.array([4, 4, 2, 2, 1, 1, .7, .7, .7, .7, .5, .5, .3, .3, .3, .3], np.float32)
_A = shuffler([0, 1, 0, 0, 0, 1, 0, 0])
_B = shuffler([0, 0, 1, 3, 0, 1, 1, 1])
_C = shuffler([0, 0, 2, 1, 4, 5, 2, 0])
# which lanes are keyed by the value itself, and not by the distance from a centre
_EXACT = np.array([1,1,1,0,0,0,0,0, 1,1,1,1,0,0,0,0, 1,1,1,0,0,0,0,0], np.int32)


@helper
def _below(edge: int, centres: Vector, sharpness: Vector) -> Vector:
    distance = (floats(edge) - 0.5 - centres) * sharpness
    return distance / sqrt(distance * distance + 1)


@helper
def _whole(value: float) -> int:
    return int(value + np.float32(0.5))


@helper
def spell(state: Any, counters: Array, weights: Array, columns: Array, x: int, coder: Coder, actual: int, turns: int) -> tuple[Coder, int]:
    near, contexts, centres = state.near, state.contexts, state.centres
    pixel, done = state.constant, 0
    slip = floats(0)
    last_errors = floats(0)
    apart = splat(0, np.float32, 16)
    before = splat(0, np.float32, 16)
    previous, surprise, step, last_miss = 0, 0, 0, 0
    state.misses += 1
    rate = T(state, 7, 0.0005) + T(state, 8, 0.003) * T(state,9,500) / (T(state,9,500) + state.misses)
    for channel in range(4):
        bits, place = state.bits[channel], 16 * channel
        if bits == 0:
            continue
        top = (1 << bits) - 1
        values = convert(convert(load(near, 0, 16) >> place & 0xFFFF, np.int32), np.float32)
        west, north, north_west, north_east = near[0] >> place & 0xFFFF, near[1] >> place & 0xFFFF, near[2] >> place & 0xFFFF, near[3] >> place & 0xFFFF
        plain = _A(values, values) + (_B(values, values) - _C(values, values)) * load(_SLOPES, 0, LANES)
        plain = with_lane(plain, 6, min(max(west + north - north_west, min(west, north)), max(west, north)))
        guesses = plain + slip
        if step:
            weight = load(_NEARNESS, 0, 16) / (apart + T(state,10,2))
            weight = weight / total(weight)
            mean_before, mean = total(weight * before), total(weight * values)
            spread = (before - mean_before) * weight
            slope = (total(spread * (values - mean)) + np.float32(T(state,11,1))) / (total(spread * (before - mean_before)) + np.float32(T(state,12,1.2)))
            guesses = with_lane(guesses, 7, mean + slope * (np.float32(previous) - mean_before))
            guesses = with_lane(guesses, 4, mean)
            guesses = with_lane(guesses, 5, lane(plain, 2) + slope * lane(slip, 2))
        guesses = minimum(maximum(guesses, 0), top)
        at = channel * LANES
        errors = (load(state.recent_errors, at, LANES) + load(columns[x + 1].errors, at, LANES)) * 0.3 + (load(columns[x].errors, at, LANES) + load(columns[x + 2].errors, at, LANES)) * 0.2
        if step:
            errors = errors * T(state,13,0.7) + last_errors * T(state,14,0.2)
        else:
            errors = errors * T(state,15,0.8) + total(absolute(values - lane(guesses, 6)) * load(_NEARNESS, 0, 16)) * np.float32(T(state,16,0.01))
        sharpness = 1 / (errors * T(state,17,0.8) + T(state,18,0.2))
        shares = sharpness * sharpness
        shares = shares / total(shares)
        blend = total(shares * guesses)
        level = bit_length(_whole(total(shares * errors) * np.float32(3)))
        best = _whole(blend)
        whole = convert(guesses + 0.5, np.int32)
        twin = -1
        for turn in range(turns - 1, -1, -1):
            twin = choose((state.rejected[turn] ^ pixel) & done == 0, state.rejected[turn] >> place & 0xFFFF, twin)
        prefix = join(pixel, channel)
        contexts[0] = prefix
        contexts[1] = join(prefix, near[0])
        contexts[2] = join(prefix, near[1])
        contexts[3], centres[3] = level << 8 | surprise, best
        contexts[4], centres[4] = bit_length(_whole(lane(errors, 7) * np.float32(2))) << 8 | surprise, lane(whole, 7)
        contexts[5], centres[5] = level << 1 | (twin < 0), choose(twin < 0, lane(whole, 6), twin)
        contexts[6], centres[6] = join(min(max(north - west, -9), 9), min(max(int(lane(slip, 0)), -9), 9) * 64), lane(whole, 0)
        contexts[7], centres[7] = join(join(min(max(north_east - north, -3), 3), min(max(west - north_west, -3), 3) * 64), min(max(int(lane(slip, 1)), -3), 3)), lane(whole, 1)
        if state.groups > 1:
            contexts[8] = join(prefix, state.hashes[4])
            contexts[9] = join(prefix, near[3])
            contexts[10] = join(prefix, best >> 3)
            contexts[11] = join(previous, 7)
            contexts[12], centres[12] = bit_length(_whole(lane(errors, 2) * np.float32(2))) << 8 | surprise, lane(whole, 2)
            contexts[13], centres[13] = bit_length(_whole(lane(errors, 5) * np.float32(2))) << 8 | surprise, lane(whole, 5)
            contexts[14], centres[14] = bit_length(_whole(lane(errors, 4) * np.float32(2))) << 8 | surprise, lane(whole, 4)
            contexts[15], centres[15] = last_miss, best
            contexts[16] = join(join(west, north << 16), previous)
            contexts[17] = join(prefix, (west >> 4) << 16 | north >> 4)
            contexts[18] = join(prefix, state.sources[2])
            match = state.sources[2]
            contexts[19], centres[19] = level, (match >> place & 0xFFFF) + choose(step > 0, previous - (match >> max(place - 16, 0) & 0xFFFF), 0)
            contexts[20], centres[20] = join(join(west - north_west, (north - north_west) << 20), int(lane(slip, 2))), lane(whole, 2)
            contexts[21], centres[21] = join(int(lane(slip, 0)), level << 20), west
            contexts[22], centres[22] = join(int(lane(slip, 1)), level << 20), north
            contexts[23], centres[23] = join(_whole(blend * np.float32(4)) - 4 * best, level << 20), best
        value = 0
        low, high = _below(0, guesses, sharpness), _below(top + 1, guesses, sharpness)
        for position in range(bits - 1, -1, -1):
            edge = value + (1 << position)
            middle = _below(edge, guesses, sharpness)
            ones, zeros = maximum(high - middle, 1e-6), maximum(middle - low, 1e-6)
            mixed = log_ratio(floats(total(ones * shares)), floats(total(zeros * shares)))
            hints = where(lane_numbers(mixed) == 3, mixed, log_ratio(ones, zeros))
            coarse = max(min(position, level - 2) - 2, 0)
            reach = (1 << position >> coarse) + 3
            for at in range(0, state.groups * LANES, LANES):
                key = scramble(load(contexts, at, LANES) + load(_SALTS, at, LANES) + channel * 0x1234567)
                away = (load(centres, at, LANES) - edge)
                away = minimum(maximum(away >> coarse, -min(reach, 12)), min(reach, 12) - 1)
                node = where(load(_EXACT, at, LANES) != 0, edge, away * 16 + position)
                store(state.keys, at, scramble(key + reinterpret(node, np.uint32)))
            state.stats[5] += 1
            coder, bit = decide(state, counters, weights, coder, actual >> place + position & 1, state.groups, hints, (1 + step, 80 + step * 16 + position, 144 + step * 20 + level), rate)
            value += bit << position
            low, high = where(floats(bit) > 0, middle, low), where(floats(bit) > 0, high, middle)
        pixel |= value << place
        done |= 0xFFFF << place
        last_errors = absolute(guesses - value)
        at = channel * LANES
        store(state.recent_errors, at, (load(state.recent_errors, at, LANES) + last_errors) * 0.5)
        store(columns[x + 1].errors, at, load(columns[x + 1].errors, at, LANES) * T(state,19,0.3) + last_errors * (1 - T(state,19,0.3)))
        slip = value - plain
        apart += (values - value) * (values - value)
        before, previous, last_miss = values, value, value - best
        surprise = bit_length(abs(value - best))
        step += 1
    return coder, pixel
_SLOPES = np.array([0, 0, 1, 1, .6, .6, 0, .5], np.float32)
