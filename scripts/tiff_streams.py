"""Makes TIFF's compressed streams for the tests and the golden files: by libtiff, and odd ones.

None of this uses pil_lossless.
"""

import io
import random

import tifffile
from PIL import Image

from pil_lossless.aliases import Array


def by_libtiff(pixels: Array, compression: str, tags: dict[int, int] | None = None) -> bytes:
    """The one strip of these pixels."""
    file, tags = io.BytesIO(), {278: len(pixels), **(tags or {})}
    Image.fromarray(pixels).save(file, "TIFF", compression=compression, tiffinfo=tags)
    file.seek(0)
    page = tifffile.TiffFile(file).pages.first
    return file.getvalue()[page.dataoffsets[0] :][: page.databytecounts[0]]


def odd_packbits(content: bytes, chance: random.Random) -> bytes:
    """Packets of any kind and length that the content allows."""
    packets, at = bytearray(), 0
    while at < len(content):
        part = content[at : at + chance.choice((1, 2, 3, 127, 128, chance.randint(1, 128)))]
        equal = len(part) - len(part.lstrip(part[:1]))
        packets += b"\x80" * chance.choice((0, 0, 0, 0, 1, 2))
        if equal > 1 and chance.random() < 0.7:
            packets += bytes([257 - equal, part[0]])
            at += equal
        else:
            packets += bytes([len(part) - 1]) + part
            at += len(part)
    return bytes(packets)
