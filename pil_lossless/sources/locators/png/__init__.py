"""PNG. Frames have Pillow's mode, palette and `info`, but keep all 16 bits of colour."""

import io
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import Frame
from pil_lossless.plugin.metadata import image_metadata
from pil_lossless.plugin.modes import palette_of
from pil_lossless.sources.located import Located, frame_shape
from pil_lossless.sources.locators.png import animation
from pil_lossless.sources.locators.png.chunks import (
    SIGNATURE_BYTES,
    chunk_bytes,
    chunks_of,
    profile_spans,
)
from pil_lossless.sources.locators.png.image import INDEXED, Header, ImageData, images_of
from pil_lossless.sources.look import Look
from pil_lossless.sources.source_file import SourceError, SourceFile
from pil_lossless.sources.steps import Box, Step
from pil_lossless.sources.streams.schemes import Coders

#: The chunks from which Pillow takes a still image's palette and `info`.
_DESCRIPTIVE = (
    *(b"PLTE", b"tRNS", b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"pHYs"),
    *(b"tEXt", b"zTXt", b"iTXt", b"eXIf"),
)
_MOST_DESCRIPTIVE_BYTES, _MOST_DESCRIPTIVE_CHUNKS = 1 << 26, 1 << 12
_PILLOWS_REFUSALS = (SyntaxError, ValueError, OSError, IndexError, struct.error)


def _stand_in_look(file: SourceFile, header: Header, chunks: list[bytes]) -> Look:
    """Pillow tells all only after loading, so it gets these chunks around a single pixel."""
    fields = struct.pack(">IIBBHB", 1, 1, header.depth, header.colour, 0, header.is_interlaced)
    pixel = zlib.compress(bytes(1 + header.layout.size((1, 1, 1, header.channels))))
    start = file.read(0, SIGNATURE_BYTES) + chunk_bytes(b"IHDR", fields)
    end = chunk_bytes(b"IDAT", pixel) + chunk_bytes(b"IEND", b"")
    with PngImageFile(io.BytesIO(b"".join([start, *chunks, end]))) as image:
        image.load()
        is_cut = header.depth == 16 and header.channels > 1
        return Look(None if is_cut else image.mode, palette_of(image), image_metadata(image))


def _look(file: SourceFile, header: Header, notes: list[str]) -> Look:
    chunks, room = [], _MOST_DESCRIPTIVE_BYTES
    for chunk in chunks_of(file):
        if chunk.kind in _DESCRIPTIVE:
            room -= max(
                chunk.end - chunk.start, _MOST_DESCRIPTIVE_BYTES // _MOST_DESCRIPTIVE_CHUNKS
            )
            if room < 0:
                notes.append("the PNG has more metadata than `info` takes")
                break
            chunks.append(file.read(chunk.start, chunk.end - chunk.start))
    if header.colour == INDEXED and not any(chunk[4:8] == b"PLTE" for chunk in chunks):
        raise SourceError("the PNG lacks its palette")
    with suppress(*_PILLOWS_REFUSALS):
        return _stand_in_look(file, header, chunks)
    readable = []
    for data in chunks:
        try:
            _stand_in_look(file, header, [data])
            readable.append(data)
        except _PILLOWS_REFUSALS as error:
            if data[4:8] == b"PLTE":
                raise
            notes.append(f"a {data[4:8].decode()} chunk is not in `info`: {error}")
    return _stand_in_look(file, header, readable)


class _Rows:
    """Undoes the filters as far as the rows asked for, and starts again if it must go back."""

    def __init__(self, image: ImageData) -> None:
        self._image = image
        self._bands: Iterator[tuple[Box, Array]] = iter(())
        self._rows, self._band = range(0), np.empty(0)

    def __call__(self, top: int, bottom: int) -> Array:
        if top < self._rows.start or not self._rows:
            self._bands, self._rows = self._image.bands(), range(0)
        parts = []
        while top < bottom:
            while top not in self._rows:
                box, self._band = next(self._bands)
                self._rows = box.rows
            parts.append(self._band[top - self._rows.start : bottom - self._rows.start])
            top += len(parts[-1])
        return np.concatenate(parts)


class _Png(Located):
    format = "PNG"

    def __init__(self, file: SourceFile, header: Header) -> None:
        super().__init__(file)
        file.claim((1, header.height, header.width, header.channels), header.dtype)
        self._look = _look(file, header, self.notes)
        if (image := next(images_of(file, header), None)) is None:
            raise SourceError("the PNG holds no image data")
        self._image = image

    def read_frames(self) -> Iterator[Frame]:
        header = self._image.header
        shape = frame_shape(header.height, header.width, header.channels)
        if header.is_interlaced:
            yield self._look.frame(self._image.read().reshape(shape))
        else:
            yield self._look.frame(self.rows(shape, header.dtype, _Rows(self._image)))

    def steps(self) -> Iterator[Step]:
        coders = Coders()
        image = self._image.stream.span(coders, self._image.content())
        return self.file.around([*profile_spans(self.file, coders), image])


def locate(file: SourceFile) -> Located:
    header = Header.read(file)
    first = next(c for c in chunks_of(file) if c.kind in (b"acTL", b"IDAT", b"IEND"))
    if first.kind != b"acTL":
        return _Png(file, header)
    notes: list[str] = []
    located = animation.Animation(file, header, _look(file, header, notes))
    located.notes += notes
    return located
