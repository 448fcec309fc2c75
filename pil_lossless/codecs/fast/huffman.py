"""Huffman codes for bytes: their tables, and the loops that write and read with them.

A *code* is an int64 array: each symbol's bits in the order of writing, then each symbol's length.
A *look-up table* has a uint32 for each value of the next LONGEST bits, then each symbol's length.
From its low end, an entry has the bits used (6 bits), a count of symbols (2), and 1 to 3 symbols.

A code may leave out symbols. One of those is *escaped*: LONGEST bits that match no other symbol,
then its own eight. That lets the encoder count only a sample of a long stream.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.bitfields import fill_in, get, peek, put, started_byte
from pil_lossless.entropy.zigzag import fold, unfold
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import bit_length, choose, store_word, trailing_zeros, widen
from pil_lossless.jit.hints import rarely
from pil_lossless.jit.simd import reinterpret, splat, store

SYMBOLS = 256
LONGEST = 11
LENGTHS = SYMBOLS  # where they start in a code
CODE_ROOM = 2 * SYMBOLS + LONGEST + 1  # the last are for working in
_ENTRIES = 1 << LONGEST
LOOK_UP_ROOM = _ENTRIES + SYMBOLS

ESCAPED_BITS = LONGEST + 8

_NEXT = 2 * SYMBOLS
_WORD_BITS = 63
_UNUSED = LONGEST + 1  # the length that is stored for a symbol without a code
_LONGEST_PREFIX = 4
_ONE_SYMBOL = 1 << 6
_PER_WORD = 5  # symbols that always fit in the 56 bits of one load
_PER_STORE = 6  # symbols that nearly always fit in those of one store
# Each symbol's place depends on the one before. So a long stream is cut into parts, whose
# symbols a processor decodes side by side.
_PARTS = 4
_LEAST_SPLIT = 256
_WORD_REACH = 3 * _PER_WORD + 1  # the bytes that reading a word may store
_SENTINEL = 1 << 56
# What is left of a word, the index of the next symbol, and the last entry that was read.
_State = tuple[int, int, int]


@helper
def _reversed(bits: int, length: int) -> int:
    """The low `length` bits in reverse order: it swaps neighbours, pairs, nibbles and bytes."""
    bits = (bits & 0x5555) << 1 | ((bits >> 1) & 0x5555)
    bits = (bits & 0x3333) << 2 | ((bits >> 2) & 0x3333)
    bits = (bits & 0x0F0F) << 4 | ((bits >> 4) & 0x0F0F)
    return ((bits & 0xFF) << 8 | bits >> 8) >> (16 - length)


@subroutine
def assign_bits(code: Array) -> bool:
    """Gives the lengths their canonical code. Returns whether they meet Kraft's inequality."""
    code[_NEXT:] = 0
    for symbol in range(SYMBOLS):
        code[_NEXT + code[LENGTHS + symbol]] += 1
    first = 0
    for length in range(1, LONGEST + 1):
        first, code[_NEXT + length] = 2 * (first + code[_NEXT + length]), first
    for symbol in range(SYMBOLS):
        length = code[LENGTHS + symbol]
        code[symbol] = _reversed(code[_NEXT + length], length)
        code[_NEXT + length] += 1
    return first <= (2 << LONGEST)


@helper
def assign_escapes(code: Array) -> None:
    for symbol in range(SYMBOLS):
        if code[LENGTHS + symbol] == 0:
            code[symbol], code[LENGTHS + symbol] = symbol << LONGEST | (_ENTRIES - 1), ESCAPED_BITS


@subroutine
def fill_look_up(code: Array, look_up: Array) -> None:
    """An escape's entry is 0. It uses no bits, so a reader stays there until the word's end."""
    look_up[:] = 0
    for symbol in range(SYMBOLS):
        length = code[LENGTHS + symbol]
        look_up[_ENTRIES + symbol] = length
        index = code[symbol] if length else _ENTRIES
        while index < _ENTRIES:
            look_up[index] = symbol << 8 | _ONE_SYMBOL | length
            index += 1 << length


@subroutine
def extend_look_up(look_up: Array) -> None:
    """Gives each entry the further symbols that its bits determine. Those are at lower indices."""
    for index in range(_ENTRIES - 1, -1, -1):
        entry = widen(look_up[index])
        second = widen(look_up[index >> (entry & 63)])
        two = entry + (second & 0xFF) + ((second >> 8) << 16)
        third = widen(look_up[index >> (two & 63)])
        three = two + (third & 0xFF) + ((third >> 8) << 24)
        look_up[index] = choose(
            (three & 63) <= LONGEST, three, choose((two & 63) <= LONGEST, two, entry)
        )


@helper
def write_lengths(out: Array, position: int, code: Array) -> int:
    """Each as an Exp-Golomb code of its difference from the one before."""
    last, before = SYMBOLS - 1, 0
    while code[LENGTHS + last] == 0:
        last -= 1
    position = put(out, position, last, 8)
    for symbol in range(last + 1):
        length = code[LENGTHS + symbol] if code[LENGTHS + symbol] else _UNUSED
        number = fold(length - before) + 1
        zeros = bit_length(number) - 1
        position = put(out, position, (2 * (number - (1 << zeros)) + 1) << zeros, 2 * zeros + 1)
        before = length
    return position


@helper
def read_lengths(data: Array, position: int, code: Array) -> int:
    """The next position, or -1 if the lengths are not those of a code."""
    last, position = get(data, position, 8)
    code[LENGTHS:] = length = 0
    for symbol in range(last + 1):
        word = peek(data, position)
        zeros = trailing_zeros(word | 2 << _LONGEST_PREFIX)
        folded = ((word >> (zeros + 1)) & ((1 << zeros) - 1)) + (1 << zeros) - 1
        position += 2 * zeros + 1
        length += unfold(folded)
        if not 0 < length <= _UNUSED:
            return -1
        code[LENGTHS + symbol] = length if length < _UNUSED else 0
    return position if assign_bits(code) else -1


