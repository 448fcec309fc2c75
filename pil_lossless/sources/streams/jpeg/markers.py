"""The marker segments of a JPEG or JPEG-LS image (T.81, B.2; T.87, C.2)."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

from pil_lossless.sources.streams.base import StreamError

LOSSLESS_FRAME, LS_FRAME = 0xC3, 0xF7
_TABLES, _SCAN, _RESTART_INTERVAL, _PRESETS = 0xC4, 0xDA, 0xDD, 0xF8
_FRAMES = {*range(0xC0, 0xD0), LS_FRAME} - {_TABLES, 0xC8, 0xCC}
_JFIF, _HP, _ADOBE = 0xE0, 0xE8, 0xEE
#: A marker that has a segment. Decoders pass over whatever comes before it.
_MARKER = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])(..)", re.DOTALL)
CODE_LENGTHS = 16


@dataclass
class Headers:
    """What the segments up to a scan's data have said."""

    process: int = 0  # the frame header's marker
    precision: int = 0
    height: int = 0
    width: int = 0
    names: bytes = b""  # a byte for each component, as is `sampling`
    sampling: bytes = b""
    tables: dict[int, bytes] = field(default_factory=dict)
    restart_interval: int = 0
    presets: tuple[int, ...] = (0, 0, 0, 0, 0)  # of JPEG-LS: MAXVAL, T1, T2, T3 and RESET
    is_ycbcr: bool | None = None  # None unless a segment says
    has_hp_transform: bool = False  # of the colours, which is no part of the standard
    scan: bytes = b""  # the last scan header, after its count of components
    position: int = 0

    def read_to_scan(self, data: bytes) -> None:
        """Moves `position` to the data of the next scan."""
        while found := _MARKER.search(data, self.position):
            marker, self.position = found[1][0], found.end(1) + int.from_bytes(found[2])
            body = data[found.end() : self.position]
            if marker != _SCAN:
                self._note(marker, body)
            elif self.names and len(body) >= 6 and len(body) == 4 + 2 * body[0]:
                self.scan = body[1:]
                return
        raise StreamError("the JPEG image lacks a scan")

    def _note(self, marker: int, body: bytes) -> None:
        if marker in _FRAMES and not self.names and len(body) >= 9:
            self.process, self.names, self.sampling = marker, body[6::3], body[7::3]
            self.precision, self.height, self.width = struct.unpack_from(">BHH", body)
        elif marker == _TABLES:
            self.tables.update(_tables(body))
        elif marker == _RESTART_INTERVAL:
            self.restart_interval = int.from_bytes(body[:4])
        elif marker == _PRESETS and len(body) == 11 and body[0] == 1:
            self.presets = struct.unpack(">x5H", body)
        elif marker == _JFIF and body.startswith(b"JFIF"):
            self.is_ycbcr = True
        elif marker == _ADOBE and body.startswith(b"Adobe") and len(body) >= 12:
            self.is_ycbcr = self.is_ycbcr or body[11] != 0
        elif marker == _HP and body.startswith(b"mrfx"):
            self.has_hp_transform = any(body[4:])


def _tables(body: bytes) -> Iterator[tuple[int, bytes]]:
    """Each Huffman table's number, and its counts and symbols."""
    start = 0
    while start < len(body):
        end = start + 1 + CODE_LENGTHS + sum(body[start + 1 : start + 1 + CODE_LENGTHS])
        yield body[start], body[start + 1 : end]
        start = end


def first_headers(data: bytes) -> Headers:
    headers = Headers()
    headers.read_to_scan(data)
    return headers
