"""Sources of the formats that need few examples."""

import gzip
import io
from collections.abc import Iterator

import nibabel
import numpy as np
from astropy.io import fits  # type: ignore[import-untyped]
from PIL import Image

from scripts import source_files as make
from scripts.source_files import pillow_file, samples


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
