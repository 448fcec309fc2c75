"""Reads a file at a URL through fsspec, in few requests."""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pil_lossless.aliases import Buffer
from pil_lossless.container.read.byte_sources import ByteSource, FileSource
from pil_lossless.extras import require

# A smaller request would be no quicker, and this one holds most headers with their metadata.
_LEAST_REQUEST_BYTES = 1 << 13
_MOST_JOINED_BYTES = 1 << 23
_HELD_BYTES, _HELD_BLOCKS = 1 << 26, 1024


class UrlSource(ByteSource):
    def __init__(self, url: str) -> None:
        self.location = url
        self._blocks: list[tuple[int, bytes]] = []  # each with its offset, the latest last
        self._expected: list[tuple[int, int]] = []
        self._connect()

    @contextmanager
    def _naming_failures(self) -> Iterator[None]:
        """Each file system has errors of its own, and HTTP's calls every failure "not found"."""
        try:
            yield
        except (ImportError, MemoryError):
            raise
        except Exception as error:
            cause = error.__cause__ or error
            is_missing = isinstance(cause, FileNotFoundError) or getattr(cause, "status", 0) == 404
            if is_missing:
                raise FileNotFoundError(f"cannot read {self.location}: no such file") from error
            reason = str(cause) or repr(cause)
            if "block_size=0" in reason:  # advice for fsspec's callers, which users cannot follow
                reason = "the server does not serve range requests"
            raise OSError(f"cannot read {self.location}: {reason}") from error

    def _connect(self) -> None:
        fsspec = require("fsspec", "reading a URL")
        with self._naming_failures():
            # A ZIP's file system closes its archive when nothing refers to it any more.
            self._system, path = fsspec.core.url_to_fs(self.location)
            file = self._system.open(path, "rb", cache_type="none")
            if getattr(file, "size", 0) is None:
                raise OSError("the server tells no size, so it cannot serve range requests")
            self._file = FileSource(file, owns_file=True)
        self._file.location = self.location
        self.size, self._process, self._lock = self._file.size, os.getpid(), threading.Lock()

    def expect(self, ranges: Iterable[tuple[int, int]]) -> None:
        joined: list[tuple[int, int]] = []
        for start, end in sorted(ranges):
            is_near = joined and start - joined[-1][1] <= _LEAST_REQUEST_BYTES
            if is_near and end - joined[-1][0] <= _MOST_JOINED_BYTES:
                start = joined.pop()[0]
            joined.append((start, end))
        self._expected = joined

    def read(self, offset: int, length: int) -> Buffer:
        if self._process != os.getpid():  # a forked process cannot use its parent's connections
            self._connect()
        end, pieces = min(offset + length, self.size), []
        with self._lock:
            while offset < end:
                start, data = self._block_at(offset, end)
                pieces.append(data[offset - start : end - start])
                offset = start + len(data)
        return b"".join(pieces)

    def _block_at(self, offset: int, end: int) -> tuple[int, bytes]:
        """The held block with that offset, or else a new one that also has the expected reads."""
        start, end = next(((a, b) for a, b in self._expected if a <= offset < b), (offset, end))
        end = min(max(end, start + _LEAST_REQUEST_BYTES), self.size)
        for first, data in reversed(self._blocks):
            if first <= offset < first + len(data):
                return first, data
            if first > offset:
                end = min(end, first)
            else:
                start = max(start, first + len(data))
        with self._naming_failures():
            if len(data := bytes(self._file.read(start, end - start))) < end - start:
                raise OSError("it became shorter while it was read")
        held = sum(len(block) for _, block in self._blocks)
        while held > _HELD_BYTES or len(self._blocks) > _HELD_BLOCKS:
            held -= len(self._blocks.pop(0)[1])
        self._blocks.append((start, data))
        return start, data

    def close(self) -> None:
        self._blocks = []
        self._file.close()
