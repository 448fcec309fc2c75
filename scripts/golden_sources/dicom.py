"""DICOM files of each layout and transfer syntax."""

from collections.abc import Iterator

import numpy as np

from scripts import source_files as make
from scripts.source_files import samples

BIG_ENDIAN_DICOM = "1.2.840.10008.1.2.2"


def sources() -> Iterator[tuple[str, bytes]]:
    signed = samples((2, 6, 7, 1), "<u2", 12) * 17 % 4096
    yield (
        "signed",
        make.dicom_file(signed.tobytes(), signed.shape, 16, BitsStored=12, PixelRepresentation=1),
    )
    bits = np.packbits(samples((3, 5, 7), bool), bitorder="little")
    yield "bits", make.dicom_file(bits.tobytes(), (3, 5, 7, 1), 1)
    yield "swapped", make.dicom_file(samples((45,)).tobytes(), (1, 3, 5, 3), 8, BIG_ENDIAN_DICOM)
