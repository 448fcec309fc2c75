"""Random access to the bytes of a file: in memory, on a disk or at a URL."""

import io
import os
import threading
import time
import weakref
from collections.abc import Hashable, Iterable
from contextlib import suppress
from mmap import mmap
from typing import IO, Any, Self, TypeAlias

from pil_lossless.aliases import Buffer

Readable: TypeAlias = Buffer | mmap | str | os.PathLike[str] | IO[bytes]

_CLOCK_TICK_SECONDS = 2  # of the coarsest file system, FAT
_file_sources: set["weakref.ref[FileSource]"] = set()


class ByteSource:
    size: int
    #: The absolute path or the URL by which another process can open it.
    location: str | None = None

    def read(self, offset: int, length: int) -> Buffer:
        """Gives fewer bytes where the file ends early. Any thread may call it."""
        raise NotImplementedError

    def expect(self, ranges: Iterable[tuple[int, int]]) -> None:
        """Tells the starts and ends of the next reads, which a remote file fetches together."""

    def version(self) -> Hashable:
        """A value that changes whenever the bytes do, or None if there is no such value."""

    def close(self) -> None:
        """Lets go of a caller's buffer, and closes a file that the source opened itself."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class MemorySource(ByteSource):
    def __init__(self, data: Buffer) -> None:
        self._data = memoryview(data).cast("B")
        self._is_bytes, self.size = isinstance(data, bytes), len(self._data)

    def read(self, offset: int, length: int) -> Buffer:
        # A view in a traceback would keep the caller from resizing or closing its buffer.
        view = self._data[offset : offset + length]
        return view if self._is_bytes else bytes(view)

    def close(self) -> None:
        if not self._is_bytes:
            self._data.release()


class FileSource(ByteSource):
    """Forked processes share a file's offset, so reads name their position where they can."""

    def __init__(self, file: IO[bytes], *, owns_file: bool = False) -> None:
        self.file, self.owns_file, self._lock = file, owns_file, threading.Lock()
        # The descriptor of a gzip file, for one, has other bytes than its reads give.
        self._is_plain = type(getattr(file, "raw", file)) is io.FileIO and hasattr(os, "pread")
        size = file.seek(0, os.SEEK_END)
        self.size = size if self._is_plain else file.tell()
        _file_sources.add(weakref.ref(self, _file_sources.discard))

    def read(self, offset: int, length: int) -> Buffer:
        # A claimed length must not size a buffer, and a raw file may give less than was asked.
        end, pieces = min(offset + length, self.size), []
        while offset < end and (piece := self._read_some(offset, end - offset)):
            pieces.append(piece)
            offset += len(piece)
        return b"".join(pieces)

    def _read_some(self, offset: int, length: int) -> bytes:
        if self._is_plain:
            return os.pread(self.file.fileno(), length, offset)
        with self._lock:
            self.file.seek(offset)
            return self.file.read(length)

    def version(self) -> Hashable:
        if not self._is_plain:
            return None
        status = os.fstat(self.file.fileno())
        # A file that has just changed could change again without getting a later time.
        is_settled = time.time() - status.st_ctime > _CLOCK_TICK_SECONDS
        return (status.st_dev, status.st_ino, status.st_ctime_ns) if is_settled else None

    def _move_to_copy(self) -> None:
        import tempfile

        copy, step = tempfile.TemporaryFile(), 1 << 20  # noqa: SIM115
        copy.writelines(self.read(offset, step) for offset in range(0, self.size, step))
        copy.flush()
        self.close()
        self.file, self.owns_file, self._is_plain = copy, True, hasattr(os, "pread")
        self.location = None

    def close(self) -> None:
        if self.owns_file:
            self.file.close()

    __del__ = close


def _identity(file: Any) -> Hashable:
    """The same for every name and every open handle of one file."""
    try:
        status = os.stat(file.fileno() if hasattr(file, "fileno") else file)
    except Exception:  # it is in memory, in an archive, closed or not there, each with its error
        return id(file)
    return (status.st_dev, status.st_ino) if status.st_ino else id(file)


def release_file(target: Any) -> None:
    """Moves whatever reads this path or file object to a copy, so that it may be overwritten."""
    if _file_sources:
        identity = _identity(target)
        for reference in list(_file_sources):
            if (source := reference()) and _identity(source.file) == identity:
                source._move_to_copy()


def is_url(data: Any) -> bool:
    return isinstance(data, str) and "://" in data and not os.path.exists(data)


def open_source(data: Any) -> ByteSource:
    """For bytes or another buffer, a path, a URL or a binary file object."""
    if is_url(data):
        from pil_lossless.container.read.remote import UrlSource

        return UrlSource(data)
    if isinstance(data, str | os.PathLike):
        source = FileSource(open(data, "rb", buffering=0), owns_file=True)  # noqa: SIM115
        source.location = os.path.abspath(data)
        return source
    if hasattr(data, "read") and not isinstance(data, mmap):
        with suppress(AttributeError, io.UnsupportedOperation):  # a stream may only have `read`
            if not hasattr(data, "seekable") or data.seekable():
                return FileSource(data)
        data = data.read()
    try:
        return MemorySource(data)
    except TypeError:
        kind = type(data).__name__
        raise TypeError(f"expected bytes, a path, a URL or a binary file, not {kind}") from None
