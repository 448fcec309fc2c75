"""Finds a file's format by its content, and imports that format's locator only then.

A locator is a module with `locate(file) -> Located | None`. It gives None for a valid
file that it leaves to Pillow.
"""

import importlib
import os
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO, NamedTuple

from pil_lossless.container.format.limits import PILLOWS_LIMIT
from pil_lossless.container.read.byte_sources import FileSource
from pil_lossless.sources import gzipped
from pil_lossless.sources.located import Located
from pil_lossless.sources.source_file import SourceFile, as_source_error

_HEAD_BYTES = 1 << 12


class Format(NamedTuple):
    name: str
    start: bytes  # a regular expression
    module: str


_DICOM = "pil_lossless.sources.locators.dicom"
#: The first match wins. A DICOM file's preamble may hold anything, even the start of a TIFF.
FORMATS = (
    Format("PNG", rb"\x89PNG\r\n\x1a\n", "pil_lossless.sources.locators.png"),
    Format("NPY", rb"\x93NUMPY", "pil_lossless.sources.locators.npy"),
    Format("DICOM", rb".{128}DICM(\x02\0|\x08\0|\0\0|\0\x02|\0\x08)", _DICOM),
    Format("TIFF", rb"II[*+]\0|MM\0[*+]", "pil_lossless.sources.locators.tiff"),
    Format("FITS", rb"SIMPLE  = +T", "pil_lossless.sources.locators.fits"),
    Format(
        "NIFTI",
        rb"(\x5c\x01\0\0|\0\0\x01\x5c).{340}n\+1\0|(\x1c\x02\0\0|\0\0\x02\x1c)n\+2\0",
        "pil_lossless.sources.locators.nifti",
    ),
    Format("PNM", rb"P[1-6Ff](\s|#[^\r\n]*+)++\d|P7\n[A-Z#]", "pil_lossless.sources.locators.pnm"),
    Format(
        "BMP", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", "pil_lossless.sources.locators.bmp"
    ),
    # Without a preamble: an early element of group 2 or 8, then its type or its short length.
    Format(
        "DICOM", rb"[\x02\x08]\0[\0-\x20]\0([A-Z]{2}|.\0\0\0)|\0\x08\0[\0-\x20][A-Z]{2}", _DICOM
    ),
)


def _find_format(file: IO[bytes]) -> tuple[Format | None, bool]:
    """The format, and whether it is inside gzip."""
    head = file.read(_HEAD_BYTES)
    if is_gzipped := head.startswith(gzipped.SIGNATURE):
        head = gzipped.first_bytes(file, _HEAD_BYTES)
    return next((f for f in FORMATS if re.match(f.start, head, re.DOTALL)), None), is_gzipped


def identify(path: str | os.PathLike[str]) -> str | None:
    """The name of the file's format, judged by its first bytes. It needs no extra."""
    with open(path, "rb") as file:
        found, _ = _find_format(file)
    return found and found.name


def _locate(file: IO[bytes], name: str, max_pixels: int | None) -> Located | None:
    found, is_gzipped = _find_format(file)
    if found is None:
        return None
    with as_source_error(found.name):
        locate = importlib.import_module(found.module).locate
        source = SourceFile(FileSource(file), name, max_pixels)
        return gzipped.locate(source, locate) if is_gzipped else locate(source)


@contextmanager
def open_source_file(
    path: str | os.PathLike[str], *, identical: bool = False, max_pixels: int | None = PILLOWS_LIMIT
) -> Iterator[Located | None]:
    """None if no locator takes the file.

    Raises ImportError, which names the extra, if the format's library is missing, and SourceError
    or LimitError for a file that is damaged, has no image or claims too much. Damage within the
    samples shows only when they are read.
    """
    with open(path, "rb") as file:
        if (located := _locate(file, os.path.basename(path), max_pixels)) is None:
            yield None
        else:
            with closing(located):
                yield located
