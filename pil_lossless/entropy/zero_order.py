"""Adaptive zero-order arithmetic coding of a list of numbers (formats/range-coder.md)."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy import range_coder
from pil_lossless.entropy.range_coder import Coder, code_raw_bits, is_decoding, is_exhausted
from pil_lossless.entropy.symbols import (
    SYMBOLS,
    TOKEN_EXTRA_BITS,
    code_symbol,
    new_distributions,
    token_of,
    token_starts,
)
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import widen

_TOKENS = 0  # the distribution of tokens; token 0 has no extra bits, so its row is free
_LEARNT_BITS = 5  # this many of a token's extra bits have a distribution of their own
_SLOWEST = 10

# The usual tokens, except that 16 to 255 are cut evenly, so that every bit of a byte is learnt.
_EXTRA_BITS = TOKEN_EXTRA_BITS.copy()
_EXTRA_BITS[16:24] = [4, 5, 5, 5, 5, 5, 5, 5]
_STARTS = token_starts(_EXTRA_BITS)


@cache
def _first_distributions() -> Array:
    learnt = np.minimum(_EXTRA_BITS, _LEARNT_BITS)
    weights = (np.arange(SYMBOLS) < 1 << learnt[:, None]).astype(np.int64)
    weights[_TOKENS] = 1
    return new_distributions(weights)


@helper
def _code_item(coder: Coder, numbers: Array, index: int, distributions: Array) -> Coder:
    number = widen(numbers[index])
    token = 16 + (number >> _LEARNT_BITS) if 16 <= number < 256 else token_of(number)
    coder, token = code_symbol(coder, token, distributions, _TOKENS, _SLOWEST)
    start, extra_bits = _STARTS[token], _EXTRA_BITS[token]
    extra = number - start if extra_bits else 0
    if extra_bits:
        raw_bits = max(extra_bits - _LEARNT_BITS, 0)
        coder, high = code_symbol(coder, extra >> raw_bits, distributions, token, _SLOWEST)
        low = extra & ((1 << raw_bits) - 1)
        if raw_bits:
            coder, low = code_raw_bits(coder, low, raw_bits)
        extra = high << raw_bits | low
    if is_decoding(coder):
        numbers[index] = start + extra
    return coder


@kernel
def _code_numbers(coder: Coder, numbers: Array, distributions: Array) -> Coder:
    for index in range(len(numbers)):
        coder = _code_item(coder, numbers, index, distributions)
        if is_decoding(coder) and is_exhausted(coder):
            break
    return coder


@kernel
def _decode_in_turns(
    coders: tuple[Coder, ...], lists: tuple[Array, ...], distributions: tuple[Array, ...]
) -> tuple[Coder, Coder]:
    first, second = coders
    for index in range(max(len(lists[0]), len(lists[1]))):
        if index < len(lists[0]):
            first = _code_item(first, lists[0], index, distributions[0])
        if index < len(lists[1]):
            second = _code_item(second, lists[1], index, distributions[1])
        if is_exhausted(first) or is_exhausted(second):
            break
    return first, second


def encode(numbers: Array) -> bytes:
    """Codes a flat array of integers from 0 to 2**20 - 1. The count is not stored."""
    encoder = range_coder.new_encoder(8 * len(numbers))
    items = np.require(numbers, np.int32, ["C", "W"])
    return range_coder.finish(_code_numbers(encoder, items, _first_distributions().copy()))


def decode(data: bytes, count: int) -> Array:
    """`count` numbers, as int32. Damaged data may give any that is below 2**21."""
    numbers = np.zeros(count, np.int32)
    decoder = range_coder.new_decoder(data)
    range_coder.check_not_exhausted(_code_numbers(decoder, numbers, _first_distributions().copy()))
    return numbers


def decode_two(streams: Sequence[bytes], counts: Sequence[int]) -> tuple[Array, ...]:
    """As `decode` twice, but quicker: the processor works on one while it waits for the other."""
    lists = tuple(np.zeros(count, np.int32) for count in counts)
    distributions = tuple(_first_distributions().copy() for _ in lists)
    decoders = tuple(map(range_coder.new_decoder, streams))
    for decoder in _decode_in_turns(decoders, lists, distributions):
        range_coder.check_not_exhausted(decoder)
    return lists
