"""PNG files with odd chunks, and with the streams of several encoders."""

import zlib
from collections.abc import Iterator

import imagecodecs
import numpy as np
from PIL import Image

from scripts import source_files as make
from scripts.source_files import pillow_file, png_chunk, samples


def sources() -> Iterator[tuple[str, bytes]]:
    data = make.odd_deflate(make.png_lines(samples((9, 11, 1), bits=2), 2, True, "1") + b"more")
    chunks = [png_chunk(b"IDAT", part) for part in (data[:20], b"", data[20:] + b"tail")]
    chunks.append(png_chunk(b"tEXt", b"Title\0after the image"))
    yield "interlaced", make.png_file((9, 11), 2, 0, chunks, True) + b"after the end"
    data = zlib.compress(make.png_lines(samples((7, 5, 3), "u2"), 16))
    yield "deep", make.png_file((7, 5), 16, 2, [png_chunk(b"IDAT", data)])
    canvas, overlay = (
        samples((10, 12, 4)) | np.array([0, 0, 0, 255], "u1"),
        np.zeros((6, 7, 4), "u1"),
    )
    overlay[:], overlay[2:4] = (9, 9, 9, 0), (200, 30, 40, 255)
    yield "overlay", make.apng_file([(canvas, 0, 0, 0, 0), (overlay, 3, 2, 0, 1)], 8, 6)
    picture = np.tile(samples((9, 13, 1), bits=4), (4, 4, 1)) ^ (samples((36, 52, 1), bits=7) > 122)
    lines = make.png_lines(picture, 8)
    for name, stream in (
        ("zlib_fast", zlib.compress(lines, 1)),
        ("zlib_small_blocks", make.by_zlib(lines, 9, memory=1)),
        ("zlib_filtered", make.by_zlib(lines, strategy=zlib.Z_FILTERED)),
        ("zlib_stored", zlib.compress(lines, 0)),
        ("zlib_ng", imagecodecs.zlibng_encode(lines, 2)),
        ("libdeflate", imagecodecs.deflate_encode(lines, 1)),
        ("zopfli", imagecodecs.zopfli_encode(lines)),
    ):
        yield name, make.png_file((36, 52), 8, 0, [png_chunk(b"IDAT", bytes(stream))])
    yield (
        "profile",
        pillow_file(Image.fromarray(samples((4, 5))), "PNG", icc_profile=b"a profile " * 9),
    )
