"""The fax codes of ITU-T T.4 and T.6 (formats/streams/ccitt.md).

The standards fix nearly every bit. A stream is taken if its rows, coded again with its own choices,
give the same bits.
"""

from collections.abc import Iterator
from typing import Self

import numpy as np

from pil_lossless.aliases import Array, Buffer
from pil_lossless.jit import read_only
from pil_lossless.sources.streams.base import (
    WINDOW_BYTES,
    Coded,
    ParsingCoder,
    StreamError,
    Window,
    damaged,
)
from pil_lossless.sources.streams.bit_strings import BitOutput, bits_of, padding_of
from pil_lossless.sources.streams.ccitt.codes import (
    EOL_BITS,
    GROUP_3_2D,
    GROUP_4,
    MOST_FILL,
    MOST_WIDTH,
    white_rows,
)
from pil_lossless.sources.streams.ccitt.decoding import decode_rows
from pil_lossless.sources.streams.ccitt.encoding import History, encode_rows
from pil_lossless.sources.streams.misses import Misses, is_used_up, recorded, recording, replaying
from pil_lossless.wire import Reader, varint

_MOST_ROWS, _LONGEST_WINDOW = 2**31 - 1, 1 << 23
_MOST_EOLS = 6  # at the end: RTC has six, and EOFB two
_ROW_SLACK_BYTES = MOST_FILL // 8 + 32  # a row takes no more than these, and a byte for each pixel


class Ccitt(ParsingCoder):
    """The options are the width, the number of rows, and the kind, as in `codes`."""

    def __init__(self, options: tuple[int, ...], previous: Self | None = None) -> None:
        super().__init__(options)
        self._width, self._rows = self.option(0, 1, MOST_WIDTH), self.option(1, 0, _MOST_ROWS)
        self._kind, self._row_bytes = self.option(2, 0, GROUP_4), -(-self._width // 8)
        self._history: History | None = None
        self._output = BitOutput()

    def _most_bytes(self, rows: int) -> int:
        return rows * (self._width + _ROW_SLACK_BYTES)

    def _trailer(self, eols: int) -> str:
        return eols * ("1".zfill(EOL_BITS) + "1" * (self._kind == GROUP_3_2D))

    def _encode(self, rows: Array, misses: Misses, real: Array) -> tuple[Misses, Array, int]:
        output = self._output
        bits = output.start(min(self._most_bytes(len(rows)), _LONGEST_WINDOW) + 2 * _MOST_EOLS)
        if not len(rows):  # a wide row's memory must be paid for with content
            return misses, bits, output.at
        history = self._history or History(white_rows(self._width))
        self._history, misses, end = encode_rows(
            read_only(rows), self._kind, self._width, history, misses, real, bits, output.at
        )
        return misses, bits, end

    def _finish(self, bits: Array, end: int, eols: int, padding: int | None) -> bytes:
        for bit in self._trailer(eols):
            bits[end // 8] |= int(bit) << 7 - end % 8
            end += 1
        return self._output.finish(bits, end, padding)

    def _find_trailer(self, data: Buffer, end: int) -> tuple[int, int]:
        """The EOLs from that bit on, and the padding after them."""
        rest = "".join(f"{byte:08b}" for byte in data[end // 8 :][: 2 * _MOST_EOLS])[end % 8 :]
        eols = max(n for n in range(_MOST_EOLS + 1) if rest.startswith(self._trailer(n)))
        return eols, padding_of(data, end + len(self._trailer(eols)))

    def _parse(self, coded: Coded) -> Iterator[tuple[Array, Window]]:
        changes, done = white_rows(self._width), 0
        while done < self._rows:
            count = min(self._rows - done, max(WINDOW_BYTES // self._row_bytes, 1))
            data = coded.peek(min(self._most_bytes(count), WINDOW_BYTES + self._most_bytes(1)))
            real, rows = bits_of(data), np.zeros((count, self._row_bytes), np.uint8)
            end, count = decode_rows(
                real, self._output.at, self._kind, self._width, changes, done, rows
            )
            if not count:
                raise StreamError(f"row {done} of the fax is damaged or cut short")
            rows, done = rows[:count], done + count
            misses, bits, own_end = self._encode(rows, recording(end), real)
            is_last = done == self._rows
            eols, padding = self._find_trailer(data, end) if is_last else (0, None)
            rebuilt = self._finish(bits, end, eols, padding)
            if own_end != end or rebuilt != coded.take(len(rebuilt)):
                raise StreamError("the fax is not coded as its standard says")
            fields = varint(0) if padding is None else varint(eols + 1, padding)
            yield rows, Window(rows.size, fields + recorded(misses), len(rebuilt))

    def expand(self, coded: Coded) -> Iterator[Buffer]:
        return (rows.reshape(-1).data for rows, _ in self._parse(coded))

    def analyse(self, coded: Coded) -> Iterator[Window]:
        return (window for _, window in self._parse(coded))

    def rebuild(self, content: Buffer, corrections: bytes) -> Buffer:
        reader = Reader(corrections, "the remainder")
        ending = reader.ranged("the end of a fax", 0, _MOST_EOLS + 1)
        padding = reader.ranged("the padding", 0, 127) if ending else None
        if len(content) % self._row_bytes or len(content) > _LONGEST_WINDOW:
            raise damaged("a window of a fax is not whole rows, or is too long")
        rows = np.frombuffer(content, np.uint8).reshape(-1, self._row_bytes)
        misses, bits, end = self._encode(rows, replaying(reader), bits_of(b""))
        if not 0 <= end <= 8 * _LONGEST_WINDOW or not is_used_up(misses):
            raise damaged("the corrections of a fax do not suit its rows")
        return self._finish(bits, end, max(ending - 1, 0), padding)
