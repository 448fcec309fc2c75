"""The 1,024 bytes that start an MRC file or a CCP4 map."""

import math
import struct
from typing import NamedTuple

HEADER_BYTES = 1024
PACKED_MODE = 101  # two samples of 4 bits in a byte
#: The type of a sample and the samples in a pixel, by mode. 3 and 4 are complex, and 16 is RGB.
MODES = {
    0: ("i1", 1),
    1: ("i2", 1),
    2: ("f4", 1),
    3: ("i2", 2),
    4: ("f4", 2),
    6: ("u2", 1),
    12: ("f2", 1),
    16: ("u1", 3),
    PACKED_MODE: ("u1", 1),
}
_STAMP = slice(208, 211)


class MrcHeader(NamedTuple):
    byte_order: str
    sides: tuple[int, ...]  # columns, rows and sections
    mode: int
    intervals: tuple[int, ...]  # of the cell, along X, Y and Z
    cell: tuple[float, ...]
    cell_axes: tuple[int, ...]  # along which the columns, rows and sections run; X is 1
    space_group: int
    extended_bytes: int

    @classmethod
    def parse(cls, head: bytes, byte_order: str) -> "MrcHeader":
        words = struct.unpack_from(f"{byte_order}10i6f3i3f2i", head)
        cell = words[7:10], words[10:13], words[16:19]
        return cls(byte_order, words[:3], words[3], *cell, *words[22:])

    @property
    def has_cell_axes(self) -> bool:
        return sorted(self.cell_axes) == [1, 2, 3]

    @property
    def offset(self) -> int:
        """Of the samples."""
        return HEADER_BYTES + self.extended_bytes

    @property
    def row_bytes(self) -> int:
        dtype, channels = MODES[self.mode]
        columns = self.sides[0]
        return (
            (columns + 1) // 2 if self.mode == PACKED_MODE else columns * channels * int(dtype[1])
        )

    @property
    def end(self) -> int:
        return self.offset + self.row_bytes * math.prod(self.sides[1:])


def parse_header(head: bytes) -> MrcHeader | None:
    """The machine stamp is often missing or wrong, so the byte order is found from the sides.

    Any side below 65,536 is larger, or negative, in the wrong order.
    """
    if len(head) < HEADER_BYTES:
        return None
    both = (MrcHeader.parse(head, byte_order) for byte_order in "<>")
    valid = (h for h in both if min(h.sides) > 0 and h.extended_bytes >= 0 and 0 <= h.mode < 256)
    return min(valid, key=lambda header: math.prod(header.sides), default=None)


def is_mrc(head: bytes, size: int) -> bool:
    """Old files have no stamp, and some no axes either. `size` may be modulo 2**32."""
    if (header := parse_header(head)) is None:
        return False
    if head[_STAMP] == b"MAP":
        return True
    return header.mode in MODES and (header.has_cell_axes or (header.end - size) % 2**32 == 0)
