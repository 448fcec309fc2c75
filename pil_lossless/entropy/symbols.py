"""Adaptive distributions over 32 symbols, and numbers coded with them (formats/range-coder.md).

A distribution is a row of cumulative probabilities, so one vector comparison finds a symbol and
one vector update learns it.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder, code_raw_bits, is_decoding, narrow, peek
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import bit_length, count_ones, widen

SYMBOLS = 32
_NUMBER_BITS = 20

_TOTAL_BITS = 30
_TOTAL = 1 << _TOTAL_BITS
_SPARE_BITS = 8  # of precision, which learning uses and coding drops
_LEAST_SHARE = 1 << _SPARE_BITS
_CODED_BITS = _TOTAL_BITS - _SPARE_BITS
_USES = SYMBOLS + 1  # the column that counts a distribution's uses
_ROW = 40
_HEAD_START = 12  # the first shares count as this many uses


def new_distributions(weights: Array) -> Array:
    """One distribution for each row of `(count, SYMBOLS)` integer weights, which may be zero."""
    below = np.zeros((len(weights), SYMBOLS + 1), np.int64)
    np.cumsum(weights, axis=1, out=below[:, 1:])
    shares = below * (_TOTAL - SYMBOLS * _LEAST_SHARE) // below[:, -1:]
    table = np.zeros((len(weights), _ROW), np.int32)
    table[:, : SYMBOLS + 1] = shares + _LEAST_SHARE * np.arange(SYMBOLS + 1)
    table[:, _USES] = _HEAD_START
    return table


@helper
def code_symbol(
    coder: Coder, symbol: int, distributions: Array, context: int, slowest: int
) -> tuple[Coder, int]:
    """Codes a symbol and learns it, at a rate that falls with use down to `2**-slowest`."""
    below = simd.load(distributions, context * _ROW, SYMBOLS)
    unit = coder.width >> _CODED_BITS
    coded = widen(symbol)
    if is_decoding(coder):
        point = peek(coder, unit, 1 << _CODED_BITS) << _SPARE_BITS | (_LEAST_SHARE - 1)
        coded = count_ones(simd.mask_bits(below <= point)) - 1
    start = distributions[context, coded] >> _SPARE_BITS
    end = distributions[context, coded + 1] >> _SPARE_BITS

    uses = distributions[context, _USES]
    distributions[context, _USES] = min(uses + 1, 1 << slowest - 1)
    lanes = simd.lane_numbers(below)
    floor = lanes << _SPARE_BITS
    goal = simd.where(lanes > coded, floor + (_TOTAL - SYMBOLS * _LEAST_SHARE), floor)
    simd.store(distributions, context * _ROW, below + ((goal - below) >> bit_length(uses)))
    return narrow(coder, unit * start, unit * (end - start)), coded


def token_starts(extra_bits: Array) -> Array:
    return np.concatenate([[0], np.cumsum(1 << extra_bits[:-1])]).astype(np.int32)


# A number is a token and some extra bits: 16 tokens for 0 to 15, two for each octave up to 255,
# one for each octave up to 32,767, and one for the rest.
TOKEN_EXTRA_BITS = np.array([0] * 16 + [3, 3, 4, 4, 5, 5, 6, 6, *range(8, 15), 20], np.int32)
TOKEN_STARTS = token_starts(TOKEN_EXTRA_BITS)


@helper
def token_of(number: int) -> int:
    if number < 16:
        return widen(number)
    length = bit_length(number)
    if length <= 8:
        return 2 * length + 4 + (number >> length - 2)
    return min(length + 15, SYMBOLS - 1)


@helper
def code_number(
    coder: Coder, number: int, shift: int, distributions: Array, context: int, slowest: int
) -> tuple[Coder, int]:
    """Codes the token of `number >> shift`, then all the bits that it leaves open, raw."""
    coder, token = code_symbol(coder, token_of(number >> shift), distributions, context, slowest)
    start, rest = widen(TOKEN_STARTS[token]) << shift, 0
    raw_bits = min(TOKEN_EXTRA_BITS[token] + shift, _NUMBER_BITS)
    if raw_bits:
        coder, rest = code_raw_bits(coder, number - start, raw_bits)
    return coder, start + rest
