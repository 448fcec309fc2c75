"""The file that a locator reads, and the limits on what it may claim."""

import errno
import io
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import IO, Any, Protocol, TypeAlias

from pil_lossless.aliases import Buffer, DType
from pil_lossless.container.format import limits
from pil_lossless.errors import LimitError, LpxError
from pil_lossless.sources.steps import MAX_RUN_BYTES, STEP_BYTES, Step

#: A known part of a file: its start, its end, and the steps that make it.
Span: TypeAlias = tuple[int, int, Iterable[Step]]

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
        problem = " ".join(str(error).split()) or type(error).__name__
        raise SourceError(f"cannot read this {format} file: {problem}") from error


class RandomAccess(Protocol):
    size: int

    def read(self, offset: int, length: int) -> Buffer:
        """Fewer bytes where it ends early."""


class _Cursor(io.RawIOBase):
    def __init__(self, data: RandomAccess, name: str) -> None:
        self._data, self._position, self.name = data, 0, name

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(offset + (0, self._position, self._data.size)[whence], 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._data.read(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class _Reader(io.BufferedReader):
    """An ordinary file sets aside as much memory as a read asks for, and some libraries ask for
    any length that a header claims.
    """

    def __init__(self, data: RandomAccess, name: str) -> None:
        super().__init__(_Cursor(data, name))
        self._size = data.size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self._size))


class SourceFile:
    """The bytes of a file on disk, or the content of a compressed stream within one."""

    def __init__(self, data: RandomAccess, name: str, max_pixels: int | None) -> None:
        self._data, self.name, self.max_pixels = data, name, max_pixels
        self.size = self._size_on_disk = data.size
        self._sample_bytes = 0

    def inside(self, stream: RandomAccess) -> "SourceFile":
        """The content of one of its streams, which may claim no more than this file could."""
        inner = SourceFile(stream, self.name.removesuffix(".gz"), self.max_pixels)
        inner._size_on_disk = self._size_on_disk
        return inner

    def open(self) -> IO[bytes]:
        """A file object with a position of its own, for a library to read."""
        if self.size > STEP_BYTES:
            return _Reader(self._data, self.name)
        file = io.BytesIO(self.peek(0, self.size))  # whose many small reads and seeks cost less
        file.name = self.name
        return file

    def peek(self, offset: int, length: int) -> bytes:
        """Fewer bytes where the file ends early."""
        return bytes(self._data.read(offset, length))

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

    def around(self, spans: Iterable[Span]) -> Iterator[Step]:
        """The whole file, from its known parts, which are in order."""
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
        if self._sample_bytes > _FREE_SAMPLE_BYTES + _SAMPLE_BYTES_A_BYTE * self._size_on_disk:
            raise LimitError(
                f"a file of {self._size_on_disk:,} bytes claims {self._sample_bytes:,} bytes of "
                "samples; if you trust it, turn the pixel limit off"
            )
