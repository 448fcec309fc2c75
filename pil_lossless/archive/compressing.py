"""Zstandard and JPEG XL, the stored forms of files that are not converted to .lpx.

Each ends in a trailer that other programs skip. It tells such a file from a user's own, and gives
the source's size and hash even if the manifest is lost.
"""

import hashlib
import os
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import zstandard

from pil_lossless.archive.entries import JPEG_XL, ZSTANDARD
from pil_lossless.errors import LpxError
from pil_lossless.extras import require

JPEG_SIGNATURE = b"\xff\xd8\xff"
PIECE_BYTES = 1 << 20

_TRAILER = struct.Struct("<8sQ32s8s")
_TRAILER_TAG = b"lpx-arch"
#: The start of a skippable frame, and of a box.
_TRAILER_HEADS = {
    ZSTANDARD: struct.pack("<II", 0x184D2A5C, _TRAILER.size - 8),
    JPEG_XL: struct.pack(">I4s", _TRAILER.size, b"lpxa"),
}
# A smaller saving frees no block of the drive, or is not worth a file that needs a tool to open.
_LEAST_SAVING, _LEAST_SAVED_SHARE = 4096, 0.02
# The strong level manages about 6 MB a second, and the quick one about 35.
_LARGEST_FOR_STRONG_LEVEL, _STRONG_LEVEL, _QUICK_LEVEL = 1 << 22, 15, 9
_SAMPLES, _SAMPLE_BYTES = 32, 1 << 16
_LARGEST_WINDOW = 1 << 27
_LARGEST_JPEG = 1 << 27  # libjxl holds all of it, and its coefficients, in memory
_MOST_PIXELS_A_BYTE = 512  # a JPEG spends at least one bit on each block of 64 pixels
_JPEG_XL_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


class Content(NamedTuple):
    size: int
    sha256: str


def pays(size: int, stored_size: int) -> bool:
    return size - stored_size >= max(_LEAST_SAVING, size * _LEAST_SAVED_SHARE)


def _trailer(kind: str, content: Content) -> bytes:
    digest = bytes.fromhex(content.sha256)
    return _TRAILER.pack(_TRAILER_HEADS[kind], content.size, digest, _TRAILER_TAG)


def read_trailer(kind: str, path: Path) -> Content | None:
    """None unless an archive stored the file in this form."""
    with path.open("rb") as file:
        if file.seek(0, os.SEEK_END) < _TRAILER.size:
            return None
        file.seek(-_TRAILER.size, os.SEEK_END)
        head, size, digest, tag = _TRAILER.unpack(file.read())
    is_ours = (head, tag) == (_TRAILER_HEADS[kind], _TRAILER_TAG)
    return Content(size, digest.hex()) if is_ours else None


def pieces_of(file: IO[bytes]) -> Iterator[bytes]:
    while piece := file.read(PIECE_BYTES):
        yield piece


def pour(pieces: Iterator[bytes], write: Callable[[bytes], object]) -> Content:
    """Writes the pieces, and hashes them on the way."""
    size, digest = 0, hashlib.sha256()
    for piece in pieces:
        size += len(piece)
        digest.update(piece)
        write(piece)
    return Content(size, digest.hexdigest())


def may_compress(source: IO[bytes], size: int) -> bool:
    """Samples a large file, so that video and the like are not compressed in vain."""
    if size <= _LARGEST_FOR_STRONG_LEVEL:
        return pays(size, _TRAILER.size)
    samples = []
    for number in range(_SAMPLES):
        source.seek(size * number // _SAMPLES)
        samples.append(source.read(_SAMPLE_BYTES))
    return pays(sum(map(len, samples)), len(zstandard.compress(b"".join(samples), 1)))


def write_zstandard(source: IO[bytes], size: int, target: IO[bytes]) -> Content:
    level = _STRONG_LEVEL if size <= _LARGEST_FOR_STRONG_LEVEL else _QUICK_LEVEL
    compressor = zstandard.ZstdCompressor(level, write_checksum=True)
    with compressor.stream_writer(target, size, closefd=False) as writer:
        content = pour(pieces_of(source), writer.write)
    target.write(_trailer(ZSTANDARD, content))
    return content


def expand_zstandard(stored: IO[bytes], size: int) -> Iterator[bytes]:
    """Gives at most one byte more than `size`."""
    reader = zstandard.ZstdDecompressor(max_window_size=_LARGEST_WINDOW).stream_reader(stored)
    try:
        while size >= 0 and (piece := reader.read(min(size + 1, PIECE_BYTES))):
            size -= len(piece)
            yield piece
    except zstandard.ZstdError as error:
        raise LpxError(str(error)) from None


def write_jpeg_xl(source: IO[bytes], size: int, target: IO[bytes], threads: int) -> Content:
    from PIL.JpegImagePlugin import JpegImageFile

    codecs = require("imagecodecs", "Storing JPEG as JPEG XL")
    width, height = JpegImageFile(source).size
    if size > _LARGEST_JPEG or width * height > min(size * _MOST_PIXELS_A_BYTE, 2 * _LARGEST_JPEG):
        raise ValueError("it is too large for JPEG XL")
    source.seek(0)
    jpeg = source.read(size)
    content = Content(len(jpeg), hashlib.sha256(jpeg).hexdigest())
    target.write(codecs.jpegxl_encode_jpeg(jpeg, usecontainer=True, numthreads=threads))
    target.write(_trailer(JPEG_XL, content))
    return content


def expand_jpeg_xl(stored: IO[bytes], size: int, threads: int) -> Iterator[bytes]:
    """Gives at most `size` bytes."""
    codecs = require("imagecodecs", "A JPEG that is stored as JPEG XL")
    if not 0 < size <= _LARGEST_JPEG:
        raise LpxError(f"no JPEG of {size:,} bytes is stored as JPEG XL")
    data = stored.read(size)  # it would not have been stored so if it were larger
    if _jpeg_xl_pixels(data) > size * _MOST_PIXELS_A_BYTE:
        raise LpxError("it claims more pixels than its JPEG can have had")
    try:
        yield codecs.jpegxl_decode_jpeg(data, numthreads=threads, out=size)
    except (RuntimeError, ValueError) as error:
        raise LpxError(str(error)) from None


def _jpeg_xl_pixels(data: bytes) -> int:
    """Reads the SizeHeader at the start of the codestream, by which libjxl allocates."""
    box = 0
    while (kind := data[box + 4 : box + 8]) not in (b"jxlc", b"jxlp"):
        if (length := int.from_bytes(data[box : box + 4])) < 8:
            raise LpxError("it holds no JPEG XL codestream")
        box += length
    start = box + (14 if kind == b"jxlp" else 10)  # past the box's head and the signature
    bits = int.from_bytes(data[start : start + 9], "little")

    def take(count: int) -> int:
        nonlocal bits
        bits, value = divmod(bits, 1 << count)
        return value

    is_small = take(1)

    def side() -> int:
        return 8 * (take(5) + 1) if is_small else take((9, 13, 18, 30)[take(2)]) + 1

    height = side()
    if ratio := take(3):
        across, down = _JPEG_XL_RATIOS[ratio - 1]
        return height * (height * across // down)
    return height * side()
