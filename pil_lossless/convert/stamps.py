"""Notices a file that changes while it is being read."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_SECOND = 10**9
# A file system's clock moves in ticks: FAT's are two seconds, and the others' at most this.
_FINE_TICK = 20_000_000


class ChangedError(OSError):
    def __init__(self) -> None:
        super().__init__("it changed while it was being read")


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _wait_for_next_tick(status: os.stat_result) -> None:
    """A second write within the tick of the last one would leave the times as they are."""
    for moment in (status.st_mtime_ns, status.st_ctime_ns):
        tick = _FINE_TICK if moment % _SECOND else 2 * _SECOND
        if 0 <= (age := time.time_ns() - moment) < tick:
            time.sleep((tick - age) / _SECOND)


@contextmanager
def unchanging(path: Path) -> Iterator[os.stat_result]:
    """Gives the file's status, and raises ChangedError if it is another when the block ends.

    That error also replaces any that the block raised, as it is the likely cause.
    """
    status = path.stat()
    _wait_for_next_tick(status)
    try:
        yield status
    except Exception:
        if _stamp(path.stat()) == _stamp(status):
            raise
        raise ChangedError from None
    if _stamp(path.stat()) != _stamp(status):
        raise ChangedError
