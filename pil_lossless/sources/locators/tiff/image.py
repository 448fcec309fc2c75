"""Where one TIFF page's samples lie: its strips or tiles, called segments, and their layout."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from pil_lossless.container.format.limits import check_limit
from pil_lossless.sources.layout import Flag, Layout, Predictor
from pil_lossless.sources.located import real_type
from pil_lossless.sources.locators.tiff.pages import Entry
from pil_lossless.sources.locators.tiff.streams import CodedSegment, begin_of
from pil_lossless.sources.raster import Raster
from pil_lossless.sources.source_file import SourceError, SourceFile
from pil_lossless.sources.steps import Box

PLAIN = 1
_PREDICTORS = {1: Predictor.NONE, 2: Predictor.WORDS, 3: Predictor.BYTE_PLANES}
_COMPLEX_INTEGER = 5
_MIN_IS_WHITE, _PALETTE = 0, 3
_LOW_BIT_FIRST = 2
MOST_SEGMENT_BYTES = 1 << 30  # of those that are held whole
_FREE_SURPLUS_BYTES = 1 << 16
_MOST_PADDING, _FREE_PADDING_BYTES = 16, 1 << 25


class TiffImage:
    """Planes of samples become channels; in a page with depth, frames."""

    def __init__(self, file: SourceFile, page: Any, entry: Entry) -> None:
        if page.dtype is None:
            raise SourceError(f"samples of {page.bitspersample} bits in this format cannot be read")
        self.file, self.page = file, page
        self.offsets: tuple[int, ...] = entry.segments[0] if entry.segments else page.dataoffsets
        self.lengths: tuple[int, ...] = entry.segments[1] if entry.segments else page.databytecounts
        dtype, self.parts = real_type(np.dtype(page.dtype))
        is_bilevel = dtype.kind == "b"
        self.dtype = np.dtype(np.uint8) if is_bilevel and page.photometric == _PALETTE else dtype
        # Pillow's bilevel mode has no palette, so that a fax would show as its negative.
        self.is_inverted = is_bilevel and page.photometric == _MIN_IS_WHITE
        self._planes, self._depth, height, width, contiguous = map(int, page.shaped)
        self._has_plane_frames = self._depth > 1 and self._planes > 1
        self.own_channels = contiguous * self.parts
        frames = entry.planes * self._depth * (self._planes if self._has_plane_frames else 1)
        channels = self.own_channels * (1 if self._has_plane_frames else self._planes)
        self.shape = frames, height, width, channels
        tile = page.tiledepth, page.tilelength, page.tilewidth
        #: The depth, height and width of a segment.
        self.sides = tuple(map(int, tile if page.is_tiled else (1, page.rowsperstrip, width)))
        if min(*self.sides, *self.shape) < 1:
            raise SourceError("it holds no samples")
        sides = zip((self._depth, height, width), self.sides, strict=True)
        self._grid = self._planes, *(-(-whole // side) for whole, side in sides)
        self.segment_count = math.prod(self._grid)
        self.segment_bytes = math.prod(self.sides) * self.own_channels * self.dtype.itemsize
        self.is_reversed: bool = page.fillorder == _LOW_BIT_FIRST

    def check(self) -> None:
        """That the page can be read within bounds."""
        if self.raster:
            return
        if min(len(self.offsets), len(self.lengths)) < self.segment_count:
            raise SourceError("a TIFF page lacks some of its strips or tiles")
        own = math.prod(self.shape) * self.dtype.itemsize
        if self.page.is_tiled:
            check_limit("bytes in a TIFF strip or tile", self.segment_bytes, MOST_SEGMENT_BYTES)
        if self.segment_bytes * self.segment_count > _FREE_PADDING_BYTES + _MOST_PADDING * own:
            raise SourceError("a TIFF page's tiles are far larger than the page")

    @cached_property
    def layout(self) -> Layout | None:
        """That of a whole segment; None for the few kinds that no layout describes."""
        page = self.page
        if not isinstance(page.bitspersample, int) or page.predictor not in _PREDICTORS:
            return None
        bits, predictor = page.bitspersample // self.parts, _PREDICTORS[page.predictor]
        is_partial = bits != 8 * self.dtype.itemsize
        if (
            page.is_subsampled
            or page.sampleformat == _COMPLEX_INTEGER
            or (predictor and self.parts > 1)
        ):
            return None
        if is_partial and (predictor or self.dtype.kind not in "bu"):
            return None
        is_big_endian = page.parent.byteorder == ">" or predictor == Predictor.BYTE_PLANES
        is_big_endian |= is_partial  # tifffile reads even 24 bits from the highest down
        flags = Flag(is_big_endian) | (Flag.TOP_BIT_FLIPPED if self.is_inverted else Flag.NONE)
        if self.is_reversed and page.compression == PLAIN:
            flags |= Flag.LOW_BIT_FIRST
        return Layout(bits, flags, predictor=predictor)

    @cached_property
    def is_direct(self) -> bool:
        """Whether the layout alone gives the samples."""
        return bool(self.page.compression == PLAIN and self.layout)

    @cached_property
    def raster(self) -> Raster | None:
        """The page, if its rows simply follow each other."""
        is_planar = self._planes > 1 and not self._has_plane_frames
        if not self.is_direct or self.layout is None or (is_planar and self.parts > 1):
            return None
        if not self.offsets or not self.offsets[0] or self.sides[::2] != (1, self.shape[2]):
            return None
        if len(self.offsets) == 1:
            # Some writers give one strip with a wrong length or height, which tifffile forgives.
            is_whole = not self.page.is_tiled or self.sides[1] == self.shape[1]
        elif len(self.offsets) == self.segment_count and all(self.lengths):
            rows = np.minimum(
                self.sides[1], self.shape[1] - np.arange(0, self.shape[1], self.sides[1])
            )
            sizes = np.resize(rows * self.line_bytes, self.segment_count)
            is_whole = np.array_equal(np.diff(self.offsets), sizes[:-1])
        else:
            is_whole = False
        if not is_whole:
            return None
        return Raster(self.file, self.offsets[0], self.shape, self.dtype, self.layout, is_planar)

    def _place(self, segment: int) -> tuple[int, ...]:
        """Its plane, and how many segments lie before it in depth, above it and to its left."""
        _, deep, down, across = self._grid
        row = segment // across
        return row // down // deep, row // down % deep, row % down, segment % across

    def segments_of(self, frame: int, row: int) -> list[int]:
        """Those in a row of the grid that have samples of this frame."""
        plane, slice_ = divmod(frame, self._depth)
        planes = [plane] if self._has_plane_frames else range(self._planes)
        _, deep, down, across = self._grid
        firsts = (((p * deep + slice_ // self.sides[0]) * down + row) * across for p in planes)
        return [first + column for first in firsts for column in range(across)]

    def box(self, segment: int) -> Box:
        """Frames count from the page's first."""
        plane, *place = self._place(segment)
        frames, rows, columns = (
            range(at * side, min((at + 1) * side, whole))
            for at, side, whole in zip(
                place, self.sides, (self._depth, *self.shape[1:3]), strict=True
            )
        )
        if self._has_plane_frames:
            first, plane = plane * self._depth, 0
            frames = range(first + frames.start, first + frames.stop)
        first = plane * self.own_channels
        return Box(frames, rows, columns, range(first, first + self.own_channels))

    @cached_property
    def line_bytes(self) -> int:
        assert self.layout
        return self.layout.size((1, 1, self.sides[2], self.own_channels))

    def _line_count(self, segment: int) -> int:
        """A tile has all its padding, but the last strip has only the rows that are left."""
        if self.page.is_tiled:
            return self.sides[0] * self.sides[1]
        return min(self.sides[1], self.shape[1] - segment % self._grid[2] * self.sides[1])

    def needed_bytes(self, segment: int) -> int:
        return self._line_count(segment) * self.line_bytes

    def is_missing(self, segment: int) -> bool:
        return not (self.offsets[segment] and self.lengths[segment])

    def length(self, segment: int) -> int:
        """Its byte count, as far as the file goes."""
        self.file.check_holds(self.offsets[segment], 1)
        return min(self.lengths[segment], self.file.size - self.offsets[segment])

    def holds_samples(self, segment: int) -> bool:
        """Whether it is there, and is not compressed or cut short."""
        is_there = self.is_direct and not self.is_missing(segment)
        return is_there and self.length(segment) >= self.needed_bytes(segment)

    def coded(self, segment: int) -> CodedSegment | None:
        """None unless it is there, in a compression that can be rebuilt."""
        if not self.layout or self.is_missing(segment):
            return None
        lines = self._line_count(segment)
        begin = begin_of(self.page, lines, self.sides[2], self.line_bytes)
        # Some writers fill the last strip up, or leave other bytes behind the samples.
        most = 2 * self.sides[0] * self.sides[1] * self.line_bytes + _FREE_SURPLUS_BYTES
        place = self.offsets[segment], self.length(segment)
        return begin and CodedSegment(
            *place, begin, self.is_reversed, lines * self.line_bytes, most
        )
