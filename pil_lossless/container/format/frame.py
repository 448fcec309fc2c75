"""What a frame holds, and the chunks that describe it (formats/container.md)."""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xxhash

from pil_lossless.aliases import Buffer, DType
from pil_lossless.codecs.base import Codec, canonical
from pil_lossless.codecs.registry import NAME_PATTERN
from pil_lossless.container.format.chunks import UPGRADE_ADVICE
from pil_lossless.container.format.directory import PICTURE, Coding
from pil_lossless.container.format.grid import TileGrid
from pil_lossless.errors import LimitError, LpxError
from pil_lossless.wire import Reader, sized, varint

# The position in each of these tuples is the number that a file stores: only ever append.
SAMPLE_TYPES = (
    *("bool", "uint8", "int8", "uint16", "int16", "uint32", "int32", "float16", "float32"),
    *("uint64", "int64", "float64"),
)
MODES = (
    *(None, "1", "L", "LA", "La", "P", "PA", "RGB", "RGBA", "RGBa", "RGBX", "CMYK", "YCbCr"),
    *("LAB", "HSV", "I", "F", "I;16", "I;16L", "I;16B", "I;16N"),
)
PALETTE_MODES = ("RGB", "RGBA", "CMYK")

_BIG_ENDIAN = 0x20
_CHANNEL_AXIS = 0x40
_TYPES = {
    number + flag: np.dtype(np.dtype(name).newbyteorder(">" if flag else "<").str)
    for flag in (_BIG_ENDIAN, 0)
    for number, name in enumerate(SAMPLE_TYPES)
}
# A single byte has no order, and keeps the later number, which has no flag.
_TYPE_NUMBERS = {dtype: number for number, dtype in _TYPES.items()}
_PALETTE_ENTRIES = 256
# Finds the start of a header without parsing it, as the key of a cache: seven varints, the name's
# length, then the name and the revision, up to a byte that no name has. It may take too much, as
# after a revision beyond 32, but never too little.
_FIELDS = re.compile(rb"(?:[\x80-\xff]*[\0-\x7f]){,8}[!-\xff]{,73}[\0- ]?")


class Palette(NamedTuple):
    mode: str
    colours: bytes

    def pack(self) -> bytes:
        return varint(PALETTE_MODES.index(self.mode)) + self.colours

    @classmethod
    def parse(cls, body: Buffer) -> "Palette":
        reader = Reader(body, "the palette")
        mode = PALETTE_MODES[reader.ranged("its mode", 0, len(PALETTE_MODES) - 1)]
        if reader.remaining % len(mode) or reader.remaining > _PALETTE_ENTRIES * len(mode):
            raise reader.error(f"{reader.remaining} bytes are no list of {mode} colours")
        return cls(mode, reader.rest())


@dataclass(frozen=True, eq=False)
class Frame:
    """An image, with all that a file keeps of it.

    For writing, `samples` may be lazy: anything with `shape`, `dtype` and `ndim` whose
    `[top:bottom]` gives those rows. A huge one is then read in bands, from top to bottom.
    """

    samples: Any  # (height, width) or (height, width, channels)
    mode: str | None = None  # Pillow's; None for a plain array
    palette: Palette | None = None
    metadata: dict[Any, Any] = field(default_factory=dict)

    @property
    def channels(self) -> int:
        return self.samples.shape[2] if self.samples.ndim == 3 else 1


def check_array(samples: Any) -> None:
    if not isinstance(samples, np.ndarray):
        raise TypeError(f"expected a NumPy array, not {type(samples).__name__}")
    # The first test spares plain arrays the import of numpy.ma.
    if type(samples) is not np.ndarray and isinstance(samples, np.ma.MaskedArray):
        raise TypeError("a masked array would lose its mask; store .data and .mask apart")


def check_form(dtype: DType, shape: tuple[int, ...]) -> None:
    if dtype not in _TYPE_NUMBERS:
        raise TypeError(f"cannot store {dtype}; the types are {', '.join(SAMPLE_TYPES)}")
    if len(shape) not in (2, 3) or 0 in shape:
        advice = '; name the axes of a stack, as in axes="tzyx"' if len(shape) > 3 else ""
        raise ValueError(
            "the shape must be (height, width) or (height, width, channels), "
            f"each at least 1, not {shape}{advice}"
        )


class FrameHeader(NamedTuple):
    grid: TileGrid
    channels: int
    has_channel_axis: bool
    dtype: DType
    mode: str | None
    method: str
    revision: int
    description: bytes  # the fields that say what the samples mean, as they are stored

    @classmethod
    def of(cls, frame: Frame, grid: TileGrid, codec: Codec) -> "FrameHeader":
        width, height, across, down = grid
        channels, dtype, has_axis = (
            frame.channels,
            np.dtype(frame.samples.dtype),
            frame.samples.ndim == 3,
        )
        sample_type, mode = _TYPE_NUMBERS[dtype] | _CHANNEL_AXIS * has_axis, MODES.index(frame.mode)
        # As a tile's side, 0 stands for the whole side.
        stored = varint(width, height, channels, sample_type, mode, across % width, down % height)
        method = canonical(codec.name), codec.revision
        return cls(grid, channels, has_axis, dtype, frame.mode, *method, stored)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.grid.height, self.grid.width, self.channels)[: 2 + self.has_channel_axis]

    def hash_seed(self, tile: int, first_frame: int = 0, coding: Coding = PICTURE) -> int:
        """Ties a tile's samples to their place and their meaning."""
        place = varint(tile) if coding == PICTURE else varint(tile, first_frame, coding.depth)
        return xxhash.xxh3_64_intdigest(self.description + place)

    def pack(self, lengths: list[int]) -> bytes:
        return self.description + sized(self.method.encode()) + varint(self.revision, *lengths)


def parse_header(body: Buffer, subject: str) -> tuple[FrameHeader, list[int]]:
    """The header and the lengths of the tiles."""
    reader, fields = Reader(body, subject), bytes(_FIELDS.match(body)[0])  # type: ignore[index]
    try:
        header, reader.position = _parse_fields(fields)
    except LpxError:  # again, for an error that names the frame
        header, reader.position = _parse_fields(fields, subject)
    lengths = reader.varints(header.grid.tile_count)
    reader.expect_end()
    return header, lengths


@lru_cache(64)  # the slabs of a file, and the pictures of a data set, differ only in their lengths
def _parse_fields(fields: bytes, subject: str = "") -> tuple[FrameHeader, int]:
    """The header, and where the lengths start."""
    reader = Reader(fields, subject)
    width, height, channels, sample_type, mode, across, down = reader.varints(7)
    description = fields[: reader.position]
    if not (width and height and channels):
        raise reader.error("the image is empty")
    if across >= width or down >= height:
        raise reader.error(f"tiles of {across} x {down} do not fit {width} x {height} pixels")
    grid = TileGrid(width, height, across or width, down or height)
    grid.check_limits(channels, LimitError)
    dtype = _TYPES.get(sample_type & ~_CHANNEL_AXIS)
    if dtype is None or mode >= len(MODES):
        raise LpxError(f"{subject} has an unknown sample type or mode; {UPGRADE_ADVICE}")
    has_axis = bool(sample_type & _CHANNEL_AXIS)
    if channels > 1 and not has_axis:
        raise reader.error("it has several channels but no axis for them")
    if not NAME_PATTERN.fullmatch(method := reader.sized().decode("latin-1")):
        raise reader.error("the method's name is not valid")
    revision = reader.ranged("the revision", 1, 2**31)
    header = FrameHeader(
        grid, channels, has_axis, dtype, MODES[mode], method, revision, description
    )
    return header, reader.position
