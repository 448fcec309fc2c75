"""Holds coded bytes until the lengths that go in front of them are known."""

import io
import math
import os
from collections.abc import Iterable, Iterator
from typing import IO, TypeAlias

from pil_lossless.aliases import Buffer

_MEMORY_BYTES = 1 << 24


#: Bytes in memory, or their offsets in the spool's file.
Piece: TypeAlias = Buffer | range


class Spool:
    """In memory at first, then in a nameless file: beside the target, if that has a name.

    The system's temporary folder may be small, or in memory.
    """

    def __init__(self, target: IO[bytes]) -> None:
        self._target = target
        self._room = math.inf if isinstance(target, io.BytesIO) else _MEMORY_BYTES
        self._file: IO[bytes] | None = None

    def add(self, data: Buffer) -> Piece:
        if len(data) <= self._room:
            self._room -= len(data)
            return data
        self._file = self._file or self._create()
        start = self._file.tell()
        return range(start, start + self._file.write(data))

    def read(self, pieces: Iterable[Piece]) -> Iterator[Buffer]:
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
            return tempfile.TemporaryFile(dir=os.path.dirname(self._target.name) or os.curdir)
        except (OSError, AttributeError, TypeError):  # its folder is not writable, or it has none
            return tempfile.TemporaryFile()
