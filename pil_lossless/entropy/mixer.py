"""Logistic mixing of hashed counters, which codes one binary decision (formats/mixer.md).

A counter has 32 bits: `2 * chance - 1` in the upper 16, then its number of uses, then a check byte
of its key. The mixer's inputs are LANES of the model's own, then two for each context.
"""

from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.float_math import BITS_OF_ONE, MANTISSA_BITS, clamp, rough_log2
from pil_lossless.entropy.range_coder import CERTAIN, Coder, code_bit
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import widen
from pil_lossless.jit.indexed import gather, scatter
from pil_lossless.jit.simd import Vector

LANES = 8
CONTEXTS = 24  # of each decision
INPUTS = LANES + 2 * CONTEXTS

#: A model's working space is one NumPy record, which must have these fields for the mixer.
SCRATCH_FIELDS = (
    ("inputs", np.float32, INPUTS),
    ("keys", np.uint32, CONTEXTS),
    ("slots", np.uint32, CONTEXTS),
)
Scratch = Any

_MANTISSA = 1 << MANTISSA_BITS
_LOGIT_LIMIT = 16
_BEND = 11 / 32  # how far log2 bends away from a line between two powers of two
_SIGNED_CERTAIN = 32767
_MOST_USES = 255
_CONFIDENT_USES, _CONFIDENCE_GAIN = 1.5, 3
_FIRST_DIVISOR = 1.5
_NEGLIGIBLE_ERROR = 2.0**-10
# Decisions are slow, so each must cost something, or a few bytes could claim many seconds.
_LEAST_CHANCE = 16


class Mixer(NamedTuple):
    counters: Array
    weights: Array  # sets of INPUTS weights, end to end


@helper
def floats(value: float) -> Vector:
    return simd.splat(value, np.float32, LANES)


@helper
def _log2_bend(bits: Vector) -> Vector:
    """A parabola that corrects the linear logarithm which a float's bits give."""
    fraction = simd.convert(bits & _MANTISSA - 1, np.float32) * (1 / _MANTISSA)
    return fraction * (1 - fraction) * _BEND


@helper
def log_ratio(above: Vector, below: Vector) -> Vector:
    """Roughly log2(above / below), from the bits of the floats."""
    ratio = above / below
    return rough_log2(ratio) + _log2_bend(simd.reinterpret(ratio, np.int32))


@helper
def _squash(logit: Vector) -> Vector:
    """The chance whose odds are 2**logit."""
    bits = simd.convert(clamp(logit, _LOGIT_LIMIT) * _MANTISSA, np.int32)
    bend = simd.convert(_log2_bend(bits) * _MANTISSA, np.int32)
    odds = simd.reinterpret(bits + BITS_OF_ONE - bend, np.float32)
    return odds / (odds + 1)


@helper
def scramble(key: Vector) -> Vector:
    """A 32-bit hash of each lane."""
    key *= 0x2C1B3C6D
    key = (key ^ key >> 15) * 0x297A2D39
    return key ^ key >> 15


@helper
def falling_rate(decisions: int, last: float, extra: float, half_life: int) -> float:
    """A learning rate that starts at `last + extra`, and falls towards `last`."""
    return last + extra * half_life / (half_life + decisions)


@helper
def set_bias_input(scratch: Scratch) -> None:
    """Fills the model's own inputs where it has none: the first is 1, and the others are 0."""
    simd.store(scratch.inputs, 0, simd.with_lane(floats(0), 0, 1))


@helper
def _read_counters(scratch: Scratch, mixer: Mixer) -> None:
    """Makes two inputs of each context's counter. One with a wrong check byte starts afresh."""
    for at in range(0, CONTEXTS, LANES):
        key = simd.load(scratch.keys, at, LANES)
        slot, check = gather(mixer.counters, key & len(mixer.counters) - 1), key >> 24
        slot = simd.where((slot & 0xFF) == check, slot, check)
        simd.store(scratch.slots, at, slot)
        signed = simd.reinterpret(slot, np.int32)
        signed_chance = simd.convert(signed >> 16, np.float32) * 2.0**-15
        uses = simd.convert(signed >> 8 & 0xFF, np.float32)
        confidence = signed_chance * uses / (uses + _CONFIDENT_USES) * _CONFIDENCE_GAIN
        simd.store(
            scratch.inputs,
            2 * at + LANES,
            log_ratio(1.0001 + signed_chance, 1.0001 - signed_chance),
        )
        simd.store(scratch.inputs, 2 * at + 2 * LANES, confidence)


@helper
def _update_counters(scratch: Scratch, mixer: Mixer, bit: int) -> None:
    for at in range(0, CONTEXTS, LANES):
        slot = simd.reinterpret(simd.load(scratch.slots, at, LANES), np.int32)
        signed_chance, uses = slot >> 16, slot >> 8 & 0xFF
        shortfall = simd.convert((2 * bit - 1) * _SIGNED_CERTAIN - signed_chance, np.float32)
        signed_chance += simd.convert(
            shortfall / (simd.convert(uses, np.float32) + _FIRST_DIVISOR), np.int32
        )
        slot = signed_chance << 16 | simd.minimum(uses + 1, _MOST_USES) << 8 | slot & 0xFF
        places = simd.load(scratch.keys, at, LANES) & len(mixer.counters) - 1
        scatter(mixer.counters, places, simd.reinterpret(slot, np.uint32))


@subroutine
def decide(
    coder: Coder, scratch: Scratch, mixer: Mixer, sets: tuple[int, int, int], rate: float, bit: int
) -> tuple[Coder, int]:
    """Codes a bit with the sum of three sets of weights, and learns from it.

    The caller has filled in the keys and the model's own inputs.
    """
    _read_counters(scratch, mixer)
    weights, sums = mixer.weights, floats(0)
    first, second, third = sets[0] * INPUTS, sets[1] * INPUTS, sets[2] * INPUTS
    for at in range(0, INPUTS, LANES):
        weight = simd.load(weights, first + at, LANES) + simd.load(weights, second + at, LANES)
        weight += simd.load(weights, third + at, LANES)
        sums += weight * simd.load(scratch.inputs, at, LANES)
    chance = _squash(floats(simd.total(sums)))
    whole = widen(simd.lane(simd.convert(chance * CERTAIN, np.int32), 0))
    coder, bit = code_bit(coder, bit, min(max(whole, _LEAST_CHANCE), CERTAIN - _LEAST_CHANCE))
    error = floats(bit) - chance
    if abs(simd.lane(error, 0)) > _NEGLIGIBLE_ERROR:
        for at in range(0, INPUTS, LANES):
            change = error * rate * simd.load(scratch.inputs, at, LANES)
            for start in (first, second, third):
                simd.store(weights, start + at, simd.load(weights, start + at, LANES) + change)
    _update_counters(scratch, mixer, bit)
    return coder, bit
