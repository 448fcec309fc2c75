"""What a frame holds, and the chunks that describe it (formats/container.md)."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xxhash

from pil_lossless.aliases import Array, Buffer, DType
from pil_lossless.codecs.registry import NAME_PATTERN
from pil_lossless.container.chunks import UPGRADE_ADVICE
from pil_lossless.container.grid import TileGrid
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
_TYPE_NUMBERS = {np.dtype(name).str[1:]: number for number, name in enumerate(SAMPLE_TYPES)}
_PALETTE_ENTRIES = 256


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


@dataclass(frozen=True)
class Frame:
    """An image in memory, with all that a file keeps of it."""

    samples: Array  # (height, width) or (height, width, channels)
    mode: str | None = None  # Pillow's; None for a plain array
    palette: Palette | None = None
    metadata: dict[Any, Any] = field(default_factory=dict)

    @property
    def channels(self) -> int:
        return self.samples.shape[2] if self.samples.ndim == 3 else 1


def check_samples(samples: Any) -> None:
    if not isinstance(samples, np.ndarray):
        raise TypeError(f"expected a NumPy array, not {type(samples).__name__}")
    if isinstance(samples, np.ma.MaskedArray):
        raise TypeError("a masked array would lose its mask; store .data and .mask apart")
    if samples.dtype.str[1:] not in _TYPE_NUMBERS:
        raise TypeError(f"cannot store {samples.dtype}; the types are {', '.join(SAMPLE_TYPES)}")
    if samples.ndim not in (2, 3) or samples.size == 0:
        raise ValueError(
            "the shape must be (height, width) or (height, width, channels), "
            f"each at least 1, not {samples.shape}"
        )


@dataclass(frozen=True)
class FrameHeader:
    grid: TileGrid
    channels: int
    has_channel_axis: bool
    dtype: DType
    mode: str | None
    method: str
    revision: int

    @cached_property
    def description(self) -> bytes:
        """The fields that say what the samples mean."""
        sample_type = _TYPE_NUMBERS[self.dtype.str[1:]]
        sample_type |= _BIG_ENDIAN * (self.dtype.str[0] == ">")
        sample_type |= _CHANNEL_AXIS * self.has_channel_axis
        grid = self.grid
        # 0 stands for the whole side.
        tile = grid.tile_width % grid.width, grid.tile_height % grid.height
        mode = MODES.index(self.mode)
        return varint(grid.width, grid.height, self.channels, sample_type, mode, *tile)

    def hash_seed(self, tile: int) -> int:
        """Ties a tile's samples to their place and their meaning."""
        return xxhash.xxh3_64_intdigest(self.description + varint(tile))

    def pack(self, tile_lengths: list[int]) -> bytes:
        return self.description + sized(self.method.encode()) + varint(self.revision, *tile_lengths)

    @classmethod
    def parse(cls, body: Buffer, subject: str) -> tuple["FrameHeader", list[int]]:
        """The header and the lengths of the tiles."""
        reader = Reader(body, subject)
        width, height, channels, sample_type, mode = (reader.varint() for _ in range(5))
        if 0 in (width, height, channels):
            raise reader.error("the image is empty")
        tile_width = reader.ranged("the tile width", 0, width - 1) or width
        tile_height = reader.ranged("the tile height", 0, height - 1) or height
        grid = TileGrid(width, height, tile_width, tile_height)
        grid.check_limits(channels, LimitError)
        type_number = sample_type & ~(_BIG_ENDIAN | _CHANNEL_AXIS)
        if type_number >= len(SAMPLE_TYPES) or mode >= len(MODES):
            raise LpxError(f"{subject} has an unknown sample type or mode; {UPGRADE_ADVICE}")
        order: Any = ">" if sample_type & _BIG_ENDIAN else "<"
        dtype = np.dtype(np.dtype(SAMPLE_TYPES[type_number]).newbyteorder(order).str)
        has_channel_axis = bool(sample_type & _CHANNEL_AXIS)
        if channels > 1 and not has_channel_axis:
            raise reader.error("it has several channels but no axis for them")
        method = reader.sized().decode("latin-1")
        if not NAME_PATTERN.fullmatch(method):
            raise reader.error("the method's name is not valid")
        revision = reader.ranged("the revision", 1, 2**31)
        tile_lengths = [reader.varint() for _ in range(grid.count)]
        reader.expect_end()
        header = cls(grid, channels, has_channel_axis, dtype, MODES[mode], method, revision)
        return header, tile_lengths
