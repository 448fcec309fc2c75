"""Codes a yes or no, or one of 16 symbols, by adding up the weights of several contexts.

The sum is a logarithm of odds, and each weight then takes a step down the gradient of the cost.
Powers of two are interpolated linearly, which the weights learn to allow for.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.float_math import BITS_OF_ONE, clamp
from pil_lossless.entropy.logistic import chance_of
from pil_lossless.entropy.range_coder import (
    CERTAIN,
    PROBABILITY_BITS,
    Coder,
    narrow,
    offset_of,
    peek,
)
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import count_ones
from pil_lossless.jit.hints import rarely
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light.weights import SYMBOLS

NO_SYMBOL = -1
_RATE_BITS = 3
_HALF_STEP = 1 << _RATE_BITS - 1
_SYMBOL_RATE = 3 / 32
_MOVES_BYTES_BELOW = 1 << 32  # the width at which the range coder reads or writes

_MOST_LOGIT = 40 << 16
# Each symbol gets two counts on top of its share, so that rounding leaves it at least one.
_SPARE_COUNTS = 2
_SHARED_COUNTS = 65500
# `_one_hot` reads these so that the middle item lands in a symbol's lane, or for NO_SYMBOL in none.
_IS_MIDDLE = np.arange(2 * SYMBOLS) == SYMBOLS - 1
_EXCLUSION = np.where(_IS_MIDDLE, 0, -1).astype(np.int32)
_REWARD = np.where(_IS_MIDDLE, _SHARED_COUNTS * _SYMBOL_RATE, 0).astype(np.int32)

_HALF = SYMBOLS // 2
_ALL_BUT_LAST = (1 << _HALF - 1) - 1  # only a damaged stream lies past the last symbol
# The steps of a prefix sum over half of the symbols, in which lane 8 is a zero. Moves within four
# lanes are the quickest.
_one_back = simd.shuffler(lane - 1 if lane % 4 >= 1 else 8 for lane in range(8))
_two_back = simd.shuffler(lane - 2 if lane % 4 >= 2 else 8 for lane in range(8))
_last_of_four = simd.shuffler(lane | 3 for lane in range(8))
_other_four = simd.shuffler(lane ^ 4 for lane in range(8))
_first_four_and_later = simd.shuffler(lane + 8 * (lane >= 4) for lane in range(8))
_lower, _upper = simd.shuffler(range(_HALF)), simd.shuffler(range(_HALF, SYMBOLS))
_joined = simd.shuffler(range(SYMBOLS))


@helper
def _narrow(coder: Coder, start: int, width: int) -> Coder:
    """The same as `narrow`. The test only tells the compiler that bytes seldom move."""
    if rarely(width < _MOVES_BYTES_BELOW):
        return narrow(coder, start, width)
    return narrow(coder, start, width)


@helper
def _learn(weights: Array, slots: tuple[int, ...], error: int) -> None:
    for slot in slots:
        weights[slot] += error + _HALF_STEP >> _RATE_BITS


@helper
def decide(coder: Coder, weights: Array, slots: tuple[int, ...], bit: bool) -> tuple[Coder, int]:
    """Codes a bit. Each slot is the index of one context's weight."""
    logit = 0
    for slot in slots:
        logit += weights[slot]
    chance = chance_of(logit)
    split = (coder.width >> PROBABILITY_BITS) * chance
    # This is `code_bit` with a branch. Callers branch on the bit anyway, and can then run ahead.
    is_one = offset_of(coder) < split if is_decoding(coder) else bit
    if is_one:
        _learn(weights, slots, CERTAIN - chance)
        return _narrow(coder, 0, split), 1
    _learn(weights, slots, -chance)
    return _narrow(coder, split, coder.width - split), 0


@helper
def _odds_bits(logits: Vector) -> Vector:
    """The bits of the floats 2**logit. The shift moves a logit's whole part into the exponent."""
    return (clamp(logits, _MOST_LOGIT) << 7) + BITS_OF_ONE


@helper
def _running_sums(odds: Vector) -> tuple[Vector, Vector]:
    """For half of the symbols: the sums up to each, and in every lane the total."""
    zeros = simd.splat(0, np.float32, _HALF)
    odds += _one_back(odds, zeros)
    odds += _two_back(odds, zeros)
    fours = _last_of_four(odds, odds)
    others = _other_four(fours, fours)
    return _first_four_and_later(odds, odds + others), fours + others


@helper
def _one_hot(table: Array, symbol: int) -> Vector:
    return simd.load(table, SYMBOLS - 1 - symbol, SYMBOLS)


@helper
def _interval(cumulative: Array, symbol: int, unit: int) -> tuple[int, int]:
    start = unit * cumulative[symbol]
    return start, unit * cumulative[symbol + 1] - start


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
    odds = simd.reinterpret(_odds_bits(logits) & _one_hot(_EXCLUSION, excluded), np.float32)
    lower, lower_total = _running_sums(_lower(odds, odds))
    upper, upper_total = _running_sums(_upper(odds, odds))
    upper, total = upper + lower_total, lower_total + upper_total
    scale = _SHARED_COUNTS / total
    scale = _joined(scale, scale)
    spare = (simd.lane_numbers(logits) + 1) * _SPARE_COUNTS
    tops = simd.convert(_joined(lower, upper) * scale, np.int32) + spare
    simd.store(cumulative, 1, tops)

    unit = coder.width >> PROBABILITY_BITS
    if is_decoding(coder):
        # A guess from the sums is nearly always right, and need not wait for any division.
        limit = total * (np.float32(offset_of(coder)) / np.float32(coder.width))
        symbol = count_ones(simd.mask_bits(lower < limit))
        symbol += count_ones(simd.mask_bits(upper < limit) & _ALL_BUT_LAST)
    start, width = _interval(cumulative, symbol, unit)
    # Without a sign, an offset before the interval is larger than its width too.
    if is_decoding(coder) and rarely(np.uint64(offset_of(coder) - start) >= np.uint64(width)):
        is_passed = simd.load(cumulative, 1, SYMBOLS) <= peek(coder, unit, CERTAIN)
        symbol = min(count_ones(simd.mask_bits(is_passed)), SYMBOLS - 1)
        start, width = _interval(cumulative, symbol, unit)

    change = simd.convert(odds * (scale * np.float32(-_SYMBOL_RATE)), np.int32)
    change += _one_hot(_REWARD, symbol)
    for slot in slots:
        simd.store(weights, slot, simd.load(weights, slot, SYMBOLS) + change)
    return _narrow(coder, start, width), symbol
