"""Takes sources through an .lpx and back, and compares them as their formats' readers do."""

import gzip
import io
import struct
import zlib
from itertools import groupby
from typing import NamedTuple

import numpy as np
import tifffile

from pil_lossless.container.read.byte_sources import MemorySource
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.sources import check_source, kept_source, restore_source
from scripts.fuzz_sources import frames_in
from scripts.make_golden_sources import packed

POINTER_TAGS = (273, 279, 324, 325)


def png_content(data):
    chunks, at = [], 8
    while not chunks or chunks[-1][0] != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, at)
        body, at = data[at + 8 : at + 8 + length], at + length + 12
        assert zlib.crc32(kind + body).to_bytes(4) == data[at - 4 : at]
        chunks.append((kind, body))
    content = []
    for kind, group in groupby(chunks, lambda chunk: chunk[0]):
        bodies, head = [body for _, body in group], 4 * (kind == b"fdAT")
        if kind in (b"IDAT", b"fdAT"):
            stream = zlib.decompressobj()
            lines = stream.decompress(b"".join(body[head:] for body in bodies))
            bodies = [body[:head] for body in bodies], lines, stream.unused_data
        content.append((kind, bodies))
    return content, data[at:]


def tiff_content(data):
    def describe(page):
        tags = [(t.code, t.offset, repr(t.value)) for t in page.tags if t.code not in POINTER_TAGS]
        return tags, page.asarray().tobytes(), [describe(child) for child in page.pages or ()]

    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        return [describe(page.aspage()) for page in tiff.pages]


def content_of(data):
    """All of a compressed source but its compressed streams and their offsets."""
    if data.startswith(b"\x1f\x8b"):
        return gzip.decompress(data)
    return png_content(data) if data.startswith(b"\x89PNG") else tiff_content(data)


def same_samples(found, meant):
    found, meant = np.asarray(found), np.asarray(meant)
    is_alike = (found.shape, found.dtype.name) == (meant.shape, meant.dtype.name)
    return is_alike and np.array_equal(found, meant, equal_nan=found.dtype.kind == "f")


class Trip(NamedTuple):
    lpx: bytes
    file: LpxFile
    frames: list
    restored: bytes

    @property
    def kept(self):
        return kept_source(self.file)

    @property
    def samples(self):
        return np.stack([frame.samples for frame in self.frames])


def round_trip(data, folder, **options):
    """Asserts that the source comes back as promised. Its name tells nothing of its format."""
    (path := folder / "source").write_bytes(data)
    lpx = packed(path, **options)
    file, back = LpxFile(MemorySource(lpx)), io.BytesIO()
    check_source(file)
    assert restore_source(file, back) == (back.getvalue() == data)
    if back.getvalue() != data:
        assert not kept_source(file).is_identical
        assert content_of(back.getvalue()) == content_of(data)
    return Trip(lpx, file, frames_in(file), back.getvalue())
