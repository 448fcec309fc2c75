"""Netpbm: PBM, PGM, PPM, PAM and PFM, with any number of images in a file."""

import re
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.limits import MAX_FRAMES, check_limit
from pil_lossless.sources.layout import Flag, Layout
from pil_lossless.sources.located import Located, frame_shape
from pil_lossless.sources.look import Look, palette_of_greys
from pil_lossless.sources.raster import PlainSource, Raster
from pil_lossless.sources.source_file import SourceError, SourceFile

_HEADER_BYTES = (1 << 9, 1 << 20)  # most headers are short, but comments may be long
_MOST_TEXT_BYTES = 1 << 26
_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10}+)"
_END = rb"(?:#[^\r\n]*+)?\s"
_BILEVEL = re.compile(rb"\s*+P([14])" + 2 * _NUMBER + _END)
_INTEGERS = re.compile(rb"\s*+P([2356])" + 3 * _NUMBER + _END)
_FLOATS = re.compile(rb"\s*+P([Ff])" + 2 * _NUMBER + rb"\s++([-+.\deE]++)\s")
_PAM = re.compile(rb"\s*+P7\n(.*?\n)ENDHDR\n", re.DOTALL)
_CHANNELS = {b"3": 3, b"6": 3, b"F": 3}


class _Header(NamedTuple):
    length: int
    magic: bytes  # what follows the P
    width: int
    height: int
    channels: int
    maxval: float  # for floats, the scale, with the byte order as its sign

    @property
    def dtype(self) -> DType:
        if self.magic in b"Ff":
            return np.dtype(np.float32)
        return np.dtype(
            bool if self.magic in b"14" else np.uint8 if self.maxval < 256 else np.uint16
        )

    @property
    def layout(self) -> Layout:
        if self.magic == b"4":
            return Layout(1, Flag.TOP_BIT_FLIPPED)
        return Layout(8 * self.dtype.itemsize, Flag.BIG_ENDIAN if self.maxval > 0 else Flag.NONE)

    @property
    def look(self) -> Look:
        if self.magic in b"Ff":
            return Look(info={"scale": abs(self.maxval)})
        if self.magic in b"14" or self.maxval in (255, 65535):
            return Look()
        info = {"maxval": int(self.maxval)}
        if self.maxval > 255 or self.channels > 1:
            return Look(info=info)
        greys = np.round(np.arange(self.maxval + 1) / self.maxval * 255)  # as Pillow scales them
        return Look("P", palette_of_greys(greys), info)


def _parse_header(start: bytes) -> _Header | None:
    if found := _PAM.match(start):
        fields = dict(re.findall(rb"^[ \t]*([A-Z]+)[ \t]+(\d{1,10})\s", found[1], re.MULTILINE))
        numbers = (int(fields.get(name, 0)) for name in (b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL"))
        header = _Header(found.end(), b"7", *numbers)
    elif found := _BILEVEL.match(start) or _INTEGERS.match(start) or _FLOATS.match(start):
        magic, width, height, maxval = (*found.groups(), b"1")[:4]
        header = _Header(
            found.end(), magic, int(width), int(height), _CHANNELS.get(magic, 1), float(maxval)
        )
    else:
        return None
    if header.magic not in b"Ff" and not 0 < header.maxval < 65536:
        raise SourceError(f"the highest value must be from 1 to 65535, not {header.maxval:.0f}")
    return header


class _Pnm(PlainSource):
    format = "PNM"

    def header_at(self, offset: int) -> _Header | None:
        for length in _HEADER_BYTES:
            start = self.file.peek(offset, length)
            if (header := _parse_header(start)) or not start.lstrip().startswith(b"P"):
                return header
        return None

    def add_text(self, header: _Header, offset: int) -> None:
        """Numbers in text have no layout, and such a file has only one image."""
        check_limit("bytes of samples as text", self.file.size - offset, _MOST_TEXT_BYTES)
        shape = header.height, header.width, header.channels
        count = header.height * header.width * header.channels
        self.file.check_holds(offset, count)

        def read() -> list[Array]:
            text = re.sub(rb"#[^\r\n]*", b"", self.file.read(offset, self.file.size - offset))
            numbers = re.finditer(rb"[01]" if header.magic == b"1" else rb"\S+", text)
            values = np.fromiter((int(number[0]) for number in numbers), np.int32, count)
            if values.min() < 0 or values.max() > header.maxval:
                raise SourceError(f"a sample lies outside 0 to {header.maxval:.0f}")
            samples = values == 0 if header.magic == b"1" else values.astype(header.dtype)
            return [samples.reshape(frame_shape(*shape))]

        self.add_coded((1, *shape), header.dtype, read, header.look)


def locate(file: SourceFile) -> Located:
    located, offset = _Pnm(file), 0
    while header := located.header_at(offset):
        check_limit("frames", located.frame_count + 1, MAX_FRAMES)
        offset += header.length
        if header.magic in b"123":
            located.add_text(header, offset)
            break
        shape = 1, header.height, header.width, header.channels
        is_bottom_up = header.magic in b"Ff"
        raster = Raster(file, offset, shape, header.dtype, header.layout, False, is_bottom_up)
        located.add(raster, header.look)
        offset = raster.end
    if not located.frame_count:
        raise SourceError("the PNM header is not valid")
    return located
