"""The file that a locator reads, and the limits on what it may claim."""

import errno
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from pil_lossless.aliases import DType
from pil_lossless.container.format import limits
from pil_lossless.container.read.byte_sources import FileSource
from pil_lossless.errors import LimitError, LpxError
from pil_lossless.sources.steps import MAX_RUN_BYTES, STEP_BYTES, FoundStep

_FREE_SAMPLE_BYTES, _SAMPLE_BYTES_A_BYTE = 1 << 30, 1 << 16


class SourceError(OSError):
    """A file of a known format is damaged, holds no image, or is of a kind that cannot be read."""


@contextmanager
def as_source_error(format: str) -> Iterator[None]:
    """The field's libraries raise all kinds for a damaged file."""
    try:
        yield
    except (SourceError, LpxError, ImportError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the disk's fault, not the file's
        problem = str(error) or type(error).__name__
        raise SourceError(f"cannot read this {format} file: {problem}") from error


class SourceFile:
    """`path` is the file on disk. If that is gzipped, the reads here give its content."""

    def __init__(self, path: Path, file: IO[bytes], max_pixels: int | None) -> None:
        self.path, self.max_pixels = path, max_pixels
        self._source = FileSource(file)
        self.size = self._source.size
        self._sample_bytes = 0

    def peek(self, offset: int, length: int) -> bytes:
        """Fewer bytes where the file ends early."""
        return bytes(self._source.read(offset, length))

    def check_holds(self, offset: int, length: int) -> None:
        if offset < 0 or offset + length > self.size:
            problem = f"it has {self.size:,} bytes, and needs {offset + length:,}"
            raise SourceError(f"the file is cut short: {problem}")

    def read(self, offset: int, length: int) -> bytes:
        self.check_holds(offset, length)
        if len(data := self.peek(offset, length)) < length:
            raise SourceError("the file became shorter while it was read")
        return data

    def literals(self, start: int, end: int) -> Iterator[bytes]:
        for offset in range(start, end, STEP_BYTES):
            yield self.read(offset, min(STEP_BYTES, end - offset))

    def around(self, spans: Iterable[tuple[int, int, Iterable[FoundStep]]]) -> Iterator[FoundStep]:
        """The whole file, from the start, end and steps of its known parts, in order."""
        position = 0
        for start, end, steps in spans:
            if start < position:
                raise SourceError("the file's images overlap")
            yield from self.literals(position, start)
            yield from steps
            position = end
        yield from self.literals(position, self.size)

    def claim(self, shape: tuple[int, ...], dtype: DType) -> None:
        """Checks (frames, height, width, channels) against the limits, before any is read."""
        frames, height, width, channels = shape
        if min(shape) < 1:
            raise SourceError(f"an image of {width} x {height} pixels holds no samples")
        limits.check_limit("frames", frames, limits.MAX_FRAMES)
        limits.check_limit("channels", channels, limits.MAX_CHANNELS)
        limits.check_limit("pixels on a side", max(height, width), limits.MAX_SIDE)
        limits.check_limit("bytes in a row", width * channels * dtype.itemsize, MAX_RUN_BYTES // 2)
        if self.max_pixels is None:
            return
        limits.check_pixels(width, height, channels, self.max_pixels, warn=False)
        self._sample_bytes += math.prod(shape) * dtype.itemsize
        if self._sample_bytes > _FREE_SAMPLE_BYTES + _SAMPLE_BYTES_A_BYTE * self.size:
            raise LimitError(
                f"a file of {self.size:,} bytes claims {self._sample_bytes:,} bytes of samples; "
                "if you trust it, turn the pixel limit off"
            )
