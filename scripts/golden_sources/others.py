"""Sources of the formats that need few examples."""

import bz2
import gzip
import io
import struct
import zlib
from collections.abc import Iterator

import nibabel
import numpy as np
from astropy.io import fits  # type: ignore[import-untyped]
from PIL import Image

from scripts import source_files as make
from scripts.source_files import pillow_file, samples


def _mrc_file(sides: tuple[int, int, int], mode: int, data: bytes) -> bytes:
    """Big-endian, in volumes of two sections, and with an extended header."""
    cell = 1, 1, 2, 1.5, 1.5, 4, 90, 90, 90, 1, 2, 3
    header = struct.pack(">4i12x3i6f3i12x2i", *sides, mode, *cell, 401, 8).ljust(208, b"\0")
    return (header + b"MAP \x11\x11").ljust(1024, b"\0") + b"extended" + data


def _nrrd_file(encoding: str, data: bytes, skip: int = 0) -> bytes:
    header = (
        "NRRD0004\ntype: short\ndimension: 4\nsizes: 3 5 4 2\nkinds: vector space space space\n"
        "space: LPS\nspace directions: none (1,0,0) (0,2,0) (0,0,3)\nendian: little\n"
        f"encoding: {encoding}\nline skip: 1\nbyte skip: {skip}\n\nskipped\n"
    )
    return header.encode() + data


def _metaimage_file(field: str, data: bytes) -> bytes:
    header = (
        f"ObjectType = Image\nNDims = 3\n{field}\nElementSpacing = 1 2 3\nDimSize = 5 4 2\n"
        "ElementNumberOfChannels = 3\nElementType = MET_SHORT\nElementDataFile = LOCAL\n"
    )
    return header.encode() + data


def _volumes() -> Iterator[tuple[str, bytes]]:
    yield "volumes.mrc", _mrc_file((5, 3, 4), 2, samples((4, 3, 5), ">f4").tobytes())
    yield "packed.mrc", _mrc_file((5, 3, 2), 101, samples((2, 3, 3)).tobytes())
    vectors = samples((2, 4, 5, 3), "<i2", 6)
    data, text = vectors.tobytes(), " ".join(map(str, vectors.flat)).encode()
    yield "raw.nrrd", _nrrd_file("raw", b"abc" + data, -1)
    yield "vectors.nrrd", _nrrd_file("gzip", gzip.compress(b"abc" + data, mtime=0), 3)
    yield "bzip2.nrrd", _nrrd_file("bzip2", bz2.compress(data), -1)
    yield "hex.nrrd", _nrrd_file("hex", data.hex().encode())
    yield "text.nrrd", _nrrd_file("text", text)
    yield "plain.mha", _metaimage_file("ElementByteOrderMSB = False", data)
    yield "compressed.mha", _metaimage_file("CompressedData = True", zlib.compress(data))


def sources() -> Iterator[tuple[str, bytes]]:
    hdus = fits.PrimaryHDU(samples((6, 7), "u2")), fits.ImageHDU(samples((2, 4, 5), "i4"))
    fits.HDUList(list(hdus)).writeto(file := io.BytesIO())
    yield "two.fits", file.getvalue()
    volume = nibabel.Nifti1Image(samples((7, 6, 3), "i2"), np.eye(4)).to_bytes()  # type: ignore[no-untyped-call]
    yield "volume.nii", volume
    yield "volume.nii.gz", gzip.compress(volume, mtime=0)
    members = gzip.compress(volume[:400], 1, mtime=0), gzip.compress(volume[400:], mtime=0)
    yield "members.nii.gz", bytes(3).join(members) + bytes(20)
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
    yield "colour.bmp", pillow_file(Image.fromarray(samples((4, 5, 3))), "BMP")
    yield from _volumes()
