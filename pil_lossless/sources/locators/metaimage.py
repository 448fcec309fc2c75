"""MetaImage with local data, as in .mha files. Frames are SimpleITK's array."""

import numpy as np

from pil_lossless.aliases import DType
from pil_lossless.sources import gzipped
from pil_lossless.sources.located import Located
from pil_lossless.sources.locators.voxels import (
    Fields,
    Voxels,
    detached,
    header_lines,
    spacing_info,
)
from pil_lossless.sources.look import Look
from pil_lossless.sources.source_file import SourceError, SourceFile
from pil_lossless.sources.streams.schemes import Scheme

_SIGNED_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_TYPES = {
    **{f"MET_{name}": code for name, code in _SIGNED_TYPES.items()},
    **{f"MET_U{name}": code.replace("i", "u") for name, code in _SIGNED_TYPES.items()},
    "MET_FLOAT": "f4",
    "MET_DOUBLE": "f8",
}
_MOST_AXES = 10


def _read_header(file: SourceFile) -> tuple[Fields, int]:
    """The fields, and the offset after the last."""
    with file.open() as text:
        fields = Fields()
        for line in header_lines(text):
            name, _, value = map(str.strip, line.partition("="))
            fields[name] = value
            if name == "ElementDataFile":
                break
        if fields["ElementDataFile"].upper() != "LOCAL":
            raise detached("MetaImage")
        return fields, text.tell()


def _is_true(value: str) -> bool:
    return value.startswith(("T", "t", "1"))


def _sample_type(fields: Fields) -> DType:
    if (name := fields["ElementType"].removesuffix("_ARRAY")) not in _TYPES:
        raise SourceError(f"cannot store samples of the type {name!r}")
    is_big = _is_true(fields.get("BinaryDataByteOrderMSB", fields.get("ElementByteOrderMSB", "")))
    return np.dtype("<>"[is_big] + _TYPES[name])


def _voxels(file: SourceFile, fields: Fields) -> Voxels:
    dimension = int(fields["NDims"])
    sizes = tuple(map(int, fields["DimSize"].split()[:dimension]))
    if not len(sizes) == dimension <= _MOST_AXES:
        raise SourceError(f"{len(sizes)} sizes do not suit the dimension {dimension}")
    channels = int(fields.get("ElementNumberOfChannels", 1))
    frame = sizes[1::-1] if channels == 1 or dimension < 2 else (*sizes[1::-1], channels)
    spacing = fields.get("ElementSpacing", fields.get("ElementSize", "")).split()[:dimension]
    look = Look(info=spacing_info(abs(float(side)) for side in spacing))
    counts = sizes[:1:-1]
    return Voxels("METAIMAGE", file, "q" * len(counts), counts, frame, _sample_type(fields), look)


def locate(file: SourceFile) -> Located:
    fields, offset = _read_header(file)
    voxels = _voxels(file, fields)
    header_size = int(fields.get("HeaderSize", 0))  # if positive, from the start of the file
    offset = max(offset, header_size)
    if not _is_true(fields.get("BinaryData", "True")):
        return voxels.text(offset)
    if _is_true(fields.get("CompressedData", "")):
        is_gzip = file.peek(offset, len(gzipped.SIGNATURE)) == gzipped.SIGNATURE
        return voxels.compressed(offset, Scheme.GZIP if is_gzip else Scheme.ZLIB)
    return voxels.raw(offset, min(header_size, 0))
