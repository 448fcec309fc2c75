"""Adds to formats/golden/sources/ each source that it lacks, with its .lpx. None is replaced.

python -m scripts.make_golden_sources [PATTERN]
"""

import io
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

from pil_lossless.container.write.settings import Settings
from pil_lossless.container.write.writer import write_file
from pil_lossless.sources import open_source_file
from pil_lossless.sources.locators.png import image as png_image
from pil_lossless.sources.steps import pieces
from pil_lossless.sources.streams import ccitt, lzw, packbits
from pil_lossless.sources.streams.deflate import parsing
from pil_lossless.sources.streams.jpeg import scans
from scripts.golden_sources import dicom, others, png, tiff
from scripts.golden_streams import GOLDEN_SOURCES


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


def sources() -> Iterator[tuple[str, bytes]]:
    for suffix, module in ((".tif", tiff), (".png", png), (".dcm", dicom), ("", others)):
        yield from ((name + suffix, data) for name, data in module.sources())


def main() -> None:
    GOLDEN_SOURCES.mkdir(exist_ok=True)
    for name, data in sources():
        if not (source := GOLDEN_SOURCES / name).exists() and source.match([*sys.argv, "*"][1]):
            source.write_bytes(data)
            # As in a large file, one run then continues another, and a stream has several windows.
            with (
                mock.patch.object(png_image, "pieces", partial(pieces, piece_bytes=100)),
                mock.patch.object(parsing, "WINDOW_BYTES", 1200),
                mock.patch.object(packbits, "WINDOW_BYTES", 500),
                mock.patch.object(lzw, "WINDOW_BYTES", 700),
                mock.patch.object(ccitt, "WINDOW_BYTES", 1400),
                mock.patch.object(scans, "WINDOW_BYTES", 400),
            ):
                lpx = packed(source)
            if lpx is None:
                source.unlink()
                sys.exit(f"no locator takes {name}")
            (GOLDEN_SOURCES / f"{name}.lpx").write_bytes(lpx)
            print(name)


if __name__ == "__main__":
    main()
