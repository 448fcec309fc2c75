"""Reads a TIFF page's samples from its segments, and gives the steps that make those again."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.limits import check_limit
from pil_lossless.extras import require
from pil_lossless.sources.found_stream import FoundStream
from pil_lossless.sources.locators.tiff.image import MOST_SEGMENT_BYTES, PLAIN, TiffImage
from pil_lossless.sources.locators.tiff.nodata import fill_value, nodata_of
from pil_lossless.sources.locators.tiff.streams import DEFLATE, CodedSegment, StreamSteps
from pil_lossless.sources.source_file import Span
from pil_lossless.sources.steps import STEP_BYTES, Box, Run, Step, as_slice, fitted, one, pieces

#: Reads a length of a segment's uncompressed bytes, from an offset.
_Content: TypeAlias = Callable[[int, int], bytes]
#: Gives some rows of one of a segment's frames. Both count from the segment's first.
_Rows: TypeAlias = Callable[[int, range], Array]


class Segments:
    """Plain segments and regular streams are read a few rows at a time. tifffile decodes the rest,
    each as a whole.
    """

    def __init__(
        self, image: TiffImage, find_stream: Callable[[CodedSegment], FoundStream | None]
    ) -> None:
        self.image, self._find_stream = image, find_stream
        self._held: dict[int, tuple[Box, _Rows]] = {}

    def stream(self, segment: int) -> FoundStream | None:
        coded = self.image.coded(segment)
        return self._find_stream(coded) if coded else None

    def _content(self, segment: int) -> _Content | None:
        if self.image.holds_samples(segment):
            file, start = self.image.file, self.image.offsets[segment]
            return lambda offset, length: file.read(start + offset, length)
        stream = self.stream(segment)
        return stream.read if stream else None

    def decode(self, segment: int) -> Array:
        """The samples of its box, from tifffile."""
        image, page = self.image, self.image.page
        frames, rows, columns, channels = image.box(segment).shape
        if image.is_missing(segment):
            fill = np.full(
                channels // image.parts, fill_value(nodata_of(page), page.dtype), page.dtype
            )
            return np.broadcast_to(self._as_frames(fill), (frames, rows, columns, channels))
        check_limit("bytes in a TIFF strip or tile", image.segment_bytes, MOST_SEGMENT_BYTES)
        is_simple = page.compression in (PLAIN, *DEFLATE) and page.predictor <= 2
        if not (is_simple and page.bitspersample in (8, 16, 32, 64)):
            require("imagecodecs", "reading this TIFF")
        data = image.file.read(image.offsets[segment], image.length(segment))
        found = page.decode(data, segment, jpegtables=page.jpegtables, jpegheader=page.jpegheader)[
            0
        ]
        found = np.ascontiguousarray(found[:frames, :rows, :columns], page.dtype)
        return self._as_frames(found).reshape(frames, rows, columns, channels)

    def _as_frames(self, samples: Array) -> Array:
        return (~samples if self.image.is_inverted else samples).view(self.image.dtype)

    def _unpack(self, content: _Content, frame: int, rows: range) -> Array:
        image = self.image
        assert image.layout
        first = frame * image.sides[1] + rows.start
        data = content(first * image.line_bytes, len(rows) * image.line_bytes)
        shape = 1, len(rows), image.sides[2], image.own_channels
        return image.layout.unpack(data, shape, image.dtype)[0]

    def _open(self, segment: int) -> tuple[Box, _Rows]:
        box = self.image.box(segment)
        if content := self._content(segment):
            return box, partial(self._unpack, content)
        samples = self.decode(segment)
        return box, lambda frame, rows: samples[frame, as_slice(rows)]

    def read_rows(self, frame: int, top: int, bottom: int) -> Array:
        image = self.image
        if image.raster:
            return image.raster.read_rows(frame, top, bottom)
        band = np.empty((bottom - top, *image.shape[2:]), image.dtype)
        for row in range(top // image.sides[1], -(-bottom // image.sides[1])):
            held, self._held = self._held, {}
            for segment in image.segments_of(frame, row):
                box, read = held.pop(segment) if segment in held else self._open(segment)
                if bottom < box.rows.stop or frame + 1 < box.frames.stop:
                    self._held[segment] = box, read  # the next band may start within it
                own = range(max(top, box.rows.start), min(bottom, box.rows.stop))
                for rows in pieces(own, band[0].nbytes * len(box.columns) // image.shape[2]):
                    inner = range(rows.start - box.rows.start, rows.stop - box.rows.start)
                    samples = read(frame - box.frames.start, inner)[:, : len(box.columns)]
                    band[as_slice(rows, top), as_slice(box.columns), as_slice(box.channels)] = (
                        samples
                    )
        return band

    def _runs(self, segment: int, first_frame: int, content: _Content, size: int) -> Iterator[Step]:
        """The steps that give `size` bytes of content, which are at least those needed."""
        image, box, offset = self.image, self.image.box(segment), 0
        assert image.layout
        layout = last_layout = image.layout
        if image.page.is_tiled and box.shape[1:3] != image.sides[1:]:
            layout = replace(layout, extra_columns=image.sides[2] - len(box.columns))
            last_layout = replace(layout, extra_rows=image.sides[1] - len(box.rows))
        for frame in box.frames:
            for rows in pieces(box.rows, image.line_bytes):
                part = Box(one(first_frame + frame), rows, box.columns, box.channels)
                run = Run(part, last_layout if rows.stop == box.rows.stop else layout)
                if not run.layout.is_lossless(image.dtype):
                    run = fitted(part, run.layout, content(offset, run.size), image.dtype)
                offset += run.size
                yield run
        for start in range(offset, size, STEP_BYTES):
            yield content(start, min(STEP_BYTES, size - start))

    def span(self, segment: int, first_frame: int, streams: StreamSteps) -> Span | None:
        """None if the segment's bytes must stay as they are."""
        image, start = self.image, self.image.offsets[segment]
        if stream := self.stream(segment):
            runs = self._runs(segment, first_frame, stream.read, stream.size)
            return start, start + stream.coded_length, streams.of(stream, image.is_reversed, runs)
        if content := self._content(segment):
            size = image.needed_bytes(segment)
            return start, start + size, self._runs(segment, first_frame, content, size)
        return None
