"""Random access to the bytes of a file, in memory or not."""

import os
import threading
from typing import IO, Protocol

from pil_lossless.aliases import Buffer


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
