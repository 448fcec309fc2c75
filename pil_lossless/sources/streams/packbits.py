"""PackBits, as in TIFF and in DICOM's RLE (formats/streams/packbits.md).

Encoders differ in what they do with short runs and nearly full packets. The predictor knows none of
them: it expects whatever this one last did twice running in the same context.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np

from pil_lossless.aliases import Array, Buffer
from pil_lossless.jit import helper, kernel, read_only
from pil_lossless.jit.bits import widen
from pil_lossless.sources.streams.base import WINDOW_BYTES, Coded, ParsingCoder, Window, damaged
from pil_lossless.sources.streams.misses import (
    Misses,
    choice,
    is_used_up,
    recorded,
    recording,
    replaying,
)
from pil_lossless.wire import Reader, varint

_LONGEST_PACKET, _NO_OP_HEADER = 128, 128
_MOST_OPTION, _LONGEST_WINDOW = 2**31 - 1, 1 << 23
_INPUT_SLACK = 1 << 12  # so that even a window of nothing but no-ops goes a long way
# The choices. `_RUN + n` is a run that leaves the last n of the equal bytes.
_LITERAL, _NEW_LITERAL, _NO_OP, _RUN = range(4)
# What lies ahead: one byte, a pair before 0 to 3 equal bytes, three bytes, more, or a full run.
_SINGLE, _PAIR, _TRIPLE, _LONG, _FULL = 0, 1, 5, 6, 7
_PREDICTED, _LATEST = range(2)  # the choices that a context remembers
_NO_BYTES = read_only(np.empty(0, np.uint8))


def _first_contexts() -> Array:
    """By what lies ahead, the open literal, and whether that repeats a byte; as for libtiff."""
    contexts = np.full((_FULL + 1, 6, 2, 2), _RUN, np.int64)
    contexts[_SINGLE] = contexts[_PAIR + 1, 1:4] = _LITERAL
    return contexts


@kernel
def _expand(packets: Array, content: Array, wanted: int, row: int, column: int) -> tuple[int, ...]:
    """The bytes that it took and made, and 1 if a packet goes past the end of a row."""
    at = made = crosses = 0
    while at < len(packets) and made < wanted:
        header = widen(packets[at])
        count = size = 0
        if header < _NO_OP_HEADER:
            count = size = header + 1
        elif header > _NO_OP_HEADER:
            count, size = 257 - header, 1
        if at + size >= len(packets):
            break
        if size == count:
            for index in range(count):
                content[made + index] = packets[at + 1 + index]
        else:
            content[made : made + count] = packets[at + 1]
        at, made, column = at + 1 + size, made + count, column + count
        crosses |= column > row
        column *= column < row
    return at, made, crosses


@helper
def _equal_bytes(content: Array, start: int, end: int) -> int:
    at = start
    while at < end and content[at] == content[start]:
        at += 1
    return at - start


@helper
def _real_choice(packets: Array, at: int, literal: int, equal: int) -> int:
    if literal and packets[at - literal - 1] >= literal:
        return _LITERAL
    header = widen(packets[at])
    if header < _NO_OP_HEADER:
        return _NEW_LITERAL if 0 < literal < _LONGEST_PACKET else _LITERAL
    return _NO_OP if header == _NO_OP_HEADER else _RUN + equal - (257 - header)


@kernel
def _pack(
    content: Array,
    row: int,
    row_end: int,
    contexts: Array,
    misses: Misses,
    real_packets: Array,
    packets: Array,
) -> tuple[Misses, int]:
    """The length of the packets, or -1 if a choice is impossible."""
    at = made = literal = repeats = run_end = 0
    while at < len(content) or (
        made < len(real_packets) if misses.is_recording else misses.hits == 0
    ):
        if at == row_end:
            row_end, literal, repeats = row_end + row, 0, 0
        end = min(row_end, len(content))
        if at >= run_end:
            run_end = at + _equal_bytes(content, at, end)
        equal, ahead = min(run_end - at, _LONGEST_PACKET), _SINGLE
        if equal == 2:
            ahead = _PAIR + _equal_bytes(content, run_end, min(run_end + 3, end))
        elif equal > 2:
            ahead = _TRIPLE if equal == 3 else _LONG if equal < _LONGEST_PACKET else _FULL
        context = contexts[ahead, min(literal, 2) + max(literal - 125, 0), repeats]
        real = _real_choice(real_packets, made, literal, equal) if misses.is_recording else 0
        misses, chosen = choice(misses, context[_PREDICTED], real)
        if chosen == _NO_OP:
            packets[made] = _NO_OP_HEADER
            made, literal, repeats = made + 1, 0, 0
            continue
        if chosen == context[_LATEST]:
            context[_PREDICTED] = chosen
        context[_LATEST] = chosen
        count = equal - (chosen - _RUN)
        if not equal or count < 2:
            return misses, -1
        if chosen >= _RUN:
            packets[made], packets[made + 1] = 257 - count, content[at]
            at, made, literal, repeats = at + count, made + 2, 0, 0
            continue
        if chosen == _NEW_LITERAL or literal % _LONGEST_PACKET == 0:
            made, literal, repeats = made + 1, 0, 0
        packets[made - literal - 1], packets[made] = literal, content[at]
        repeats |= at > 0 and content[at] == content[at - 1]
        at, made, literal = at + 1, made + 1, literal + 1
    return misses, made


class PackBits(ParsingCoder):
    """The options are the bytes of a row and the number of rows. Either is 0 if it is not known.

    The stream has no mark at its end. It ends with the packet that completes the rows, or else with
    the last whole packet.
    """

    def __init__(self, options: tuple[int, ...], previous: Self | None = None) -> None:
        super().__init__(options)
        self._row = self.option(0, 0, _MOST_OPTION)
        self._size = self._row * self.option(1, 0, _MOST_OPTION)
        self._contexts: Array = previous._contexts if previous else _first_contexts()
        self._position = 0  # in the content

    def _parse(self, coded: Coded) -> Iterator[tuple[Array, Array, bool]]:
        """Each window's packets and content, and whether the packets keep to the rows."""
        done, row = 0, self._row or 1
        while (
            wanted := max(min(self._size - done, WINDOW_BYTES), 0) if self._size else WINDOW_BYTES
        ):
            packets = read_only(np.frombuffer(coded.peek(wanted + _INPUT_SLACK), np.uint8))
            content = np.empty(wanted + _LONGEST_PACKET, np.uint8)
            taken, made, crosses = _expand(packets, content, wanted, row, done % row)
            if not taken:
                return
            coded.take(taken)
            done += made
            yield packets[:taken], content[:made], bool(self._row) and not crosses

    def _code(
        self, content: Array, has_rows: bool, misses: Misses, real_packets: Array
    ) -> tuple[Misses, Array]:
        row = self._row if has_rows else len(content) + 1
        row_end = row - self._position % row if has_rows else row
        packets = np.empty(2 * len(content) + len(misses.data) + 1, np.uint8)
        misses, made = _pack(
            read_only(content), row, row_end, self._contexts, misses, real_packets, packets
        )
        if made < 0:
            raise damaged("a packet of PackBits does not suit its content")
        self._position += len(content)
        return misses, packets[:made]

    def expand(self, coded: Coded) -> Iterator[Buffer]:
        return (content.data for _, content, _ in self._parse(coded))

    def analyse(self, coded: Coded) -> Iterator[Window]:
        for packets, content, has_rows in self._parse(coded):
            misses, _ = self._code(content, has_rows, recording(len(packets)), packets)
            yield Window(len(content), varint(has_rows) + recorded(misses), len(packets))

    def rebuild(self, content: Buffer, corrections: bytes) -> Buffer:
        reader = Reader(corrections, "the remainder")
        has_rows = bool(reader.ranged("the flag for rows", 0, min(self._row, 1)))
        if len(content) > _LONGEST_WINDOW:
            raise damaged("a window of PackBits is too long")
        data = np.frombuffer(content, np.uint8)
        misses, packets = self._code(data, has_rows, replaying(reader), _NO_BYTES)
        if not is_used_up(misses):
            raise damaged("a window of PackBits has corrections to spare")
        return packets.data
