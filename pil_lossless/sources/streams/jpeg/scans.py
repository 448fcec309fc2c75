"""Codes the scans of an image, and keeps all between them (formats/streams/lossless-jpeg.md).

The analysis decodes each scan, and accepts it only if coding the samples gives the same bytes.
"""

import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import ClassVar, NamedTuple, Self

import numpy as np

from pil_lossless.aliases import Array, Buffer
from pil_lossless.errors import LpxError
from pil_lossless.sources.streams.base import (
    WINDOW_BYTES,
    Coded,
    ParsingCoder,
    StreamError,
    Window,
    damaged,
)
from pil_lossless.sources.streams.jpeg.bits import Bits
from pil_lossless.sources.streams.jpeg.markers import Headers
from pil_lossless.wire import Reader, sized, varint

_LITERAL, _SCAN, _ROWS = range(3)  # the kinds of record in a window's corrections
_WORD = np.dtype("<u2")
_MOST_ROWS_BYTES = 1 << 23
_MOST_BYTES_A_SAMPLE = 12  # a code has at most 66 bits before stuffing
_RESTART = re.compile(rb"\xff[\xd0-\xd7]")
#: What a regular encoder leaves of an interval: its last byte, any stuffing, and fill bytes.
_USUAL_TAIL = re.compile(rb"(\xff.|.)\xff*", re.DOTALL)


class Scan(ABC):
    """A scan's parameters, and how its scheme codes rows."""

    process: ClassVar[int]
    stuffed_bits: ClassVar[int]
    #: Finds the marker that ends an interval's data.
    marker: ClassVar[re.Pattern[bytes]]

    def __init__(self, reader: Reader) -> None:
        self.width = reader.ranged("a scan's width", 1, 65535)
        self.components = reader.ranged("a scan's components", 1, 4)
        self.row_bytes = self.width * self.components * _WORD.itemsize

    @staticmethod
    @abstractmethod
    def dialects(headers: Headers) -> Iterator[bytes]:
        """The scheme's own parameters: the standard's, then as faulty encoders take them."""

    @staticmethod
    @abstractmethod
    def interval_rows(headers: Headers) -> int:
        """0 if the scan has no restart markers."""

    @abstractmethod
    def new_state(self) -> Array:
        """What `code` carries through an interval."""

    @abstractmethod
    def code(self, bits: Bits, is_reading: bool, state: Array, framed: Array) -> Bits:
        """Codes rows that have the one before them on top, and a spare column on each side."""


