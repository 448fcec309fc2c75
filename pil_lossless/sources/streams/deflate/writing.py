"""Writes a stretch's blocks as the bits of a deflate stream."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel, subroutine
from pil_lossless.jit.bits import store_word, widen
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
    PADDING,
    PRECODE,
    PRECODE_COUNT,
    PRECODE_ORDER,
    REPEAT,
    RUN_BITS,
    SHORTEST_RUN,
    SLACK_BYTES,
    STORED,
    SYMBOLS,
    Stretch,
    assign_codes,
    bytes_of,
    distance_of,
    distance_symbol,
    history_at,
    length_of,
    length_symbol,
)
from pil_lossless.sources.streams.deflate.framings import Framing

#: Bounds on what `_write` gives: for a block without its content, and for each byte of that.
_MOST_BLOCK_BYTES, _MOST_BYTES_A_BYTE = 320, 2


class Encoding(NamedTuple):
    """The codes of the current block. They stay from one call to the next."""

    lengths: Array
    codes: Array
    next_codes: Array


class BitWriter(NamedTuple):
    data: Array
    at: int  # in bits
    pending: int  # the bits of the byte that is not yet full


@helper
def _put(writer: BitWriter, value: int, count: int) -> BitWriter:
    """The low `count` bits of the value, up to 55."""
    used = writer.at & 7
    word = writer.pending | (widen(value) & (1 << count) - 1) << used
    store_word(writer.data, writer.at >> 3, word)
    return BitWriter(writer.data, writer.at + count, word >> (used + count & ~7))


@helper
def _put_symbol(
    writer: BitWriter, encoding: Encoding, symbol: int, extra: int, bits: int
) -> BitWriter:
    length = widen(encoding.lengths[symbol])
    return _put(writer, encoding.codes[symbol] | extra << length, length + bits)


@subroutine
def _put_header(writer: BitWriter, encoding: Encoding, header: Array) -> BitWriter:
    writer = _put(writer, header[LITERAL_COUNT] - FIRST_LENGTH_SYMBOL, 5)
    writer = _put(writer, header[DISTANCE_COUNT] - 1, 5)
    writer = _put(writer, header[PRECODE_COUNT] - 4, 4)
    for index in range(header[PRECODE_COUNT]):
        writer = _put(writer, header[PRECODE + PRECODE_ORDER[index]], 3)
    assign_codes(header[PRECODE:LENGTHS], encoding.codes, encoding.next_codes)
    index = 0
    while index < header[LITERAL_COUNT] + header[DISTANCE_COUNT]:
        symbol, run = header[LISTED + index] & 255, header[LISTED + index] >> 8
        writer = _put(writer, encoding.codes[symbol], header[PRECODE + symbol])
        if symbol >= REPEAT:
            writer = _put(writer, run - SHORTEST_RUN[symbol - REPEAT], RUN_BITS[symbol - REPEAT])
        index += run
    return writer


@kernel
def _write(
    writer: BitWriter, encoding: Encoding, stretch: Stretch, at: int, blocks: int, is_open: bool
) -> BitWriter:
    """The content starts at `at`. If the last block `is_open`, it gets no end."""
    content, first = stretch.content, 0
    for number in range(blocks):
        block, header = stretch.blocks[number], stretch.headers[number]
        kind, count = block[KIND], block[COUNT]
        if kind != CONTINUED:
            writer = _put(writer, block[IS_FINAL] | kind << 1, 3)
        if kind == STORED:
            writer = _put(writer, block[PADDING], -writer.at & 7)
            writer = _put(writer, count | ~count << 16, 32)
            for place in range(at, at + count):
                writer = _put(writer, content[place], 8)
            at += count
            continue
        if kind == DYNAMIC:
            writer = _put_header(writer, encoding, header)
        if kind != CONTINUED:
            for symbol in range(SYMBOLS):
                own = header[LENGTHS + symbol]
                encoding.lengths[symbol] = FIXED_LENGTHS[symbol] if kind == FIXED else own
            assign_codes(encoding.lengths[:LITERAL_SYMBOLS], encoding.codes, encoding.next_codes)
            assign_codes(
                encoding.lengths[LITERAL_SYMBOLS:],
                encoding.codes[LITERAL_SYMBOLS:],
                encoding.next_codes,
            )
        for token in stretch.tokens[first : first + count]:
            if token:
                symbol, bits, extra = length_symbol(length_of(token))
                writer = _put_symbol(writer, encoding, symbol, extra, bits)
                symbol, bits, extra = distance_symbol(distance_of(token))
                writer = _put_symbol(writer, encoding, LITERAL_SYMBOLS + symbol, extra, bits)
            else:
                writer = _put_symbol(writer, encoding, content[at], 0, 0)
            at += bytes_of(token)
        first += count
        if number + 1 < blocks or not is_open:
            writer = _put_symbol(writer, encoding, END_OF_BLOCK, 0, 0)
    return writer


class MemberWriter:
    def __init__(self, framing: Framing) -> None:
        self._framing, self._checksum, self._size = framing, framing.first_checksum, 0
        self._encoding = Encoding(
            *(np.zeros(n, np.int32) for n in (SYMBOLS, SYMBOLS, LONGEST_CODE + 1))
        )
        self._used_bits = self._pending = 0  # of the byte that the last window left unfinished
        self.history = b""

    def write(self, stretch: Stretch, end: int, blocks: int, is_open: bool) -> bytes:
        """The whole bytes of a stretch that starts with `history`."""
        start = len(self.history)
        size = _MOST_BLOCK_BYTES * blocks + _MOST_BYTES_A_BYTE * (end - start) + SLACK_BYTES
        writer = BitWriter(np.empty(size, np.uint8), self._used_bits, self._pending)
        data, at, self._pending = _write(writer, self._encoding, stretch, start, blocks, is_open)
        self._checksum = self._framing.checksum(stretch.content[start:end].data, self._checksum)
        self._used_bits, self._size = at & 7, self._size + end - start
        self.history = history_at(stretch, end)
        return data[: at >> 3].tobytes()

    def finish(self, padding: int) -> bytes:
        last = [self._pending | padding << self._used_bits & 255] if self._used_bits else []
        return bytes(last) + self._framing.trailer(self._checksum, self._size)
