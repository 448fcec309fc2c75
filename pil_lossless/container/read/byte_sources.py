"""Random access to the bytes of a file, in memory or not."""

import os
import threading
from mmap import mmap
from typing import IO, Any, Protocol, TypeAlias

from pil_lossless.aliases import Buffer

Readable: TypeAlias = Buffer | mmap | str | os.PathLike[str] | IO[bytes]


class Source(Protocol):
    size: int

    def read(self, offset: int, length: int) -> Buffer:
        """Gives fewer bytes where the file ends early. Any thread may call it."""


class MemorySource:
    def __init__(self, data: Buffer) -> None:
        self._data = memoryview(data).cast("B")
        self.size = len(self._data)

    def read(self, offset: int, length: int) -> Buffer:
        return self._data[offset : offset + length]


class FileSource:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._lock = threading.Lock()
        file.seek(0, os.SEEK_END)
        self.size = file.tell()

    def read(self, offset: int, length: int) -> Buffer:
        # A claimed length must not size a buffer, and a raw file may give less than was asked.
        missing = min(length, self.size - offset)
        pieces = []
        with self._lock:
            self._file.seek(min(offset, self.size))
            while missing > 0 and (piece := self._file.read(missing)):
                pieces.append(piece)
                missing -= len(piece)
        return b"".join(pieces)


class PathSource(FileSource):
    """A file that stays open for long. Forked processes can share it, as it has no position."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.path.abspath(path)
        super().__init__(open(path, "rb", buffering=0))  # noqa: SIM115

    def read(self, offset: int, length: int) -> Buffer:
        if not hasattr(os, "pread"):  # Windows, which has no fork either
            return super().read(offset, length)
        end, pieces = min(offset + length, self.size), []
        while offset < end and (piece := os.pread(self._file.fileno(), end - offset, offset)):
            pieces.append(piece)
            offset += len(piece)
        return b"".join(pieces)

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()

    __del__ = close


def source_of(data: Any) -> Source:
    """For bytes or a binary file object."""
    if hasattr(data, "read") and not isinstance(data, mmap):
        return FileSource(data) if data.seekable() else MemorySource(data.read())
    try:
        return MemorySource(data)
    except TypeError:
        kind = type(data).__name__
        raise TypeError(f"expected bytes, a path or a binary file, not {kind}") from None
