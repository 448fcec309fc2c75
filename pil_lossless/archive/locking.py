"""One writer at a time. The lock is on the manifest, and ends with the process that holds it."""

import errno
import os
import sys
from pathlib import Path
from typing import IO

BUSY = "another lpx archive is writing to this archive"


def lock(file: IO[bytes]) -> bool:
    """False if the drive has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # Windows keeps even readers from the locked byte
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise OSError(BUSY) from None
        return False
    return True


def check_undisturbed(file: IO[bytes], path: Path, size: int) -> None:
    """Raises if another run has replaced or extended the manifest.

    That can happen between opening and locking it, and at any time on a drive without locks.
    """
    status = os.fstat(file.fileno())
    if status.st_size != size or not os.path.samestat(status, path.stat()):
        raise OSError(BUSY)
