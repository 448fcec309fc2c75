"""Holds coded bytes until the lengths that go in front of them are known."""

import os
from collections.abc import Iterator
from typing import IO, TypeAlias

from pil_lossless.aliases import Buffer

_MEMORY_BYTES = 1 << 24


#: Bytes in memory, or their offsets in the spool's file.
Piece: TypeAlias = Buffer | range


class Spool:
    """In memory at first, then in a nameless file: in `folder`, or where temporary files go."""

    def __init__(self, folder: str | os.PathLike[str] | None, *, in_memory: bool) -> None:
        self._folder, self._in_memory = folder, in_memory
        self._held = 0
        self._file: IO[bytes] | None = None

    def add(self, data: Buffer) -> Piece:
        if self._in_memory or self._held + len(data) <= _MEMORY_BYTES:
            self._held += len(data)
            return data
        self._file = self._file or self._create()
        start = self._file.tell()
        return range(start, start + self._file.write(data))

    def read(self, pieces: list[Piece]) -> Iterator[Buffer]:
        for piece in pieces:
            if isinstance(piece, range):
                assert self._file
                self._file.seek(piece.start)
                yield self._file.read(len(piece))
            else:
                yield piece

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _create(self) -> IO[bytes]:
        import tempfile

        try:
            return tempfile.TemporaryFile(dir=self._folder)
        except OSError:  # a file may be writable in a folder that is not
            return tempfile.TemporaryFile()