@subroutine
def _write_singly(out: Array, position: int, symbols: Array, code: Array) -> int:
    for index in range(len(symbols)):
        symbol = widen(symbols[index])
        position = put(out, position, code[symbol], code[LENGTHS + symbol])
    return position


@helper
def _write_part(out: Array, position: int, symbols: Array, code: Array) -> int:
    start = 0
    while start < len(symbols):
        at, filled, word = position >> 3, position & 7, started_byte(out, position)
        while start <= len(symbols) - _PER_STORE:
            bits, longer = filled, word
            for index in range(_PER_STORE):
                symbol = widen(symbols[start + index])
                longer |= code[symbol] << (bits & _WORD_BITS)
                bits += code[LENGTHS + symbol]
            # Storing before the test keeps the compiler from holding all the symbols at once.
            store_word(out, at, longer)
            if rarely(bits >= _WORD_BITS):
                store_word(out, at, word)
                break
            at, filled, word = at + (bits >> 3), bits & 7, longer >> (bits & 56)
            start += _PER_STORE
        position = _write_singly(out, 8 * at + filled, symbols[start : start + _PER_STORE], code)
        start += _PER_STORE
    return position


@subroutine
def write_symbols(out: Array, position: int, symbols: Array, code: Array) -> int:
    parts = _PARTS if len(symbols) >= _LEAST_SPLIT else 1
    each, sizes = len(symbols) // parts, position
    size_bits = bit_length(ESCAPED_BITS * each)
    for _ in range(parts - 1):
        position = put(out, position, 0, size_bits)
    for part in range(parts):
        is_last, start = part == parts - 1, position
        end = len(symbols) if is_last else (part + 1) * each
        position = _write_part(out, position, symbols[part * each : end], code)
        if not is_last:
            fill_in(out, sizes + part * size_bits, position - start)
    return position


@helper
def _next_word(data: Array, position: int) -> int:
    """The next 56 bits under a sentinel bit, whose place later tells how many were used."""
    return (peek(data, position) & (_SENTINEL - 1)) | _SENTINEL


@helper
def _read_entry(state: _State, look_up: Array, symbols: Array) -> _State:
    word, index, _ = state
    entry = widen(look_up[word & (_ENTRIES - 1)])
    store(symbols, index, reinterpret(splat(entry >> 8, np.uint32, 1), np.uint8))
    return word >> (entry & 63), index + ((entry >> 6) & 3), entry


@helper
def _finish_word(data: Array, position: int, state: _State, symbols: Array) -> tuple[int, int]:
    """The position and the index after a word's last entry, and after any escape that it met."""
    word, index, entry = state
    position += bit_length(_SENTINEL) - bit_length(word)
    if entry:
        return position, index
    symbols[index] = peek(data, position) >> LONGEST
    return position + ESCAPED_BITS, index + 1


@subroutine
def _read_part(
    data: Array, position: int, look_up: Array, symbols: Array, index: int, end: int
) -> int:
    while index + _WORD_REACH <= end:
        state = _next_word(data, position), index, 0
        for _ in range(_PER_WORD):
            state = _read_entry(state, look_up, symbols)
        position, index = _finish_word(data, position, state, symbols)
    for last in range(index, end):
        word = peek(data, position)
        entry = widen(look_up[word & (_ENTRIES - 1)])
        symbol = (entry >> 8 if entry else word >> LONGEST) & 0xFF
        symbols[last] = symbol
        position += widen(look_up[_ENTRIES + symbol]) if entry else ESCAPED_BITS
    return position


@subroutine
def read_symbols(data: Array, position: int, look_up: Array, symbols: Array) -> int:
    """Fills `symbols`, and returns the next position, or -1 if the parts do not meet."""
    if len(symbols) < _LEAST_SPLIT:
        return _read_part(data, position, look_up, symbols, 0, len(symbols))
    each = len(symbols) // _PARTS
    size_bits = bit_length(ESCAPED_BITS * each)
    a = position + (_PARTS - 1) * size_bits
    b = a + get(data, position, size_bits)[0]
    c = b + get(data, position + size_bits, size_bits)[0]
    d = c + get(data, position + 2 * size_bits, size_bits)[0]
    starts = b, c, d
    index_a, index_b, index_c, index_d = 0, each, 2 * each, 3 * each
    while True:
        done = max(index_a, index_b - each, index_c - 2 * each, index_d - 3 * each)
        if done + _WORD_REACH > each:
            break
        for _ in range((each - done) // _WORD_REACH):
            first, second = (_next_word(data, a), index_a, 0), (_next_word(data, b), index_b, 0)
            third, fourth = (_next_word(data, c), index_c, 0), (_next_word(data, d), index_d, 0)
            for _ in range(_PER_WORD):
                first = _read_entry(first, look_up, symbols)
                second = _read_entry(second, look_up, symbols)
                third = _read_entry(third, look_up, symbols)
                fourth = _read_entry(fourth, look_up, symbols)
            a, index_a = _finish_word(data, a, first, symbols)
            b, index_b = _finish_word(data, b, second, symbols)
            c, index_c = _finish_word(data, c, third, symbols)
            d, index_d = _finish_word(data, d, fourth, symbols)
    for part, (reached, index) in enumerate(((a, index_a), (b, index_b), (c, index_c))):
        if _read_part(data, reached, look_up, symbols, index, (part + 1) * each) != starts[part]:
            return -1
    return _read_part(data, d, look_up, symbols, index_d, len(symbols))
