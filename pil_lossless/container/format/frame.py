"""What a frame holds, and the chunks that describe it (formats/container.md)."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xxhash

from pil_lossless.aliases import Buffer, DType
from pil_lossless.codecs.base import Codec, canonical
from pil_lossless.codecs.registry import NAME_PATTERN
from pil_lossless.container.format.chunks import UPGRADE_ADVICE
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

    @classmethod
    def of(cls, frame: Frame, grid: TileGrid, codec: Codec) -> "FrameHeader":
        samples = frame.samples
        form = frame.channels, samples.ndim == 3, np.dtype(samples.dtype), frame.mode
        return cls(grid, *form, canonical(codec.name), codec.revision)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.grid.height, self.grid.width, self.channels)[: 2 + self.has_channel_axis]

    def hash_seed(self, tile: int, frames: range | None) -> int:
        """Ties a tile's samples to their place and their meaning. `frames` are a slab's."""
        place = varint(tile) if frames is None else varint(tile, frames.start, len(frames))
        return xxhash.xxh3_64_intdigest(description(self) + place)

    def pack(self, lengths: list[int]) -> bytes:
        return description(self) + sized(self.method.encode()) + varint(self.revision, *lengths)

    @classmethod
    def parse(cls, body: Buffer, subject: str) -> tuple["FrameHeader", list[int]]:
        """The header and the lengths of the tiles."""
        reader = Reader(body, subject)
        width, height, channels, sample_type, mode, across, down, name_bytes = reader.varints(8)
        if not (width and height and channels):
            raise reader.error("the image is empty")
        if across >= width or down >= height:
            raise reader.error(f"tiles of {across} x {down} do not fit {width} x {height} pixels")
        grid = TileGrid(width, height, across or width, down or height)
        grid.check_limits(channels, LimitError)
        dtype = _TYPES.get(sample_type & ~_CHANNEL_AXIS)
        if dtype is None or mode >= len(MODES):
            raise LpxError(f"{subject} has an unknown sample type or mode; {UPGRADE_ADVICE}")
        has_channel_axis = bool(sample_type & _CHANNEL_AXIS)
        if channels > 1 and not has_channel_axis:
            raise reader.error("it has several channels but no axis for them")
        method = str(reader.view(name_bytes), "latin-1")
        if not NAME_PATTERN.fullmatch(method):
            raise reader.error("the method's name is not valid")
        revision, *lengths = reader.varints(1 + grid.tile_count)
        if not 1 <= revision <= 2**31:
            raise reader.error(f"the revision is {revision}")
        reader.expect_end()
        return cls(grid, channels, has_channel_axis, dtype, MODES[mode], method, revision), lengths


@lru_cache(64)  # the tiles of a slab share a header, and so do the pictures of a data set
def description(header: FrameHeader) -> bytes:
    """The fields that say what the samples mean."""
    (width, height, across, down), channels, has_channel_axis, dtype, mode, _, _ = header
    sample_type = _TYPE_NUMBERS[dtype] | _CHANNEL_AXIS * has_channel_axis
    tile = across % width, down % height  # 0 stands for the whole side
    return varint(width, height, channels, sample_type, MODES.index(mode), *tile)
