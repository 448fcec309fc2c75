"""Keeps the latest slab that was decoded, so that reading frames in order costs each once."""

import threading

from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import FrameHeader, Palette

#: What runs other than the latest may hold, for readers that work on several at once.
_SPARE_BYTES = 1 << 24


class Progress:
    """How far one tile has been decoded along a run of slabs."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.slab = -1
        self.header: FrameHeader
        self.palette: Palette | None
        self.earlier: Array
        self.frames: Array
        self.held_bytes = 0
        #: The first slab that is known not to decode, and why.
        self.failure: tuple[int, Exception] | None = None


class RunCache:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs: dict[int, dict[int, Progress]] = {}  # the latest last

    def progress(self, run: int, tile: int) -> Progress:
        with self._lock:
            if next(reversed(self._runs), None) != run:
                tiles = self._runs.pop(run, {})
                self._forget_old_runs()
                self._runs[run] = tiles
            return self._runs[run].setdefault(tile, Progress())

    def _forget_old_runs(self) -> None:
        held = 0
        for run, tiles in reversed(list(self._runs.items())):
            # The constant keeps runs of tiny frames from piling up.
            held += sum(progress.held_bytes + (1 << 16) for progress in tiles.values())
            if held > _SPARE_BYTES:
                del self._runs[run]
