"""TIFF's LZW, in the new style and the old (formats/streams/lzw.md).

Each code is predicted to be that of the longest string in the table. Clear codes are misses, which
cost next to nothing because an encoder repeats their spacing.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from pil_lossless.aliases import Array, Buffer
from pil_lossless.jit import helper, kernel, read_only
from pil_lossless.jit.bits import bit_length, widen
from pil_lossless.sources.streams.base import WINDOW_BYTES, Coded, ParsingCoder, Window, damaged
from pil_lossless.sources.streams.bit_strings import (
    BitOutput,
    bit_count,
    bits_of,
    get_bits,
    padding_of,
    put_bits,
)
from pil_lossless.sources.streams.misses import (
    Misses,
    choice,
    is_used_up,
    recorded,
    recording,
    replaying,
)
from pil_lossless.wire import Reader, varint

_CLEAR, _END, _FIRST_STRING = 256, 257, 258
_LONGEST_CODE = 12
_CODES = 1 << _LONGEST_CODE
_NO_CODE = -1
_LONGEST, _ONE_BYTE = 0, 1  # the choices that are not codes
_OLD_STYLE, _HAS_END_CODE, _IS_LAST = 1, 2, 4  # a window's parts
_MOST_OPTION, _LONGEST_WINDOW = 2**31 - 1, 1 << 23
_INPUT_SLACK = 1 << 12  # so that even a window of nothing but clear codes goes a long way


class _Table(NamedTuple):
    keys: Array  # of each string: its last byte, above the code of its other bytes
    lengths: Array
    free: int = _FIRST_STRING  # the next string's code
    latest: int = _NO_CODE  # the code before, which starts that string


def _new_table() -> _Table:
    return _Table(np.zeros(_CODES, np.int32), np.ones(_CODES, np.int32))


@helper
def _code_bits(free: int, is_old: bool) -> int:
    """The new style widens its codes one string early."""
    return min(bit_length(free if is_old else free + 1), _LONGEST_CODE)


@kernel
def _expand(
    bits: Array, at: int, is_old: bool, table: _Table, content: Array, wanted: int, missing: int
) -> tuple[_Table, int, int, int]:
    """Stops at `wanted` bytes, unless they are all that is `missing`: clear codes and the end code
    may then follow. Also gives the next bit, the bytes made, and the parts of a last window.
    """
    keys, lengths, free, latest = table
    made = parts = 0
    while not parts and (made < wanted or made >= missing):
        width = _code_bits(free, is_old)
        if at + width > bit_count(bits):
            break
        code = get_bits(bits, at, width, is_old)
        if code == _CLEAR:
            at, free, latest = at + width, _FIRST_STRING, _NO_CODE
        elif code == _END:
            at, parts = at + width, _IS_LAST | _HAS_END_CODE
        elif made >= missing or code >= free + (latest != _NO_CODE):
            parts = _IS_LAST
        else:
            known = code if code < free else latest
            length = widen(lengths[known])
            for place in range(made + length - 1, made, -1):
                content[place], known = keys[known] >> _LONGEST_CODE, keys[known] & _CODES - 1
            content[made] = content[made + length] = known
            if latest != _NO_CODE and free < _CODES:
                keys[free], lengths[free] = known << _LONGEST_CODE | latest, lengths[latest] + 1
                free += 1
            at, made, latest = at + width, made + lengths[code], code
    return _Table(keys, lengths, free, latest), at, made, parts


@helper
def _find(keys: Array, index: Array, free: int, key: int) -> int:
    """The index is never emptied, which would take long. So an entry counts only if it is true."""
    code = widen(index[key])
    return code if _FIRST_STRING <= code < free and keys[code] == key else _NO_CODE


@helper
def _longest(keys: Array, index: Array, free: int, content: Array, at: int, most: int) -> int:
    code = widen(content[at])
    for place in range(at + 1, min(at + most, len(content))):
        longer = _find(keys, index, free, widen(content[place]) << _LONGEST_CODE | code)
        if longer == _NO_CODE:
            break
        code = longer
    return code


@kernel
def _code(
    content: Array,
    parts: int,
    table: _Table,
    index: Array,
    misses: Misses,
    bits: Array,
    at: int,
    end: int,
) -> tuple[_Table, Misses, int]:
    """Records the misses of the bits up to `end`, or else writes bits. Also gives the next bit, or
    -1 if a choice is impossible.
    """
    keys, lengths, free, latest = table
    is_old, done = parts & _OLD_STYLE != 0, 0
    while done < len(content) or (
        end - at > _LONGEST_CODE * (parts & _HAS_END_CODE != 0)
        if misses.is_recording
        else misses.hits == 0
    ):
        width = _code_bits(free, is_old)
        if latest != _NO_CODE and free < _CODES and done < len(content):
            key = widen(content[done]) << _LONGEST_CODE | latest
            if _find(keys, index, free, key) == _NO_CODE:
                index[key] = free
            keys[free], lengths[free], free = key, lengths[latest] + 1, free + 1
        code = real = get_bits(bits, at, width, is_old) if misses.is_recording else _CLEAR
        if code != _CLEAR:
            # To search no further than the real string bounds the work for each byte.
            is_longest = code == _longest(keys, index, free, content, done, lengths[code] + 1)
            real = _LONGEST if is_longest else _ONE_BYTE if code < _CLEAR else code
        misses, chosen = choice(misses, _LONGEST, real)
        if chosen == _CLEAR:
            code, free, latest = _CLEAR, _FIRST_STRING, _NO_CODE
        elif done < len(content) and (chosen <= _ONE_BYTE or _FIRST_STRING <= chosen < free):
            if not misses.is_recording:
                most = _CODES if chosen == _LONGEST else 1
                is_code = chosen > _ONE_BYTE
                code = chosen if is_code else _longest(keys, index, free, content, done, most)
            done, latest = done + lengths[code], code
        else:
            return table, misses, -1
        at = at + width if misses.is_recording else put_bits(bits, at, code, width, is_old)
    if parts & _HAS_END_CODE:
        at = put_bits(bits, at, _END, _code_bits(free, is_old), is_old)
    return _Table(keys, lengths, free, latest), misses, at if done == len(content) else -1


class _Parsed(NamedTuple):
    content: Array
    parts: int
    bits: Array
    start: int
    end: int
    coded_length: int


class Lzw(ParsingCoder):
    """The options are the bytes of a row and the number of rows. Either is 0 if it is not known.

    Without an end code, the stream ends with the rows, or else with its last valid code.
    """

    def __init__(self, options: tuple[int, ...], previous: Self | None = None) -> None:
        super().__init__(options)
        self._size = self.option(0, 0, _MOST_OPTION) * self.option(1, 0, _MOST_OPTION) or 1 << 62
        self._table: _Table | None = None
        self._output = BitOutput()
        # The code of each key. It passes on only to save the time of making it.
        self._index: Array | None = previous._index if previous else None

    def _parse(self, coded: Coded) -> Iterator[_Parsed]:
        head = coded.peek(2)
        is_old = len(head) == 2 and head[0] == 0 and head[1] % 2 == 1  # a clear code, low bit first
        table, start, missing, parts = _new_table(), 0, self._size, 0
        while not parts:
            wanted = max(min(missing, WINDOW_BYTES), 0)
            data = coded.peek(asked := 2 * wanted + _INPUT_SLACK)
            bits, content = bits_of(data), np.empty(wanted + _CODES, np.uint8)
            table, end, made, parts = _expand(bits, start, is_old, table, content, wanted, missing)
            if len(data) < asked and (made < wanted or made >= missing):
                parts |= _IS_LAST
            length = len(coded.take((end + 7 * bool(parts)) // 8))
            yield _Parsed(content[:made], parts | _OLD_STYLE * is_old, bits, start, end, length)
            start, missing = end % 8, missing - made

    def _code(
        self, content: Array, parts: int, misses: Misses, bits: Array, start: int, end: int = 0
    ) -> tuple[Misses, int]:
        if self._index is None:
            self._index = np.zeros(256 * _CODES, np.uint16)
        table = self._table or _new_table()
        self._table, misses, end = _code(
            read_only(content), parts, table, self._index, misses, bits, start, end
        )
        if end < 0:
            raise damaged("a code of LZW does not suit its content")
        return misses, end

    def expand(self, coded: Coded) -> Iterator[Buffer]:
        return (parsed.content.data for parsed in self._parse(coded))

    def analyse(self, coded: Coded) -> Iterator[Window]:
        for content, parts, bits, start, end, length in self._parse(coded):
            misses, _ = self._code(content, parts, recording(length + 1), bits, start, end)
            padding = [padding_of(bits.data, end, bool(parts & _OLD_STYLE))] * (parts >= _IS_LAST)
            yield Window(len(content), varint(parts, *padding) + recorded(misses), length)

    def rebuild(self, content: Buffer, corrections: bytes) -> Buffer:
        reader, output = Reader(corrections, "the remainder"), self._output
        parts = reader.ranged("a window's parts", 0, _OLD_STYLE | _HAS_END_CODE | _IS_LAST)
        padding = reader.ranged("the padding", 0, 127) if parts & _IS_LAST else None
        if len(content) > _LONGEST_WINDOW:
            raise damaged("a window of LZW is too long")
        bits = output.start(2 * len(content) + len(corrections) + 2)
        data = np.frombuffer(content, np.uint8)
        misses, end = self._code(data, parts, replaying(reader), bits, output.at)
        if not is_used_up(misses):
            raise damaged("a window of LZW has corrections to spare")
        return output.finish(bits, end, padding, bool(parts & _OLD_STYLE))
