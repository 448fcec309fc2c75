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
_SMALL_FILE_BYTES = 1 << 16
_COPY_BYTES = 1 << 20
_MOST_BYTES_COPIED_AT_FORK = 1 << 30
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
    """Forked processes share a file's offset, so reads name their position where they can.

    A wrapper, such as a member of an archive, can only seek. Its bytes move to a copy before a
    fork, and no other process ever reads the wrapper itself.
    """

    _copy: "tuple[FileSource, int] | None" = None  # and where the bytes start in it

    def __init__(self, file: IO[bytes], *, owns_file: bool = False) -> None:
        self.file, self.owns_file = file, owns_file
        # The descriptor of a gzip file, for one, has other bytes than its reads give.
        self._is_plain = type(getattr(file, "raw", file)) is io.FileIO and hasattr(os, "pread")
        self._is_wrapper = not (self._is_plain or isinstance(file, mmap))
        if self._is_wrapper:
            self._process, self._lock = os.getpid(), threading.Lock()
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

    def _read_some(self, offset: int, length: int) -> Buffer:
        if self._copy:
            copy, start = self._copy
            return copy.read(start + offset, length)
        if self._is_plain:
            return os.pread(self.file.fileno(), length, offset)
        if isinstance(self.file, mmap):
            return self.file[offset : offset + length]
        if self._process != os.getpid():
            raise OSError(
                f"this {type(self.file).__name__} was opened before a fork, so other processes "
                "may move its position, and it could not be copied; open it in each process"
            )
        with self._lock:
            self.file.seek(offset)
            return self.file.read(length)

    def version(self) -> Hashable:
        if self._copy or not self._is_plain:
            return None
        status = os.fstat(self.file.fileno())
        # A file that has just changed could change again without getting a later time.
        is_settled = time.time() - status.st_ctime > _CLOCK_TICK_SECONDS
        return (status.st_dev, status.st_ino, status.st_ctime_ns) if is_settled else None

    def _move_to(self, copy: "FileSource | None") -> "FileSource":
        """Goes on reading from the end of a temporary file, which many sources can share."""
        import tempfile

        copy = copy or FileSource(tempfile.TemporaryFile(), owns_file=True)  # noqa: SIM115
        start, offsets = copy.file.tell(), range(0, self.size, _COPY_BYTES)
        copy.file.writelines(self.read(offset, _COPY_BYTES) for offset in offsets)
        copy.file.flush()
        copy.size = copy.file.tell()
        self._copy, self.size, self.location = (copy, start), copy.size - start, None
        self.close()
        return copy

    def close(self) -> None:
        if self.owns_file:
            self.file.close()

    __del__ = close


def _live_sources() -> list[FileSource]:
    """Those that still read the file that they were given."""
    return [source for ref in list(_file_sources) if (source := ref()) and not source._copy]


def _copy_wrappers() -> None:
    """A child opens a source with a location again, and refuses any other that is not copied."""
    wrappers = [source for source in _live_sources() if source._is_wrapper and not source.location]
    copy, room = None, _MOST_BYTES_COPIED_AT_FORK
    for source in sorted(wrappers, key=lambda source: source.size):
        with suppress(Exception):  # it is closed or the disk is full, and a fork cannot be stopped
            if source.size <= room:
                copy, room = source._move_to(copy), room - source.size


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_copy_wrappers)


def _status(file: Any) -> os.stat_result | None:
    try:
        return os.stat(file.fileno() if hasattr(file, "fileno") else os.fspath(file))
    except Exception:  # it is in memory, in an archive, closed or not there, each with its error
        return None


def release_file(target: Any) -> None:
    """Moves whatever reads this path or file object to a copy, so that it may be overwritten."""
    status, copy = _status(target) if _file_sources else None, None
    for source in _live_sources():
        if status and (own := _status(source.file)) and own.st_ino:
            is_target = os.path.samestat(own, status)
        else:  # a file object that does not tell what it reads may read any file of its size
            is_target = source.file is target or bool(status and status.st_size == source.size)
        if is_target:
            with suppress(ValueError):  # it is closed
                copy = source._move_to(copy)


def is_url(data: Any) -> bool:
    return isinstance(data, str) and "://" in data and not os.path.exists(data)


def _can_seek(file: Any) -> bool:
    try:
        if hasattr(file, "seekable") and not file.seekable():
            return False
        with suppress(AttributeError, io.UnsupportedOperation):  # gzip claims it even for a pipe
            os.lseek(file.fileno(), 0, os.SEEK_CUR)
        file.seek(file.tell())
    except (AttributeError, OSError):
        return False
    return True


def _read_to_end(stream: Any) -> bytes:
    try:
        return stream.read()
    except TypeError:  # it needs a size
        return b"".join(iter(lambda: stream.read(_COPY_BYTES), b""))


def seekable_source(file: IO[bytes], *, read_small: bool = False) -> ByteSource:
    """With `read_small`, a small file is read at once, which costs less than several reads."""
    if type(file) is io.BytesIO:  # `getvalue` shares the bytes until the file is changed
        return MemorySource(file.getvalue())
    if read_small:
        file.seek(0, os.SEEK_END)
        size = file.tell()
        file.seek(0)
        if size <= _SMALL_FILE_BYTES and len(data := file.read(size)) == size:
            return MemorySource(data)
    return FileSource(file)


def open_source(data: Any) -> ByteSource:
    """For bytes or another buffer, a path, a URL or a binary file object."""
    if is_url(data):
        from pil_lossless.container.read.remote import UrlSource

        return UrlSource(data)
    if isinstance(data, str | os.PathLike):
        if (file := io.FileIO(os.fspath(data))).seekable():
            source = FileSource(file, owns_file=True)
            source.location = os.path.abspath(data)
            return source
        with file:  # a pipe
            data = file.read()
    elif hasattr(data, "read") and not isinstance(data, mmap | io.TextIOBase):
        if _can_seek(data):
            return seekable_source(data)
        data = _read_to_end(data)
    try:
        return MemorySource(data)
    except TypeError:
        kind = type(data).__name__
        raise TypeError(f"expected bytes, a path, a URL or a binary file, not {kind}") from None
