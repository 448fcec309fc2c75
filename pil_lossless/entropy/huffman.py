"""A canonical Huffman code for a list of numbers (formats/range-coder.md)."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.huffman_lengths import find_lengths
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import bit_length, load_word, store_word, swap_bytes, widen
from pil_lossless.wire import Reader, varint

# Numbers below 512 are symbols of their own. Each octave above has 16, followed by raw bits.
_DIRECT_BITS = 9
_OCTAVE_BITS = 4
ALPHABET = (1 << _DIRECT_BITS) + ((20 - _DIRECT_BITS) << _OCTAVE_BITS)
_LONGEST_CODE = 15
_WORD_BYTES = 8


@helper
def symbol_of(number: int) -> tuple[int, int]:
    """The symbol of a number below 2**20, and how many of its low bits the symbol leaves open."""
    length = bit_length(number)
    if length <= _DIRECT_BITS:
        return widen(number), 0
    raw_bits = length - 1 - _OCTAVE_BITS
    octave = length - 1 - _DIRECT_BITS
    return (1 << _DIRECT_BITS) + ((octave - 1) << _OCTAVE_BITS) + (number >> raw_bits), raw_bits


@helper
def _start_of(symbol: int) -> tuple[int, int]:
    """The reverse of `symbol_of`: the symbol's least number, and its raw bits."""
    beyond = symbol - (1 << _DIRECT_BITS)
    if beyond < 0:
        return widen(symbol), 0
    raw_bits = (beyond >> _OCTAVE_BITS) + _DIRECT_BITS - _OCTAVE_BITS
    return (1 << _OCTAVE_BITS | (beyond & ((1 << _OCTAVE_BITS) - 1))) << raw_bits, raw_bits


@kernel
def _find_lengths(rising_counts: Array, weights: Array, lengths: Array) -> None:
    find_lengths(rising_counts, 1, _LONGEST_CODE, weights, lengths)


def code_lengths(counts: Array) -> Array:
    """0 for a symbol that does not occur. At least one must occur, and a lone one gets 1."""
    symbols = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
    found, lengths = np.empty(2 * len(symbols), np.int64), np.zeros(len(counts), np.int64)
    _find_lengths(counts[symbols].astype(np.int64), np.empty(len(symbols), np.int64), found)
    lengths[symbols] = np.maximum(found[: len(symbols)], 1)
    return lengths


def _canonical_order(lengths: Array) -> tuple[Array, Array]:
    """The used symbols in the order of their codes, and the part of the code space of each."""
    order = np.argsort(lengths, kind="stable")[np.count_nonzero(lengths == 0) :]
    return order, 1 << (_LONGEST_CODE - lengths[order])


@kernel
def _count(numbers: Array, counts: Array) -> None:
    for index in range(len(numbers)):
        counts[symbol_of(numbers[index])[0]] += 1


@kernel
def _write(numbers: Array, codes: Array, lengths: Array, data: Array) -> int:
    position = pending = pending_bits = 0
    for index in range(len(numbers)):
        symbol, raw_bits = symbol_of(numbers[index])
        raw = numbers[index] & ((1 << raw_bits) - 1)
        pending = (pending << lengths[symbol] | codes[symbol]) << raw_bits | raw
        pending_bits += lengths[symbol] + raw_bits
        store_word(data, position, swap_bytes(pending << (64 - pending_bits)))
        position += pending_bits >> 3
        pending_bits &= 7
    return position + (pending_bits > 0)


@kernel
def _read(data: Array, symbols: Array, lengths: Array, numbers: Array) -> int:
    """Returns how many bits it read, and stops once that is more than there are."""
    bit = 0
    for index in range(len(numbers)):
        if (bit >> 3) + _WORD_BYTES > len(data):
            break
        window = swap_bytes(load_word(data, bit >> 3)) << (bit & 7)
        symbol = symbols[(window >> (64 - _LONGEST_CODE)) & ((1 << _LONGEST_CODE) - 1)]
        start, raw_bits = _start_of(symbol)
        used = lengths[symbol] + raw_bits
        numbers[index] = start | ((window >> (64 - used)) & ((1 << raw_bits) - 1))
        bit += used
    return bit


def encode(numbers: Array) -> bytes:
    """Codes a flat array of integers from 0 to 2**20 - 1. The count is not stored."""
    if len(numbers) == 0:
        return b""
    items = np.require(numbers, np.int32, ["C", "W"])
    counts = np.zeros(ALPHABET, np.int64)
    _count(items, counts)
    lengths = code_lengths(counts)
    order, spans = _canonical_order(lengths)
    codes = np.zeros(ALPHABET, np.int64)
    codes[order] = (np.cumsum(spans) - spans) // spans
    data = np.empty(4 * len(items) + _WORD_BYTES, np.uint8)
    size = _write(items, codes, lengths, data)
    pairs = lengths.reshape(-1, 2)[: order.max() // 2 + 1]
    table = (pairs[:, 0] << 4 | pairs[:, 1]).astype(np.uint8)
    return varint(len(table)) + table.tobytes() + data[:size].tobytes()


def decode(data: bytes, count: int) -> Array:
    """`count` numbers, as int32."""
    numbers = np.zeros(count, np.int32)
    if count == 0:
        return numbers
    reader = Reader(data)
    table = np.frombuffer(reader.take(reader.ranged("the code's size", 1, ALPHABET // 2)), np.uint8)
    lengths = np.column_stack([table >> 4, table & 15]).ravel().astype(np.int64)
    order, spans = _canonical_order(lengths)
    is_single_symbol = lengths.sum() == 1
    if spans.sum() != (1 << _LONGEST_CODE) and not is_single_symbol:
        raise reader.error("its code lengths make no Huffman code")
    symbols = np.repeat(order, spans * (1 + is_single_symbol)).astype(np.int16)
    available = 8 * reader.remaining
    padded = np.frombuffer(reader.rest() + bytes(_WORD_BYTES), np.uint8)
    if _read(padded, symbols, lengths, numbers) > available:
        raise reader.error("its coded data ends early")
    return numbers
