"""The recipes of version 1 restore as they did, and the check says which return exactly."""

import gzip
import hashlib
import io
import struct
import zlib
from itertools import groupby

import numpy as np
import pytest
import tifffile
import zstandard
from PIL import Image

from pil_lossless.container.format.frame import Frame
from pil_lossless.errors import LpxError
from pil_lossless.sources import KeptSource, check_source, kept_source, restore_source
from pil_lossless.wire import signed_varint, sized, varint
from scripts.fuzz_sources import with_remainder
from scripts.golden_streams import ALL_GOLDEN_SOURCES
from tests.support.plain_restorer_1 import restore
from tests.support.sources import opened

NAMES = sorted(path.stem for path in ALL_GOLDEN_SOURCES.glob("*.lpx"))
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


def group_4(content, kind, width, options):
    assert (kind, options) == (4, 0)
    rows = np.frombuffer(content, np.uint8).reshape(-1, -(-width // 8))
    page = Image.fromarray(np.unpackbits(rows, axis=1, count=width).astype(bool))
    page.save(file := io.BytesIO(), "TIFF", compression="group4")
    tags = Image.open(file).tag_v2
    return file.getvalue()[tags[273][0] :][: tags[279][0]]


@pytest.mark.parametrize("name", NAMES)
def test_both_restorers_give_the_content(name):
    source, lpx = ((ALL_GOLDEN_SOURCES / own).read_bytes() for own in (name, f"{name}.lpx"))
    file, ours = opened(lpx), io.BytesIO()
    assert restore_source(file, ours) == check_source(file) == (ours.getvalue() == source)
    plain, sha256 = restore(lpx, group_4)
    kept = kept_source(file)
    assert sha256.hex() == kept.sha256 == hashlib.sha256(source).hexdigest()
    assert kept.size == len(source)
    compared = bytes if kept.is_identical else content_of
    assert compared(ours.getvalue()) == compared(plain) == compared(source)


def test_the_check_tells_of_a_stream_that_returns_in_other_bytes():
    assert not check_source(opened((ALL_GOLDEN_SOURCES / "interlaced.png.lpx").read_bytes()))


HUGE = 1 << 60
IN_LINE, LITERAL, END = varint(4, 0, 0, 0), varint(1) + sized(b"a"), varint(5, 0)


def slot(length, position=0):
    return varint(4, 0, 0, 2, length, 0) + signed_varint(position) + varint(8, 0, 8)


@pytest.mark.parametrize(
    ("recipe", "size", "problem"),
    [
        (LITERAL * 3, 2, "more bytes than the source"),
        (LITERAL * 3, 3, "SHA-256"),
        (slot(HUGE) + LITERAL + END, HUGE, "far larger"),
        (slot(99, HUGE) + LITERAL + END, 99, "outside the file"),
        (slot(0) + LITERAL + END, HUGE, "fewer bytes"),
        (END, HUGE, "out of turn"),
        (IN_LINE * 2, HUGE, "out of turn"),
        (IN_LINE, HUGE, "no end"),
        (varint(6, 0, 0, 0), HUGE, "code 6"),
    ],
)
def test_a_hostile_recipe_is_refused(recipe, size, problem):
    digest = hashlib.sha256(b"a")
    head = KeptSource("TEST", size, digest.hexdigest(), False, is_identical=False, version=1).pack()
    remainder = head + zstandard.compress(recipe + varint(0) + digest.digest())
    with pytest.raises(LpxError, match=problem):
        restore_source(with_remainder([Frame(np.zeros((4, 4), "u1"))], remainder), io.BytesIO())
