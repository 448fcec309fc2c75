"""Codes one float64 given a prediction and a step: a token for its bucket, then raw bits.

Buckets are equal steps of value, not of bit patterns, so an error costs the same whether or not it
crosses zero or a power of two. The step is a power of two, so the floats in a bucket are evenly
spaced, but for the bucket at zero, which is halved until the value has left it.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder, is_decoding
from pil_lossless.entropy.symbols import code_symbol, token_starts
from pil_lossless.entropy.zigzag import fold, unfold
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, widen
from pil_lossless.models.field.words import (
    MANTISSA_BITS,
    RawBits,
    Resolution,
    code_raw,
    exponent_of,
    float_of,
    power_of_two,
    word_of,
)

# The folded distance in buckets: two tokens an octave up to 2**10, then one up to 2**19.
EXTRA_BITS = np.array([0, 0, *(n // 2 for n in range(18)), *range(10, 19)], np.int32)
TOKEN_STARTS = token_starts(EXTRA_BITS)
LITERAL, SAME_AS_WEST, SAME_AS_NORTH = range(len(EXTRA_BITS), len(EXTRA_BITS) + 3)
_FARTHEST = 1 << 19
_MOST_HALVINGS = 16
_SLOWEST = 10


@helper
def spacing_at(value: float, resolution: Resolution) -> int:
    """The exponent of the distance between the floats that can occur around this one."""
    return max(exponent_of(value) - resolution.precision, resolution.finest)


@helper
def _token_of(distance: int) -> int:
    length = bit_length(distance | 2)
    return 2 * length - 4 + (distance >> (length - 2)) if length <= 10 else length + 9


@helper
def _signed_bucket(value: float, buckets: float) -> int:
    """Buckets count from 0 for positive values and from -1 for negative ones."""
    return int(buckets) ^ (word_of(value) >> 63)


@helper
def _code_literal(raw: RawBits, value: float, resolution: Resolution) -> tuple[RawBits, float]:
    unused = MANTISSA_BITS - resolution.precision
    raw, head = code_raw(raw, word_of(value) >> MANTISSA_BITS, 12)
    raw, mantissa = code_raw(raw, word_of(value) >> unused, resolution.precision)
    return raw, float_of(head << MANTISSA_BITS | mantissa << unused)


@helper
def _code_within(
    raw: RawBits, value: float, bucket: int, step: int, resolution: Resolution
) -> tuple[RawBits, float]:
    """Which of its bucket's floats the value is."""
    sign = bucket >> 63
    count, last = bucket ^ sign, max(step - _MOST_HALVINGS, resolution.finest)
    while count == 0 and step > last:
        step -= 1
        raw, count = code_raw(raw, widen(abs(value) >= power_of_two(step)), 1)
    start = count * power_of_two(step)
    spacing = spacing_at(start, resolution)
    free_bits = max(step - spacing, 0) if count else 0
    unused = min(spacing - exponent_of(start) + MANTISSA_BITS, MANTISSA_BITS)
    raw, rest = code_raw(raw, word_of(value) >> unused, free_bits)
    return raw, float_of(word_of(start) | rest << unused | sign << 63)


@helper
def code_value(
    coder: Coder,
    raw: RawBits,
    value: float,
    guesses: tuple[float, float, float],
    step: int,
    resolution: Resolution,
    distributions: Array,
    context: int,
) -> tuple[Coder, RawBits, float, int]:
    """`guesses` are the prediction, W and N. Returns the value and its token too."""
    prediction, west, north = guesses
    per_step = power_of_two(-step)
    middle = _signed_bucket(prediction, abs(prediction) * per_step + 0.5)
    token, distance = widen(LITERAL), 0
    if not is_decoding(coder):
        buckets = abs(value) * per_step
        is_reachable = buckets >= 2.0**-_MOST_HALVINGS or (
            value == 0 and step - _MOST_HALVINGS <= resolution.finest
        )
        if is_reachable and buckets < 2.0**60:
            distance = fold(_signed_bucket(value, buckets) - middle)
            token = _token_of(distance) if distance < _FARTHEST else token
        # With steps of one float, an equal neighbour is mere chance unless it is far off.
        if step > spacing_at(prediction, resolution) or token >= 12:
            token = SAME_AS_NORTH if word_of(value) == word_of(north) else token
            token = SAME_AS_WEST if word_of(value) == word_of(west) else token
    coder, token = code_symbol(coder, token, distributions, context, _SLOWEST)
    if token < LITERAL:
        start = widen(TOKEN_STARTS[token])
        raw, extra = code_raw(raw, distance - start, widen(EXTRA_BITS[token]))
        raw, value = _code_within(raw, value, middle + unfold(start + extra), step, resolution)
    elif token == LITERAL:
        raw, value = _code_literal(raw, value, resolution)
    else:
        value = west if token == SAME_AS_WEST else north
    return coder, raw, value, token