class _Interval:
    """A scan from its start, or from a restart marker. It is read from `data`, or else written."""

    def __init__(self, scan: Scan, data: bytes = b"") -> None:
        self._scan, self._state = scan, scan.new_state()
        self._bits = Bits(np.frombuffer(bytearray(data), np.uint8), scan.stuffed_bits)
        self._above = np.zeros((scan.width + 2, scan.components), np.uint16)

    def _framed(self, rows: int) -> Array:
        framed = np.zeros((1 + rows, *self._above.shape), np.uint16)
        framed[0], self._above = self._above, framed[-1]
        return framed

    def read(self, rows: int) -> bytes:
        framed = self._framed(rows)
        self._bits = self._scan.code(self._bits, True, self._state, framed)
        return framed[1:, 1:-1].astype(_WORD, copy=False).tobytes()

    def write(self, content: Buffer) -> bytes:
        framed = self._framed(len(content) // self._scan.row_bytes)
        framed[1:, 1:-1] = np.frombuffer(content, _WORD).reshape(framed[1:, 1:-1].shape)
        data = np.empty(_MOST_BYTES_A_SAMPLE * framed.size, np.uint8)
        bits = self._bits._replace(data=data, position=0)
        self._bits = self._scan.code(bits, False, self._state, framed)
        return data[: self._bits.position].tobytes()


class _Records:
    """Gathers the records of a scan into windows."""

    def __init__(self) -> None:
        self.content, self.windows = bytearray(), list[Window]()
        self.is_usual = True
        self._corrections, self._start, self._coded_length = bytearray(), 0, 0

    def add(self, record: bytes, coded_length: int = 0, content: bytes = b"") -> None:
        if content and len(self.content) - self._start + len(content) > WINDOW_BYTES:
            self.end_window()
        self._corrections += record
        self._coded_length += coded_length
        self.content += content

    def add_literal(self, data: bytes) -> None:
        self.add(varint(_LITERAL) + sized(data), len(data))

    def end_window(self) -> None:
        length = len(self.content) - self._start
        self.windows.append(Window(length, bytes(self._corrections), self._coded_length))
        self._corrections, self._start, self._coded_length = bytearray(), len(self.content), 0


class ParsedScan(NamedTuple):
    components: range
    content: bytearray
    windows: list[Window]


def _components(headers: Headers, missing: list[int]) -> range:
    """Those of the scan. Where an encoder has named them wrongly, they are the next in turn."""
    names = headers.scan[:-3:2]
    is_named = len(set(headers.names)) == len(headers.names) and set(names) <= set(headers.names)
    own = list(map(headers.names.index, names)) if is_named else missing[: len(names)]
    components = range(own[0], own[0] + len(names))
    if own != list(components) or not set(own) <= set(missing):
        raise StreamError("a scan's components are out of order")
    if len(set(headers.sampling)) > 1 or (len(own) > 1 and headers.sampling[0] != 0x11):
        raise StreamError("the image's components are subsampled")
    return components


class ScanCoder(ParsingCoder):
    """The stream is an image from its start to the end of its last scan, which is read whole."""

    kind: ClassVar[type[Scan]]

    def __init__(self, options: tuple[int, ...], previous: Self | None = None) -> None:
        super().__init__(options)
        self._scan: Scan | None = None
        self._interval: _Interval | None = None

    def rebuild(self, content: Buffer, corrections: bytes) -> Buffer:
        reader, rest, made = Reader(corrections, "the remainder"), memoryview(content), bytearray()
        while reader.remaining:
            record = reader.ranged("a kind of record", _LITERAL, _ROWS)
            if record == _LITERAL:
                made += reader.sized()
                self._interval = None
            elif record == _SCAN:
                self._scan, self._interval = self.kind(reader), None
            elif self._scan:
                most = min(len(rest), _MOST_ROWS_BYTES) // self._scan.row_bytes
                length = reader.ranged("a count of rows", 1, most) * self._scan.row_bytes
                self._interval = self._interval or _Interval(self._scan)
                made += self._interval.write(rest[:length])
                rest = rest[length:]
            else:
                raise damaged("rows come before their scan")
        if rest:
            raise damaged("a window has more content than its rows")
        return made

    def expand(self, coded: Coded) -> Iterator[Buffer]:
        return (scan.content for scan in self.parse(coded))

    def analyse(self, coded: Coded) -> Iterator[Window]:
        return (window for scan in self.parse(coded) for window in scan.windows)

    def parse(self, coded: Coded) -> Iterator[ParsedScan]:
        """Both passes in one."""
        data, headers, start = bytes(coded.peek(sys.maxsize)), Headers(), 0
        headers.read_to_scan(data)
        if headers.process != self.kind.process or not headers.height:
            raise StreamError("the image is of another process, or does not state its height")
        missing = list(range(len(headers.names)))
        while True:
            components = _components(headers, missing)
            records = self._likeliest(data, start, headers, len(components))
            start += len(coded.take(sum(window.coded_length for window in records.windows)))
            yield ParsedScan(components, records.content, records.windows)
            if not (missing := [number for number in missing if number not in components]):
                return
            headers.position = start
            headers.read_to_scan(data)

    def _likeliest(self, data: bytes, start: int, headers: Headers, components: int) -> _Records:
        """The first dialect in which all is as usual, or else the first that gives the bytes."""
        fitting = None
        for dialect in self.kind.dialects(headers):
            with suppress(StreamError, LpxError):
                parameters = varint(headers.width, components) + dialect
                records = self._parse_scan(data, start, headers, parameters)
                if records.is_usual:
                    return records
                fitting = fitting or records
        if not fitting:
            raise StreamError("a scan is damaged, or is not coded as its headers say")
        return fitting

    def _parse_scan(self, data: bytes, start: int, headers: Headers, parameters: bytes) -> _Records:
        """The bytes from `start` to the scan's data are its markers."""
        reader, records, first = Reader(parameters), _Records(), headers.position
        scan = self.kind(reader)
        reader.expect_end()
        records.add(varint(_SCAN) + parameters)
        interval_rows = scan.interval_rows(headers) or headers.height
        most_rows = max(WINDOW_BYTES // scan.row_bytes, 1)
        for top in range(0, headers.height, interval_rows):
            if top and not _RESTART.fullmatch(data, first - 2, first):
                raise StreamError("a restart marker is missing")
            end = found.start() if (found := scan.marker.search(data, first)) else len(data)
            records.add_literal(data[start:first])
            source, check, start = _Interval(scan, data[first:end]), _Interval(scan), first
            for left in range(min(interval_rows, headers.height - top), 0, -most_rows):
                rows = min(left, most_rows)
                made = check.write(content := source.read(rows))
                if not data.startswith(made, start, end):
                    raise StreamError("the samples give other bytes")
                records.add(varint(_ROWS, rows), len(made), content)
                start += len(made)
            records.is_usual &= bool(_USUAL_TAIL.fullmatch(data, start, end))
            first = end + 2
        records.add_literal(data[start:end])
        records.end_window()
        highest = int(np.frombuffer(records.content, _WORD).max())
        records.is_usual &= highest < 1 << headers.precision
        return records
