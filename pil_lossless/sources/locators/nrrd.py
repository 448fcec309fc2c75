"""NRRD with attached data. Frames are pynrrd's array in C order."""

import bz2
import io
import math
import re
from functools import partial
from itertools import islice, takewhile
from typing import IO, NamedTuple

import numpy as np

from pil_lossless.aliases import DType
from pil_lossless.container.format.limits import MAX_CHANNELS, check_limit
from pil_lossless.sources.located import Located
from pil_lossless.sources.locators.voxels import (
    AT_THE_END,
    MOST_HEADER_BYTES,
    Fields,
    Voxels,
    detached,
    header_lines,
    spacing_info,
)
from pil_lossless.sources.look import Look, complex_info
from pil_lossless.sources.source_file import SourceError, SourceFile
from pil_lossless.sources.streams.schemes import Scheme

_SPELLINGS = {
    "i1": "int8, int8_t, signed char",
    "u1": "uint8, uint8_t, uchar, unsigned char",
    "i2": "int16, int16_t, short, short int, signed short, signed short int",
    "u2": "uint16, uint16_t, ushort, unsigned short, unsigned short int",
    "i4": "int32, int32_t, int, signed int",
    "u4": "uint32, uint32_t, uint, unsigned int",
    "i8": "int64, int64_t, longlong, long long, long long int, signed long long, "
    "signed long long int",
    "u8": "uint64, uint64_t, ulonglong, unsigned long long, unsigned long long int",
    "f4": "float",
    "f8": "double",
}
_TYPES = {name: code for code, names in _SPELLINGS.items() for name in names.split(", ")}
_TEXT = ("ascii", "text", "txt")
_DOMAIN_KINDS, _UNKNOWN_KINDS = ("domain", "space", "time"), ("???", "none")
_MOST_AXES, _MOST_COLOURS = 16, 4
_MOST_HEX_BYTES = 1 << 26


class _Axis(NamedTuple):
    size: int
    kind: str
    spacing: float  # NaN if it is not known

    @property
    def is_range(self) -> bool:
        """Whether it runs through the values at one place, such as a vector's or a colour's."""
        if self.kind in _UNKNOWN_KINDS:
            return self.size <= _MOST_COLOURS and math.isnan(self.spacing)
        return self.kind not in _DOMAIN_KINDS

    @property
    def letter(self) -> str:
        if self.kind in _UNKNOWN_KINDS:
            return "q"
        return "c" if self.is_range else "t" if self.kind == "time" else "q"


def _read_header(file: SourceFile) -> tuple[Fields, int]:
    """The fields, whose names lose their spaces, and the offset after any skipped lines."""
    with file.open() as text:
        lines, fields = header_lines(text), Fields()
        for line in takewhile(bool, lines):
            name, _, value = line.lower().partition(":")
            if not value.startswith("="):  # that would be a key of the writer's own
                fields[name.replace(" ", "")] = value.strip()
        if "datafile" in fields:
            raise detached("NRRD")
        if (count := int(fields.get("lineskip", 0))) < 0:
            raise SourceError(f"cannot skip {count} lines")
        for _ in islice(lines, count):
            pass
        return fields, text.tell()


def _spacings(fields: Fields) -> list[float]:
    directions = re.findall(r"\(([^()]*)\)|none", fields.get("spacedirections", ""))
    lengths = [math.hypot(*map(float, (vector or "nan").split(","))) for vector in directions]
    return lengths or [abs(float(side)) for side in fields.get("spacings", "").split()]


def _axes(fields: Fields) -> list[_Axis]:
    """The fastest first."""
    sizes = [*map(int, fields["sizes"].split())]
    if not len(sizes) == int(fields["dimension"]) <= _MOST_AXES:
        raise SourceError(f"{len(sizes)} sizes do not suit the dimension {fields['dimension']}")
    kinds = fields.get("kinds", "").split() + ["none"] * len(sizes)
    return [*map(_Axis, sizes, kinds, _spacings(fields) + [math.nan] * len(sizes))]


def _sample_type(fields: Fields) -> DType:
    if fields["type"] not in _TYPES:
        raise SourceError(f"cannot store samples of the type {fields['type']!r}")
    dtype = np.dtype(_TYPES[fields["type"]])
    if dtype.itemsize == 1 or fields["encoding"] in _TEXT:
        return dtype
    if fields["endian"] not in ("little", "big"):
        raise SourceError(f"{fields['endian']!r} is no byte order")
    return dtype.newbyteorder("<" if fields["endian"] == "little" else ">")


def _voxels(file: SourceFile, fields: Fields) -> Voxels:
    axes = _axes(fields)
    has_channels = len(axes) > 2 and axes[0].is_range and axes[0].size <= MAX_CHANNELS
    within, outer = axes[: 2 + has_channels], axes[2 + has_channels :]
    spaced = *within[has_channels:], *(axis for axis in outer if axis.letter != "c")
    parts = axes[0].size if has_channels and axes[0].kind == "complex" else 1
    look = Look(info=complex_info(parts) | spacing_info(axis.spacing for axis in spaced))
    counts, frame = (tuple(axis.size for axis in part[::-1]) for part in (outer, within))
    letters = "".join(axis.letter for axis in outer[::-1])
    return Voxels("NRRD", file, letters, counts, frame, _sample_type(fields), look)


def _open_hex(file: SourceFile, offset: int) -> IO[bytes]:
    check_limit("bytes of samples as text", file.size - offset, _MOST_HEX_BYTES)
    digits = file.read(offset, file.size - offset).translate(None, b" \t\r\n")
    return io.BytesIO(bytes.fromhex(digits.decode("latin-1")))


def _open_bzip2(voxels: Voxels, offset: int, skip: int) -> IO[bytes]:
    def content() -> IO[bytes]:
        (coded := voxels.file.open()).seek(offset)
        return bz2.BZ2File(coded)

    end = content().seek(voxels.size + MOST_HEADER_BYTES) if skip == AT_THE_END else 0
    check_limit("bytes in a header", skip, MOST_HEADER_BYTES)
    (samples := content()).seek(voxels.start(0, skip, end))
    return samples


def locate(file: SourceFile) -> Located:
    fields, offset = _read_header(file)
    voxels, encoding = _voxels(file, fields), fields["encoding"]
    skip = int(fields.get("byteskip", 0))
    # In compressed data, the skipped bytes are those of the content.
    if encoding in ("gzip", "gz"):
        return voxels.compressed(offset, Scheme.GZIP, skip)
    if encoding in ("bzip2", "bz2"):
        return voxels.decoded(partial(_open_bzip2, voxels, offset, skip))
    if encoding == "raw":
        return voxels.raw(offset, skip)
    if skip < 0:
        raise SourceError(f"cannot skip {skip} bytes of {encoding} data")
    if encoding in _TEXT:
        return voxels.text(offset + skip)
    if encoding == "hex":
        return voxels.decoded(partial(_open_hex, file, offset + skip))
    raise SourceError(f"cannot read the NRRD encoding {encoding!r}")
