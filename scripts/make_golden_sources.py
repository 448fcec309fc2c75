"""Adds to formats/golden/sources/ each source that it lacks, with its .lpx. None is replaced.

python -m scripts.make_golden_sources
"""

import gzip
import io
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import nibabel
import numpy as np
from astropy.io import fits  # type: ignore[import-untyped]
from PIL import Image

from pil_lossless.container.write.settings import Settings
from pil_lossless.container.write.writer import write_file
from pil_lossless.sources import open_source_file
from pil_lossless.sources.locators import png_stream
from pil_lossless.sources.steps import pieces
from scripts import source_files as make
from scripts.source_files import png_chunk, samples, tiff_file

GOLDEN_SOURCES = Path(__file__).parents[1] / "formats" / "golden" / "sources"
BIG_ENDIAN_DICOM = "1.2.840.10008.1.2.2"


def packed(path: Path, method: str = "med", **options: Any) -> bytes | None:
    """The .lpx that keeps this source; None if no locator takes it."""
    with open_source_file(path, **options) as located:
        if located is None:
            return None
        file, settings = io.BytesIO(), Settings.parse(method, threads=1)
        write_file(
            file, located.frames(), settings, stack=located.stack, remainder=located.remainder
        )
        return file.getvalue()


def _pillows(image: Image.Image, format: str, **options: Any) -> bytes:
    image.save(file := io.BytesIO(), format, **options)
    return file.getvalue()


def _tiffs() -> Iterator[tuple[str, bytes]]:
    grey, colour = samples((18, 20), "u2"), samples((18, 20, 3))
    planes = {"planarconfig": "separate", "photometric": "rgb", "tile": (16, 16)}
    yield "planar_tiles", tiff_file((samples((3, 18, 20), "i2"), planes), byteorder=">")
    yield "twelve_bits", tiff_file((samples((5, 7), "u2", 12), {"bitspersample": 12}))
    yield "imagej", tiff_file((samples((2, 3, 6, 7), "u2"), {"truncate": True}), imagej=True)
    yield (
        "ome",
        tiff_file((samples((2, 6, 7)), {"metadata": {"axes": "TYX"}}), ome=True, bigtiff=True),
    )
    deflate = {"compression": "zlib", "predictor": True, "tile": (16, 16)}
    levels = (grey, deflate | {"subifds": 1}), (grey[::2, ::2], deflate | {"subfiletype": 1})
    yield "pyramid", tiff_file(*levels)
    yield "float_predictor", tiff_file((samples((9, 8, 3), "f4"), deflate | {"photometric": "rgb"}))
    for name in ("lzw", "packbits", "zstd", "lzma", "jpeg"):
        options = {"compression": name, "rowsperstrip": 16, "iccprofile": b"a profile " * 9}
        yield name, tiff_file((colour, options))
    page = Image.fromarray(samples((12, 21), bits=5) > 9)
    yield "fax", _pillows(page, "TIFF", compression="group4", tiffinfo={262: 0, 266: 2})


def _pngs() -> Iterator[tuple[str, bytes]]:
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


def _dicoms() -> Iterator[tuple[str, bytes]]:
    signed = samples((2, 6, 7, 1), "<u2", 12) * 17 % 4096
    yield (
        "signed",
        make.dicom_file(signed.tobytes(), signed.shape, 16, BitsStored=12, PixelRepresentation=1),
    )
    bits = np.packbits(samples((3, 5, 7), bool), bitorder="little")
    yield "bits", make.dicom_file(bits.tobytes(), (3, 5, 7, 1), 1)
    yield "swapped", make.dicom_file(samples((45,)).tobytes(), (1, 3, 5, 3), 8, BIG_ENDIAN_DICOM)


def sources() -> Iterator[tuple[str, bytes]]:
    for suffix, group in (("tif", _tiffs()), ("png", _pngs()), ("dcm", _dicoms())):
        yield from ((f"{name}.{suffix}", data) for name, data in group)
    hdus = fits.PrimaryHDU(samples((6, 7), "u2")), fits.ImageHDU(samples((2, 4, 5), "i4"))
    fits.HDUList(list(hdus)).writeto(file := io.BytesIO())
    yield "two.fits", file.getvalue()
    volume = nibabel.Nifti1Image(samples((7, 6, 3), "i2"), np.eye(4)).to_bytes()  # type: ignore[no-untyped-call]
    yield "volume.nii", volume
    yield "volume.nii.gz", gzip.compress(volume, mtime=0)
    yield "fortran.npy", make.npy_file(np.asfortranarray(samples((2, 5, 6, 3), ">u2")))
    bilevel = b"P4 11 2\n\xaa\xbf\x0f\xe0"
    yield "two.pnm", bilevel + b"P5\n# deep\n4 3\n999\n" + samples((3, 4), ">u2", 9).tobytes()
    rows = [row.tobytes() for row in samples((4, 5), "<u2")]
    yield (
        "565.bmp",
        make.bmp_file(
            rows, 5, 16, np.array([0xF800, 0x7E0, 0x1F], "<u4").tobytes(), has_masks=True
        ),
    )
    yield "colour.bmp", _pillows(Image.fromarray(samples((4, 5, 3))), "BMP")


def main() -> None:
    GOLDEN_SOURCES.mkdir(exist_ok=True)
    for name, data in sources():
        if not (source := GOLDEN_SOURCES / name).exists():
            source.write_bytes(data)
            # As in a large PNG, one run then continues another.
            with mock.patch.object(png_stream, "pieces", partial(pieces, piece_bytes=100)):
                (GOLDEN_SOURCES / f"{name}.lpx").write_bytes(packed(source) or b"")
            print(name)


if __name__ == "__main__":
    main()
