"""One TIFF page's samples: its strips or tiles, here called segments, and their layout."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.limits import check_limit
from pil_lossless.extras import require
from pil_lossless.sources.layout import Flag, Layout, Predictor
from pil_lossless.sources.located import real_type
from pil_lossless.sources.locators.tiff_pages import Entry
from pil_lossless.sources.raster import Raster
from pil_lossless.sources.source_file import SourceError, SourceFile
from pil_lossless.sources.steps import Box, Run, as_slice, fitted, one, pieces

PLAIN, DEFLATE = 1, (8, 32946)
_PREDICTORS = {1: Predictor.NONE, 2: Predictor.WORDS, 3: Predictor.BYTE_PLANES}
_COMPLEX_INTEGER = 5
_MIN_IS_WHITE, _PALETTE = 0, 3
_LOW_BIT_FIRST = 2
_MOST_SEGMENT_BYTES = 1 << 30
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
        self._own_channels = contiguous * self.parts
        frames = entry.planes * self._depth * (self._planes if self._has_plane_frames else 1)
        channels = self._own_channels * (1 if self._has_plane_frames else self._planes)
        self.shape = frames, height, width, channels
        tile = page.tiledepth, page.tilelength, page.tilewidth
        self._sides = tuple(map(int, tile if page.is_tiled else (1, page.rowsperstrip, width)))
        if min(*self._sides, *self.shape) < 1:
            raise SourceError("it holds no samples")
        sides = zip((self._depth, height, width), self._sides, strict=True)
        self._grid = self._planes, *(-(-whole // side) for whole, side in sides)
        self.segment_count = math.prod(self._grid)
        self._held: dict[int, Array] = {}

    def check(self) -> None:
        """That the page can be read within bounds."""
        if self.raster:
            return
        if min(len(self.offsets), len(self.lengths)) < self.segment_count:
            raise SourceError("a TIFF page lacks some of its strips or tiles")
        size = math.prod(self._sides) * self._own_channels * self.dtype.itemsize
        own = math.prod(self.shape) * self.dtype.itemsize
        check_limit("bytes in a TIFF strip or tile", size, _MOST_SEGMENT_BYTES)
        if size * self.segment_count > _FREE_PADDING_BYTES + _MOST_PADDING * own:
            raise SourceError("a TIFF page's tiles are far larger than the page")
        is_simple = self.page.compression in (PLAIN, *DEFLATE) and self.page.predictor <= 2
        if not self.is_direct and not (is_simple and self.page.bitspersample in (8, 16, 32, 64)):
            require("imagecodecs", "reading this TIFF")

    @cached_property
    def layout(self) -> Layout | None:
        """That of a whole segment; None for the few kinds that no layout describes."""
        page = self.page
        if not isinstance(page.bitspersample, int) or page.predictor not in _PREDICTORS:
            return None
        bits, predictor = page.bitspersample // self.parts, _PREDICTORS[page.predictor]
        is_partial = bits != 8 * self.dtype.itemsize
        if page.is_subsampled or page.sampleformat == _COMPLEX_INTEGER:
            return None
        if is_partial and (predictor or self.dtype.kind not in "bu"):
            return None
        is_big_endian = page.parent.byteorder == ">" or predictor == Predictor.BYTE_PLANES
        is_big_endian |= is_partial  # tifffile reads even 24 bits from the highest down
        flags = Flag(is_big_endian) | (Flag.TOP_BIT_FLIPPED if self.is_inverted else Flag.NONE)
        if page.fillorder == _LOW_BIT_FIRST and page.compression == PLAIN:
            flags |= Flag.LOW_BIT_FIRST
        return Layout(bits, flags, predictor=predictor)

    @property
    def is_direct(self) -> bool:
        """Whether the layout alone gives the samples. Otherwise tifffile decodes them."""
        return bool(self.page.compression == PLAIN and self.layout and not self.layout.predictor)

    @cached_property
    def raster(self) -> Raster | None:
        """The page, if its rows simply follow each other."""
        is_planar = self._planes > 1 and not self._has_plane_frames
        if not self.is_direct or self.layout is None or (is_planar and self.parts > 1):
            return None
        if not self.offsets or not self.offsets[0] or self._sides[::2] != (1, self.shape[2]):
            return None
        line_bytes = self.layout.size((1, 1, self.shape[2], self._own_channels))
        if len(self.offsets) == 1:
            # Some writers give one strip with a wrong length or height, which tifffile forgives.
            is_whole = not self.page.is_tiled or self._sides[1] == self.shape[1]
        elif len(self.offsets) == self.segment_count and all(self.lengths):
            rows = np.minimum(
                self._sides[1], self.shape[1] - np.arange(0, self.shape[1], self._sides[1])
            )
            sizes = np.resize(rows * line_bytes, self.segment_count)
            is_whole = np.array_equal(np.diff(self.offsets), sizes[:-1])
        else:
            is_whole = False
        if not is_whole:
            return None
        return Raster(self.file, self.offsets[0], self.shape, self.dtype, self.layout, is_planar)

    def box(self, segment: int) -> Box:
        """Frames count from the page's first."""
        plane, *place = map(int, np.unravel_index(segment, self._grid))
        frames, rows, columns = (
            range(at * side, min((at + 1) * side, whole))
            for at, side, whole in zip(
                place, self._sides, (self._depth, *self.shape[1:3]), strict=True
            )
        )
        if self._has_plane_frames:
            frames, plane = (
                range(plane * self._depth + frames.start, plane * self._depth + frames.stop),
                0,
            )
        first = plane * self._own_channels
        return Box(frames, rows, columns, range(first, first + self._own_channels))

    @property
    def line_bytes(self) -> int:
        assert self.layout
        return self.layout.size((1, 1, self._sides[2], self._own_channels))

    @property
    def full_bytes(self) -> int:
        """Of a segment with all its padding."""
        return self._sides[0] * self._sides[1] * self.line_bytes

    def needed_bytes(self, segment: int) -> int:
        if self.page.is_tiled:
            return self.full_bytes
        return len(self.box(segment).rows) * self.line_bytes

    def is_missing(self, segment: int) -> bool:
        return not (self.offsets[segment] and self.lengths[segment])

    def samples(self, segment: int) -> Array:
        """Those of `box(segment)`."""
        shape = self.box(segment).shape
        offset, length = self.offsets[segment], self.lengths[segment]
        if self.is_missing(segment):
            found = np.full((*shape[:3], shape[3] // self.parts), self.page.nodata, self.page.dtype)
        elif self.is_direct and self.layout and length >= (needed := self.needed_bytes(segment)):
            stored = (*self._sides, shape[3]) if self.page.is_tiled else shape
            found = self.layout.unpack(self.file.read(offset, needed), stored, self.dtype)
            return found[: shape[0], : shape[1], : shape[2]]
        else:
            tables = {"jpegtables": self.page.jpegtables, "jpegheader": self.page.jpegheader}
            self.file.check_holds(offset, 1)
            found = self.page.decode(self.file.peek(offset, length), segment, **tables)[0]
        found = np.ascontiguousarray(found[: shape[0], : shape[1], : shape[2]], self.page.dtype)
        return (~found if self.is_inverted else found).view(self.dtype).reshape(shape)

    def read_rows(self, frame: int, top: int, bottom: int) -> Array:
        if self.raster:
            return self.raster.read_rows(frame, top, bottom)
        plane, slice_ = divmod(frame, self._depth)
        planes = [plane] if self._has_plane_frames else range(self._planes)
        _, deep, down, across = self._grid
        rows = np.empty((bottom - top, *self.shape[2:]), self.dtype)
        for row in range(top // self._sides[1], -(-bottom // self._sides[1])):
            firsts = (((p * deep + slice_ // self._sides[0]) * down + row) * across for p in planes)
            segments = [first + column for first in firsts for column in range(across)]
            # The next band may start within this row of segments.
            held = self._held
            self._held = {n: held[n] if n in held else self.samples(n) for n in segments}
            for segment, samples in self._held.items():
                box = self.box(segment)
                own = range(max(top, box.rows.start), min(bottom, box.rows.stop))
                window = as_slice(own, top), as_slice(box.columns), as_slice(box.channels)
                rows[window] = samples[frame - box.frames.start, as_slice(own, box.rows.start)]
        if bottom == self.shape[1]:
            self._held = {}
        return rows

    def runs(self, segment: int, content: bytes, first_frame: int) -> Iterator[Run | bytes]:
        """The steps that give a segment's uncompressed bytes, which are at least those needed."""
        assert self.layout
        box, samples, offset = self.box(segment), self.samples(segment), 0
        padding = self._sides[1] - len(box.rows) if self.page.is_tiled else 0
        layout = replace(self.layout, extra_columns=self._sides[2] - len(box.columns))
        for frame, plane in zip(box.frames, samples, strict=True):
            for rows in pieces(box.rows, self.line_bytes):
                part = box._replace(frames=one(first_frame + frame), rows=rows)
                own = replace(layout, extra_rows=padding) if rows.stop == box.rows.stop else layout
                data = content[offset : (offset := offset + own.size(part.shape))]
                yield fitted(part, own, data, plane[None, as_slice(rows, box.rows.start)])
        yield content[offset:]
