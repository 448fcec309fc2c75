"""Times, permissions and owners."""

import contextlib
import os
import stat
import time
from pathlib import Path

from pil_lossless.archive.entries import LINK, Entry
from pil_lossless.atomic import for_any_group, set_access

_PERMISSIONS, _OF_OTHERS, _OTHERS_MAY_READ = 0o777, 0o077, 0o044
_RUNS_AS_OWNER = stat.S_ISUID | stat.S_ISGID
# The system gives these to every file.
_ROUTINE_ATTRIBUTES = ("security.selinux", "system.nfs4_acl")


def _set_time(place: Path, entry: Entry) -> None:
    os.utime(place, ns=(time.time_ns(), entry.mtime_ns), follow_symlinks=entry.kind != LINK)


def mirror_file(stored: Path, entry: Entry) -> None:
    """What is private stays so in the archive, and a lost manifest does not lose the times."""
    # A file whose path was too long lies outside the folders that may have kept it private.
    is_in_its_folder = entry.stored.count("/") == entry.path.count("/")
    with contextlib.suppress(OSError):  # the manifest has the attributes in any case
        set_access(stored, entry.mode & _PERMISSIONS * is_in_its_folder | 0o600, entry.gid)
    with contextlib.suppress(OSError, OverflowError):
        _set_time(stored, entry)


def mirror_folder(stored: Path, mode: int, group: int) -> None:
    """Only takes permissions away, as the archive's owner may have closed the folder."""
    with contextlib.suppress(OSError):
        present = stat.S_IMODE(stored.stat().st_mode)
        if (narrowed := present & ~(_OF_OTHERS & ~mode)) != present or mode != for_any_group(mode):
            set_access(stored, narrowed, group)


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
    if status.st_gid != entry.gid and (mode ^ for_any_group(mode)) & _OTHERS_MAY_READ:
        mode = for_any_group(mode)
        warnings.append("it has another group, which does not get its group's permissions")
    try:
        _set_time(place, entry)
    except (OSError, OverflowError):
        warnings.append("its time could not be set")
    try:
        place.chmod(mode)
    except OSError:
        warnings.append("its permissions could not be set")
    return warnings


def unkept_attributes(place: Path | str) -> list[str]:
    """Warnings about what a file or folder has that an archive does not hold."""
    try:
        names = [name for name in os.listxattr(place) if name not in _ROUTINE_ATTRIBUTES]
    except (AttributeError, OSError):  # only Linux can list them
        return []
    return [f"its extended attributes are not archived: {', '.join(names)}"] if names else []
