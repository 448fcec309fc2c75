"""Codes a yes or no, or one of 16 symbols, by adding up the weights of several contexts.

The sum is a logarithm of odds, and each weight then takes a step down the gradient of the cost.
Powers of two are interpolated linearly, which the weights learn to allow for.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.logistic import chance_of
from pil_lossless.entropy.range_coder import (
    CERTAIN,
    PROBABILITY_BITS,
    Coder,
    code_bit,
    narrow,
    peek,
)
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import count_ones, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light.weights import SYMBOLS

NO_SYMBOL = -1
_RATE_BITS = 3
_HALF_STEP = 1 << _RATE_BITS - 1
_SYMBOL_RATE = 3 / 32

_MOST_LOGIT = 40 << 16
_FLOAT_ONE = 127 << 23  # the bits of 1.0
# Each symbol gets two counts on top of its share, so that rounding leaves it at least one.
_SPARE_COUNTS = 2
_SHARED_COUNTS = 65500


# The four steps of a prefix sum, in which lane 16 is a zero. The first two move no lane out of its
# 128 bits, which is quicker.
_one_back = simd.shuffler(lane - 1 if lane % 4 >= 1 else 16 for lane in range(16))
_two_back = simd.shuffler(lane - 2 if lane % 4 >= 2 else 16 for lane in range(16))
_four_before = simd.shuffler(lane // 8 * 8 + 3 if lane % 8 >= 4 else 16 for lane in range(16))
_eight_before = simd.shuffler(7 if lane >= 8 else 16 for lane in range(16))


@helper
def decide(coder: Coder, weights: Array, slots: tuple[int, ...], bit: bool) -> tuple[Coder, int]:
    """Codes a bit. Each slot is the index of one context's weight."""
    logit = 0
    for slot in slots:
        logit += weights[slot]
    chance = chance_of(logit)
    coder, coded = code_bit(coder, widen(bit), chance)
    change = (coded << PROBABILITY_BITS) - chance + _HALF_STEP >> _RATE_BITS
    for slot in slots:
        weights[slot] += change
    return coder, coded


@helper
def _odds_bits(logits: Vector) -> Vector:
    """The bits of the floats 2**logit. The shift moves a logit's whole part into the exponent."""
    return (simd.minimum(simd.maximum(logits, -_MOST_LOGIT), _MOST_LOGIT) << 7) + _FLOAT_ONE


@helper
def _running_sums(odds: Vector) -> Vector:
    zeros = simd.splat(0, np.float32, SYMBOLS)
    odds += _one_back(odds, zeros)
    odds += _two_back(odds, zeros)
    odds += _four_before(odds, zeros)
    return odds + _eight_before(odds, zeros)


@helper
def code_symbol(
    coder: Coder,
    weights: Array,
    cumulative: Array,
    slots: tuple[int, ...],
    excluded: int,
    symbol: int,
) -> tuple[Coder, int]:
    """Codes a symbol other than `excluded`. Each slot starts a row with a weight for each symbol.

    `cumulative` is working space for 17 cumulative frequencies, of which the first stays 0.
    """
    logits = simd.splat(0, np.int32, SYMBOLS)
    for slot in slots:
        logits += simd.load(weights, slot, SYMBOLS)
    lanes = simd.lane_numbers(logits)
    odds = simd.reinterpret(simd.where(lanes == excluded, 0, _odds_bits(logits)), np.float32)
    sums = _running_sums(odds)
    scale = np.float32(_SHARED_COUNTS) / simd.lane(sums, SYMBOLS - 1)
    tops = simd.convert(sums * scale, np.int32) + (lanes + 1) * _SPARE_COUNTS
    simd.store(cumulative, 1, tops)

    unit = coder.width >> PROBABILITY_BITS
    if is_decoding(coder):
        passed = simd.mask_bits(tops <= peek(coder, unit, CERTAIN))
        symbol = min(count_ones(passed), SYMBOLS - 1)
    low = widen(cumulative[symbol])
    coder = narrow(coder, unit * low, unit * (cumulative[symbol + 1] - low))

    change = simd.convert(odds * (scale * np.float32(-_SYMBOL_RATE)), np.int32)
    change = simd.where(lanes == symbol, change + int(_SHARED_COUNTS * _SYMBOL_RATE), change)
    for slot in slots:
        simd.store(weights, slot, simd.load(weights, slot, SYMBOLS) + change)
    return coder, symbol
