"""The header of a PNG, and the lines of one image in its IDAT or fdAT chunks."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.limits import check_limit
from pil_lossless.sources.filters import FILTER_COUNT, undo_filters
from pil_lossless.sources.layout import Flag, Layout
from pil_lossless.sources.locators.png.chunks import (
    HEAD_BYTES,
    SIGNATURE_BYTES,
    Chunk,
    ChunkedStream,
    chunks_of,
)
from pil_lossless.sources.recipe import pixel_size
from pil_lossless.sources.source_file import SourceError, SourceFile
from pil_lossless.sources.steps import Box, Run, Step, as_slice, one, pieces

GREY, RGB, INDEXED = 0, 2, 3
#: By colour type: the channels, and the depths that it may have.
_COLOURS = {
    0: (1, (1, 2, 4, 8, 16)),
    2: (3, (8, 16)),
    3: (1, (1, 2, 4, 8)),
    4: (2, (8, 16)),
    6: (4, (8, 16)),
}
#: Each pass's first row and column, and its steps down and across.
_ADAM7 = (
    (0, 0, 8, 8),
    (0, 4, 8, 8),
    (4, 0, 8, 4),
    (0, 2, 4, 4),
    (2, 0, 4, 2),
    (0, 1, 2, 2),
    (1, 0, 2, 1),
)
_MOST_INFLATION = 1032
_MOST_CHUNKS = 1 << 22  # of one image


class Header(NamedTuple):
    width: int
    height: int
    depth: int
    colour: int
    is_interlaced: bool

    @classmethod
    def read(cls, file: SourceFile) -> "Header":
        start, *fields, methods, interlace = struct.unpack(
            ">8sIIBBHB", file.read(SIGNATURE_BYTES, 21)
        )
        header = cls(*fields, interlace == 1)  # type: ignore[call-arg]
        is_known = header.depth in _COLOURS.get(header.colour, (0, ()))[1]
        if start != b"\0\0\0\rIHDR" or not is_known or methods or interlace > 1:
            raise SourceError("the PNG header is not valid")
        return header

    @property
    def channels(self) -> int:
        return _COLOURS[self.colour][0]

    @property
    def dtype(self) -> DType:
        is_bilevel = (self.colour, self.depth) == (GREY, 1)
        return np.dtype(bool if is_bilevel else np.uint16 if self.depth == 16 else np.uint8)

    @property
    def layout(self) -> Layout:
        """As in Pillow, grey of 2 or 4 bits is stretched to 8."""
        is_stretched = self.colour == GREY and self.depth in (2, 4)
        return Layout(self.depth, Flag.BIG_ENDIAN, masks=((1 << self.depth) - 1,) * is_stretched)


class Control(NamedTuple):
    """An fcTL chunk, after its sequence number."""

    width: int
    height: int
    left: int
    top: int
    delay: int = 0
    delay_unit: int = 0
    disposal: int = 0
    blend: int = 0

    @property
    def window(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)


class Lines(NamedTuple):
    """Some lines of one pass."""

    run: Run
    plain: bytes  # without the filters; empty unless that was asked for


@dataclass(frozen=True)
class ImageData:
    file: SourceFile
    header: Header
    number: int
    control: Control
    has_control: bool
    chunks: list[Chunk]

    def __post_init__(self) -> None:
        width, height, left, top = self.control[:4]
        if not (0 < width <= self.header.width - left and 0 < height <= self.header.height - top):
            raise SourceError(f"frame {self.number} lies outside the PNG's canvas")
        check_limit("chunks of image data", len(self.chunks), _MOST_CHUNKS)
        size = self.header.layout.size((1, height, width, self.header.channels))
        if size > _MOST_INFLATION * (self.chunks[-1].end - self.chunks[0].start):
            raise SourceError("the PNG has too little data for its size")

    @cached_property
    def stream(self) -> ChunkedStream:
        return ChunkedStream(self.file, self.chunks, HEAD_BYTES[self.chunks[0].kind])

    def _passes(self) -> Iterator[Box]:
        width, height, left, top = self.control[:4]
        for row, column, down, across in _ADAM7 if self.header.is_interlaced else [(0, 0, 1, 1)]:
            rows, columns = (
                range(top + row, top + height, down),
                range(left + column, left + width, across),
            )
            if rows and columns:
                yield Box(one(self.number), rows, columns, range(self.header.channels))

    def _lines(self, unfilter: bool) -> Iterator[Lines]:
        layout, content, offset = self.header.layout, self.stream.content, 0
        for whole in self._passes():
            length, above = 1 + layout.size((1, 1, *whole.shape[2:])), None
            for rows in pieces(whole.rows, length):
                if len(data := content.peek(offset, len(rows) * length)) < len(rows) * length:
                    raise SourceError("the PNG has too few lines")
                offset += len(data)
                if max(kinds := data[::length]) >= FILTER_COUNT:
                    raise SourceError(f"a PNG line has the unknown filter {max(kinds)}")
                plain = b""
                if unfilter:
                    filtered = np.frombuffer(data, np.uint8).reshape(-1, length)
                    lines = undo_filters(filtered, above, pixel_size(layout, len(whole.channels)))
                    plain, above = lines.tobytes(), lines[-1]
                continues = rows.start != whole.rows.start
                run = Run(whole._replace(rows=rows), layout, filters=kinds, continues=continues)
                yield Lines(run, plain)

    def unpack(self, lines: Lines) -> Array:
        return self.header.layout.unpack(lines.plain, lines.run.box.shape, self.header.dtype)

    def bands(self) -> Iterator[tuple[Box, Array]]:
        """The samples, in the order of the file."""
        for lines in self._lines(unfilter=True):
            yield lines.run.box, self.unpack(lines)[0]

    def read(self) -> Array:
        width, height, left, top = self.control[:4]
        samples = np.empty((height, width, self.header.channels), self.header.dtype)
        for box, band in self.bands():
            samples[as_slice(box.rows, top), as_slice(box.columns, left)] = band
        return samples

    def content(self, fit: Callable[[Lines], Run] | None = None) -> Iterator[Step]:
        """`fit` gives the run for lines whose samples are not simply those of the frame."""
        if fit is None and self.header.depth < 8:
            fit = self._fit_padding
        content, made = self.stream.content, 0
        for lines in self._lines(unfilter=fit is not None):
            made += lines.run.size + len(lines.run.filters)
            yield fit(lines) if fit else lines.run
        yield from content.literals(made, content.size)

    def _fit_padding(self, lines: Lines) -> Run:
        return replace(
            lines.run, correction=lines.run.correction_for(lines.plain, self.unpack(lines))
        )


def images_of(file: SourceFile, header: Header) -> Iterator[ImageData]:
    control, number = None, 0
    for kind, group in groupby(chunks_of(file), lambda chunk: chunk.kind):
        if kind == b"fcTL":
            for chunk in group:
                control = Control(*struct.unpack_from(">4x4I2H2B", chunk.body(file)))
        elif kind in HEAD_BYTES:
            if (kind == b"IDAT") != (number == 0) or (number and not control):
                raise SourceError("the PNG's chunks of image data are out of order")
            whole = Control(header.width, header.height, 0, 0)
            if number == 0 and control and control[:4] != whole[:4]:
                raise SourceError("the first frame does not fill the PNG's canvas")
            yield ImageData(file, header, number, control or whole, bool(control), list(group))
            control, number = None, number + 1
