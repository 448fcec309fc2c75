"""Codes one yes-or-no decision by mixing the opinions of hashed counters."""

from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import CERTAIN, Coder, code_bit
from pil_lossless.jit import helper
from pil_lossless.jit.bits import widen
from pil_lossless.jit.indexed import gather, scatter
from pil_lossless.jit.simd import (
    Vector, convert, lane, load, maximum, minimum, reinterpret, splat, store, total, where, with_lane
)
from pil_lossless.models.screen.strong.state import LANES, SET_SIZE, T

_ONE = 127 << 23


@helper
def floats(value: float) -> Vector:
    return splat(value, np.float32, LANES)


@helper
def log_ratio(above: Vector, below: Vector) -> Vector:
    """Roughly log2(above / below), from the bits of the floats."""
    bits = reinterpret(above / below, np.int32) - _ONE
    fraction = convert(bits & 0x7FFFFF, np.float32) * 2.0**-23
    return convert(bits, np.float32) * 2.0**-23 + fraction * (1 - fraction) * 0.34375


@helper
def _squash(logit: Vector) -> Vector:
    bits = convert(minimum(maximum(logit, -16), 16) * 2.0**23, np.int32)
    fraction = convert(bits & 0x7FFFFF, np.float32) * 2.0**-23
    odds = reinterpret(bits + _ONE - convert(fraction * (1 - fraction) * (0.34375 * 2**23), np.int32), np.float32)
    return odds / (odds + 1)


@helper
def decide(
    state: Any, counters: Array, weights: Array, coder: Coder, bit: int, groups: int, hints: Vector, sets: tuple[int, int, int], rate: float
) -> tuple[Coder, int]:
    first, second, third = sets[0] * SET_SIZE, sets[1] * SET_SIZE, sets[2] * SET_SIZE
    inputs = state.inputs
    store(inputs, 0, hints)
    for group in range(groups):
        key = load(state.keys, group * LANES, LANES)
        slot = gather(counters, key & (len(counters) - 1))
        check = key >> 24
        slot = where((slot & 0xFF) == check, slot, check)
        store(state.slots, group * LANES, slot)
        lean = convert(reinterpret(slot, np.int32) >> 16, np.float32) * 2.0**-15
        uses = convert(reinterpret(slot >> 8 & 0xFF, np.int32), np.float32)
        store(inputs, (2 * group + 1) * LANES, log_ratio(1.0001 + lean, 1.0001 - lean))
        store(inputs, (2 * group + 2) * LANES, lean * uses / (uses + T(state,0,1.5)) * T(state,1,3))
    size = (2 * groups + 1) * LANES
    sums = floats(0)
    for at in range(0, size, LANES):
        weight = load(weights, first + at, LANES) + load(weights, second + at, LANES) + load(weights, third + at, LANES)
        sums += weight * load(inputs, at, LANES)
    chance = _squash(floats(total(sums)))
    coder, bit = code_bit(coder, bit, min(max(widen(lane(convert(chance * CERTAIN, np.int32), 0)), 1), CERTAIN - 1))
    error = floats(bit) - chance
    if abs(lane(error, 0)) > 2.0**-10:
        step = error * rate
        for at in range(0, size, LANES):
            change = step * load(inputs, at, LANES)
            store(weights, first + at, load(weights, first + at, LANES) + change)
            store(weights, second + at, load(weights, second + at, LANES) + change)
            store(weights, third + at, load(weights, third + at, LANES) + change)
    for group in range(groups):
        slot = reinterpret(load(state.slots, group * LANES, LANES), np.int32)
        level, count = slot >> 16, slot >> 8 & 0xFF
        level += convert(convert((65534 * bit - 32767) - level, np.float32) / (convert(count, np.float32) + T(state,2,1.5)), np.int32)
        slot = level << 16 | minimum(count + 1, T(state,3,255)) << 8 | slot & 0xFF
        scatter(counters, load(state.keys, group * LANES, LANES) & (len(counters) - 1), reinterpret(slot, np.uint32))
    return coder, bit


@helper
def scramble(key: Vector) -> Vector:
    key *= 0x2C1B3C6D
    key = (key ^ key >> 15) * 0x297A2D39
    return key ^ key >> 15
