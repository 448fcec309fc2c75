"""Times, permissions and owners."""

import contextlib
import os
import stat
import time
from pathlib import Path

from pil_lossless.archive.entries import FOLDER, LINK, Entry

_PERMISSIONS, _OF_OTHERS = 0o777, 0o077
_RUNS_AS_OWNER = stat.S_ISUID | stat.S_ISGID
# The system gives these to every file.
_ROUTINE_ATTRIBUTES = ("security.selinux", "system.nfs4_acl")


def _set_time(place: Path, entry: Entry) -> None:
    os.utime(place, ns=(time.time_ns(), entry.mtime_ns), follow_symlinks=entry.kind != LINK)


def mirror_attributes(stored: Path, entry: Entry) -> None:
    """What is private stays so in the archive, and a lost manifest does not lose the times."""
    with contextlib.suppress(OSError, OverflowError):  # the manifest has them in any case
        if entry.kind == FOLDER:  # never opened wider, as its owner may have closed it
            stored.chmod(stat.S_IMODE(stored.stat().st_mode) & ~(_OF_OTHERS & ~entry.mode))
        else:
            stored.chmod(entry.mode & _PERMISSIONS | 0o600)
            _set_time(stored, entry)


def restore_attributes(place: Path, entry: Entry) -> list[str]:
    """Returns warnings about what this system would not take."""
    if hasattr(os, "chown") and (entry.uid, entry.gid) != (-1, -1):
        # Only root may give a file away; others may still choose among their groups.
        for uid in (entry.uid, -1):
            with contextlib.suppress(OSError):
                os.chown(place, uid, entry.gid, follow_symlinks=False)
                break
    if entry.kind == LINK:
        with contextlib.suppress(OSError, OverflowError, NotImplementedError):
            _set_time(place, entry)
        return []
    warnings, mode, status = [], entry.mode, place.stat()
    is_foreign = (status.st_uid, status.st_gid) != (entry.uid, entry.gid)
    if entry.is_file and mode & _RUNS_AS_OWNER and is_foreign:
        mode &= ~_RUNS_AS_OWNER
        warnings.append("it has another owner, so its set-user-ID and set-group-ID bits are off")
    try:
        _set_time(place, entry)
    except (OSError, OverflowError):
        warnings.append("its time could not be set")
    try:
        place.chmod(mode)
    except OSError:
        warnings.append("its permissions could not be set")
    return warnings


def unkept_attributes(place: Path) -> list[str]:
    """Warnings about what a file has that an archive does not hold."""
    try:
        names = [name for name in os.listxattr(place) if name not in _ROUTINE_ATTRIBUTES]
    except (AttributeError, OSError):  # only Linux can list them
        return []
    return [f"its extended attributes are not archived: {', '.join(names)}"] if names else []
