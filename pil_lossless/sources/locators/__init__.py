"""Finds a file's format by its content, and imports that format's locator only then.

A locator is a module with its format's name, in lower case, and with `locate(file)`. That gives a
`Located`, or None for a valid file that it leaves to Pillow.
"""

import importlib
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO

from pil_lossless.container.format.limits import PILLOWS_LIMIT
from pil_lossless.container.read.byte_sources import FileSource
from pil_lossless.sources import gzipped
from pil_lossless.sources.located import Located
from pil_lossless.sources.locators.signatures import FORMATS, HEAD_BYTES
from pil_lossless.sources.source_file import SourceFile, as_source_error


def _find_format(file: IO[bytes]) -> tuple[str | None, bool]:
    """The format's name, and whether it is inside gzip."""
    head, size = file.read(HEAD_BYTES), file.seek(0, os.SEEK_END)
    if is_gzipped := head.startswith(gzipped.SIGNATURE):
        file.seek(max(size - 4, 0))  # gzip ends with the size of its content
        size = int.from_bytes(file.read(), "little")
        head = gzipped.first_bytes(file, HEAD_BYTES)
    return next((f.name for f in FORMATS if f.matches(head, size)), None), is_gzipped


def identify(path: str | os.PathLike[str]) -> str | None:
    """The name of the file's format, judged by its first bytes. It needs no extra."""
    with open(path, "rb") as file:
        return _find_format(file)[0]


def _locate(file: IO[bytes], name: str, max_pixels: int | None) -> Located | None:
    format, is_gzipped = _find_format(file)
    if format is None:
        return None
    with as_source_error(format):
        locate = importlib.import_module(f"{__name__}.{format.lower()}").locate
        source = SourceFile(FileSource(file), name, max_pixels)
        return gzipped.locate(source, locate) if is_gzipped else locate(source)


@contextmanager
def open_source_file(
    path: str | os.PathLike[str], *, max_pixels: int | None = PILLOWS_LIMIT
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
