"""Reads a deflate stream into stretches. It accepts whatever zlib does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel, subroutine
from pil_lossless.jit.bits import choose, load_word, store_word, widen
from pil_lossless.sources.streams.base import WINDOW_BYTES, Coded, StreamError
from pil_lossless.sources.streams.deflate.blocks import (
    CONTINUED,
    COUNT,
    DISTANCE_COUNT,
    DYNAMIC,
    END_OF_BLOCK,
    FIRST_LENGTH_SYMBOL,
    FIXED,
    FIXED_LENGTHS,
    IS_FINAL,
    KIND,
    LENGTHS,
    LISTED,
    LITERAL_COUNT,
    LITERAL_SYMBOLS,
    LONGEST_CODE,
    LONGEST_MATCH,
    LONGEST_MATCH_AGAIN,
    LONGEST_STORED,
    MOST_BLOCKS,
    PADDING,
    PRECODE,
    PRECODE_COUNT,
    PRECODE_ORDER,
    REPEAT,
    RUN_BITS,
    SHORTEST_MATCH,
    SHORTEST_RUN,
    STORED,
    SYMBOLS,
    Parsed,
    Stretch,
    assign_codes,
    history_at,
    listed_place,
    match_token,
    new_stretch,
)

_INPUT_BYTES = 1 << 20  # for one window
#: The parser reads this far past the place at which it was told to stop, and writes this far past.
_OVERRUN_BYTES = LONGEST_STORED + 1024
#: What the parser stopped at.
_BETWEEN_BLOCKS, _WITHIN_BLOCK, _STREAM_END, _INVALID = range(4)

_QUICK_BITS = 10
_NO_SYMBOL = SYMBOLS << 4


class Decoding(NamedTuple):
    """The codes of the current block. They stay from one call to the next."""

    lengths: Array
    codes: Array
    next_codes: Array
    #: A symbol and its code's length in the low four bits, by the next ten bits and by all fifteen.
    #: The second table is filled for long codes only. Row 0 is of literals, row 1 of distances.
    quick: Array
    full: Array


def _new_decoding() -> Decoding:
    return Decoding(
        np.zeros(SYMBOLS, np.int32),
        np.zeros(SYMBOLS, np.int32),
        np.zeros(LONGEST_CODE + 1, np.int32),
        np.zeros((2, 1 << _QUICK_BITS), np.uint16),
        np.zeros((2, 1 << LONGEST_CODE), np.uint16),
    )


@helper
def _peek(data: Array, at: int) -> int:
    """At least 56 bits, from bit `at` on."""
    return load_word(data, at >> 3) >> (at & 7)


@helper
def _low_bits(word: int, count: int) -> int:
    return word & (1 << count) - 1


@subroutine
def _build_tables(decoding: Decoding, row: int, lengths: Array) -> None:
    assign_codes(lengths, decoding.codes, decoding.next_codes)
    decoding.quick[row, :] = _NO_SYMBOL
    for symbol, length in enumerate(lengths):
        if length > _QUICK_BITS:
            decoding.quick[row, _low_bits(decoding.codes[symbol], _QUICK_BITS)] = 0
            for index in range(decoding.codes[symbol], 1 << LONGEST_CODE, 1 << length):
                decoding.full[row, index] = symbol << 4 | length
        elif length:
            for index in range(decoding.codes[symbol], 1 << _QUICK_BITS, 1 << length):
                decoding.quick[row, index] = symbol << 4 | length


@helper
def _symbol(decoding: Decoding, row: int, word: int) -> tuple[int, int]:
    """With the length of its code, which is 0 if these bits are no code."""
    entry = widen(decoding.quick[row, _low_bits(word, _QUICK_BITS)])
    if not entry:
        entry = widen(decoding.full[row, _low_bits(word, LONGEST_CODE)])
    return entry >> 4, entry & 15


@subroutine
def _read_header(data: Array, at: int, decoding: Decoding, header: Array) -> int:
    """The position after it, or -1."""
    word = _peek(data, at)
    header[:] = 0
    header[LITERAL_COUNT] = FIRST_LENGTH_SYMBOL + _low_bits(word, 5)
    header[DISTANCE_COUNT] = 1 + _low_bits(word >> 5, 5)
    header[PRECODE_COUNT] = 4 + _low_bits(word >> 10, 4)
    at += 14
    for index in range(header[PRECODE_COUNT]):
        header[PRECODE + PRECODE_ORDER[index]] = _low_bits(_peek(data, at), 3)
        at += 3
    _build_tables(decoding, 0, header[PRECODE:LENGTHS])
    index, length, total = 0, 0, header[LITERAL_COUNT] + header[DISTANCE_COUNT]
    while index < total:
        word = _peek(data, at)
        symbol, bits = _symbol(decoding, 0, word)
        if not bits:
            return -1
        at, run = at + bits, 1
        if symbol < REPEAT:
            length = symbol
        else:
            at += RUN_BITS[symbol - REPEAT]
            run = SHORTEST_RUN[symbol - REPEAT] + _low_bits(word >> bits, RUN_BITS[symbol - REPEAT])
            length = length if symbol == REPEAT else 0
        if index + run > total:
            return -1
        header[LISTED + index] = run << 8 | symbol
        for place in range(index, index + run):
            header[LENGTHS + listed_place(header, place)] = length
        index += run
    return at


@helper
def _read_match(decoding: Decoding, symbol: int, word: int) -> tuple[int, int, int]:
    """After a length's symbol: the length, the distance or 0, and the bits that they took."""
    code = symbol - FIRST_LENGTH_SYMBOL
    taken = max(code // 4 - 1, 0) if code < 28 else 0
    length = SHORTEST_MATCH + (code - 4 * taken << taken) + _low_bits(word, taken)
    if code >= 28:
        length = LONGEST_MATCH
    elif length == LONGEST_MATCH:
        length = LONGEST_MATCH_AGAIN
    code, bits = _symbol(decoding, 1, word >> taken)
    if not bits or code >= 30 or symbol >= FIRST_LENGTH_SYMBOL + 29:
        return length, 0, taken
    extra = max(code // 2 - 1, 0)
    distance = 1 + (code - 2 * extra << extra) + _low_bits(word >> taken + bits, extra)
    return length, distance, taken + bits + extra


@helper
def _copy_match(content: Array, end: int, length: int, distance: int) -> None:
    """By words. A near match overlaps its copy, and so also repeats at twice its distance."""
    stop = end + length
    while end < stop:
        store_word(content, end, load_word(content, end - distance))
        end += min(distance, 8)
        distance = choose(distance < 8, 2 * distance, distance)


@subroutine
def _read_tokens(
    data: Array,
    at: int,
    stop: int,
    decoding: Decoding,
    stretch: Stretch,
    end: int,
    full: int,
    count: int,
) -> tuple[int, int, int, int]:
    """Those of one block. Gives why it stopped, and the new `at`, `end` and `count`."""
    content, tokens = stretch.content, stretch.tokens
    while at < stop and end < full:
        word = _peek(data, at)
        symbol, bits = _symbol(decoding, 0, word)
        at += bits
        if symbol < END_OF_BLOCK and bits:
            content[end], tokens[count] = symbol, 0
            end += 1
        elif symbol == END_OF_BLOCK:
            return _BETWEEN_BLOCKS, at, end, count
        else:
            length, distance, taken = _read_match(decoding, symbol, word >> bits)
            if not (bits and 0 < distance <= end):
                return _INVALID, at, end, count
            tokens[count] = match_token(length, distance)
            _copy_match(content, end, min(length, LONGEST_MATCH), distance)
            at, end = at + taken, end + min(length, LONGEST_MATCH)
        count += 1
    return _WITHIN_BLOCK, at, end, count


@kernel
def _parse(
    data: Array,
    at: int,
    stop: int,
    decoding: Decoding,
    stretch: Stretch,
    end: int,
    full: int,
    open_final: int,
) -> tuple[int, int, int, int, int]:
    """Reads from bit `at` until about bit `stop`, and adds content from `end` until about `full`.

    `open_final` is -1 between blocks, and else says whether the open block is the final one. Gives
    why it stopped, the new `at` and `end`, and the numbers of tokens and of blocks.
    """
    count, number, status = 0, 0, _BETWEEN_BLOCKS
    while status == _BETWEEN_BLOCKS and at < stop and end < full and number < MOST_BLOCKS:
        block, kind = stretch.blocks[number], CONTINUED
        if number or open_final < 0:
            word = _peek(data, at)
            block[IS_FINAL], kind, at = word & 1, word >> 1 & 3, at + 3
            if kind == CONTINUED:
                return _INVALID, at, end, count, number
        else:
            block[IS_FINAL] = open_final
        block[KIND] = kind
        if kind == STORED:
            block[PADDING], first = _low_bits(_peek(data, at), -at & 7), (at + 7 >> 3) + 4
            block[COUNT] = size = _low_bits(load_word(data, first - 4), 16)
            for index in range(size):
                stretch.content[end + index] = data[first + index]
            at, end = 8 * (first + size), end + size
        else:
            if kind == DYNAMIC:
                at = _read_header(data, at, decoding, stretch.headers[number])
            if at < 0:
                return _INVALID, at, end, count, number
            if kind != CONTINUED:
                for symbol in range(SYMBOLS):
                    own = stretch.headers[number, LENGTHS + symbol]
                    decoding.lengths[symbol] = FIXED_LENGTHS[symbol] if kind == FIXED else own
                _build_tables(decoding, 0, decoding.lengths[:LITERAL_SYMBOLS])
                _build_tables(decoding, 1, decoding.lengths[LITERAL_SYMBOLS:])
            first = count
            status, at, end, count = _read_tokens(
                data, at, stop, decoding, stretch, end, full, count
            )
            block[COUNT] = count - first
        number += 1
        if status == _BETWEEN_BLOCKS and block[IS_FINAL]:
            status = _STREAM_END
    return status, at, end, count, number


def _padded(ahead: memoryview) -> Array:
    """Zeros after the input keep the parser within its array."""
    size = min(len(ahead), _INPUT_BYTES) + _OVERRUN_BYTES
    data = ahead if len(ahead) == size else b"".join([ahead, bytes(size - len(ahead))])
    return np.frombuffer(data, np.uint8)


def parse_member(coded: Coded) -> Iterator[Parsed]:
    """Its blocks, a window at a time, up to the last byte of the final one."""
    decoding, history, at, open_final, padding = _new_decoding(), b"", 0, -1, None
    while padding is None:
        ahead, start = coded.peek(_INPUT_BYTES + _OVERRUN_BYTES), len(history)
        stretch = new_stretch(history, WINDOW_BYTES + _OVERRUN_BYTES)
        stop = 8 * min(len(ahead), _INPUT_BYTES)
        status, at, end, tokens, blocks = _parse(
            _padded(ahead), at, stop, decoding, stretch, start, start + WINDOW_BYTES, open_final
        )
        if status == _INVALID or not blocks:
            raise StreamError("the compressed data is damaged")
        coded.take(at >> 3)
        at, history, is_open = at & 7, history_at(stretch, end), status == _WITHIN_BLOCK
        open_final = int(stretch.blocks[blocks - 1, IS_FINAL]) if is_open else -1
        if status == _STREAM_END:
            padding = coded.take(1)[0] >> at if at else 0
        yield Parsed(stretch, start, end, tokens, blocks, is_open, padding)
