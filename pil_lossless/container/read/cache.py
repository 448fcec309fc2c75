"""Remembers how far each tile of a run was decoded, so that frames read in order cost each once."""

import math
import os
import threading
from collections.abc import Hashable

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import FrameHeader, Palette

# Beside the slab being read, for threads that work in other runs. It is less than a full slab.
_SPARE_BYTES = 15 << 20
_MOST_SHARED_BYTES = 1 << 25
_LEAST_ENTRY_BYTES = 1 << 12  # so that tiny tiles do not pile up


class RunCursor:
    """One tile's place in a run: the slab last decoded, and the frames that are still needed."""

    header: FrameHeader
    palette: Palette | None

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.slab = -1
        #: The slab's frames, after any earlier ones that the next slab is predicted from.
        self.frames: Array = np.empty(0)
        #: In a shared cache, what tells the records of those frames from another file's.
        self.origin: Hashable = None


class CursorCache:
    """Drops the cursors that were used longest ago. A shared one serves many files."""

    def __init__(self, *, is_shared: bool = False) -> None:
        self.is_shared = is_shared
        self._start()

    def _start(self) -> None:
        self._process, self._lock, self._bytes = os.getpid(), threading.Lock(), 0
        self._entries: dict[Hashable, tuple[RunCursor, int]] = {}  # with its bytes, the latest last

    def cursor(self, key: Hashable) -> RunCursor:
        if self._process != os.getpid():  # a thread of the parent may have held a lock
            self._start()
        with self._lock:
            return self._entries.setdefault(key, (RunCursor(), 0))[0]

    def keep(self, key: Hashable, cursor: RunCursor) -> None:
        """There is room for all tiles of the cursor's frames, unless the cache is shared."""
        limit = _SPARE_BYTES
        if cursor.slab >= 0:
            limit += len(cursor.frames) * math.prod(cursor.header.shape) * cursor.frames.itemsize
        limit = min(limit, _MOST_SHARED_BYTES) if self.is_shared else limit
        size = max(cursor.frames.nbytes, _LEAST_ENTRY_BYTES)
        with self._lock:
            self._bytes += size - self._entries.pop(key, (cursor, 0))[1]
            self._entries[key] = cursor, size
            while self._bytes > limit:
                self._bytes -= self._entries.pop(next(iter(self._entries)))[1]
