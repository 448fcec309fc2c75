"""Encoding and decoding of NumPy arrays."""

import operator
import os
from collections.abc import Iterator
from contextlib import contextmanager
from mmap import mmap
from typing import IO, Any, TypeAlias

from pil_lossless.aliases import Array, Box, Buffer, Size
from pil_lossless.container.decoding import decode_frame
from pil_lossless.container.frame import Frame
from pil_lossless.container.grid import TileGrid
from pil_lossless.container.reader import LpxFile
from pil_lossless.container.source import FileSource, MemorySource, Source
from pil_lossless.container.writer import Settings, encode_file

Readable: TypeAlias = Buffer | mmap | str | os.PathLike[str] | IO[bytes]


def encode(
    array: Array,
    method: str | None = None,
    threads: int | None = None,
    tile: int | Size | None = None,
    **options: Any,
) -> bytes:
    """The .lpx file of a `(height, width)` or `(height, width, channels)` array.

    `tile` is a side or `(width, height)`. Other keywords are the method's own options.
    """
    return b"".join(encode_file([Frame(array)], Settings.parse(method, threads, tile, **options)))


def decode(
    data: Readable, threads: int | None = None, frame: int = 0, region: Box | None = None
) -> Array:
    """One frame of an .lpx file, given as bytes, a path or a binary file object.

    With `region=(left, top, right, bottom)`, only the tiles that it touches are read.
    """
    with open_source(data) as source:
        file = LpxFile(source)
        stored = file.frame(operator.index(frame))
        box = None if region is None else _checked_region(region, stored.header.grid)
        return decode_frame(file, stored, threads=threads, region=box).samples


@contextmanager
def open_source(data: Any) -> Iterator[Source]:
    if isinstance(data, str | os.PathLike):
        with open(data, "rb") as file:
            yield FileSource(file)
    elif hasattr(data, "read") and not isinstance(data, mmap):
        yield FileSource(data) if data.seekable() else MemorySource(data.read())
    else:
        try:
            source = MemorySource(data)
        except TypeError:
            kind = type(data).__name__
            raise TypeError(f"expected bytes, a path or a binary file, not {kind}") from None
        yield source


def _checked_region(region: Any, grid: TileGrid) -> Box:
    problem = ValueError(
        "region must be integers (left, top, right, bottom) that enclose at least one pixel of "
        f"the {grid.width} x {grid.height} image, not {region!r}"
    )
    try:
        left, top, right, bottom = map(operator.index, region)
    except (TypeError, ValueError):
        raise problem from None
    if not (0 <= left < right <= grid.width and 0 <= top < bottom <= grid.height):
        raise problem
    return left, top, right, bottom
