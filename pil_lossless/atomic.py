"""Writing a file so that it is either whole or not there, and no more public than it was."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pathlib import Path

# How file systems say that they lack a feature, as opposed to having failed at it.
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY)


@contextlib.contextmanager
def _where_supported(*also: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (*_UNSUPPORTED, *also):
            raise


def sync_descriptor(descriptor: int) -> None:
    """Waits until the drive has the file, if the file system can do that."""
    if sys.platform != "win32":
        import fcntl

        if hasattr(fcntl, "F_FULLFSYNC"):  # macOS, whose fsync leaves data in the drive's cache
            with _where_supported():
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
                return
    with _where_supported():
        os.fsync(descriptor)


def sync_file(path: Path) -> None:
    _sync(path, os.O_RDWR)


def sync_folder(path: Path) -> None:
    # Windows opens no folder, and other systems none that may only be written to.
    with _where_supported(errno.EACCES, errno.EPERM, errno.EBADF):
        _sync(path, os.O_RDONLY)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        sync_descriptor(descriptor)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        os.close(descriptor)


def for_any_group(mode: int) -> int:
    """Leaves the group and the others only the permissions that both of them have."""
    common = mode >> 3 & mode & 0o7
    return mode & ~0o77 | common << 3 | common


def set_access(path: Path, mode: int, group: int) -> None:
    """Sets permissions that are meant for `group`, without giving them to another group."""
    if mode != for_any_group(mode) and path.stat().st_gid != group:
        with contextlib.suppress(OSError, AttributeError):
            os.chown(path, -1, group)
        if path.stat().st_gid != group:
            mode = for_any_group(mode)
    with _where_supported(errno.EPERM, errno.EACCES):  # FAT and SMB may refuse any change
        path.chmod(mode)


@contextlib.contextmanager
def temporary_beside(target: Path, label: str = "", mode: int = 0o666) -> Iterator[Path]:
    """Gives a new, empty file in the target's folder, and removes it unless it was renamed.

    Where its path would be too long for the system, it is made in a folder further up. A caller
    that may be killed can pass a `label`, and later give it to `remove_leftovers`.
    """
    temporary = target.with_name(f".lpx-{label}{os.urandom(8).hex()}.tmp")
    while True:
        try:
            os.close(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode))
            break
        except OSError as error:
            if error.errno != errno.ENAMETOOLONG or len(str(temporary)) <= len(str(target)):
                raise OSError(error.errno, error.strerror, str(target)) from None
            if (higher := temporary.parent.parent / temporary.name) == temporary:
                raise
            temporary = higher
    try:
        yield temporary
    finally:
        temporary.unlink(missing_ok=True)


def rename_unless_taken(path: Path, target: Path) -> None:
    """Raises FileExistsError if anything has that name, however late it appeared."""
    try:
        if os.name == "nt":  # whose rename never replaces
            path.rename(target)
        elif _link(path, target):
            path.unlink()
        else:
            target.touch(exist_ok=False)  # claims the name, for the moment until it is filled
            path.replace(target)
    except FileExistsError:
        raise FileExistsError(errno.EEXIST, "a file appeared meanwhile", str(target)) from None


def _link(path: Path, target: Path) -> bool:
    """False on a file system without hard links, such as FAT."""
    try:
        os.link(path, target)
    except FileExistsError:
        raise
    except OSError:
        return False
    return True


def _access_for(target: Path, source: Path | None) -> tuple[int, int] | None:
    """The permissions and group of a file's next content; None for those of any new file."""
    if target.exists():
        status = target.stat()
    elif source:
        with temporary_beside(target) as probe:  # shows what the umask leaves
            status = probe.stat()
    else:
        return None
    mode = stat.S_IMODE(status.st_mode)
    if source is None:
        return mode, status.st_gid
    limit = source.stat()
    if target.exists() and limit.st_gid != status.st_gid:
        return mode & (for_any_group(limit.st_mode) | 0o700), status.st_gid
    return mode & (limit.st_mode | 0o700), limit.st_gid


@contextlib.contextmanager
def replacing(
    path: str | bytes | os.PathLike[str],
    label: str = "",
    *,
    overwrite: bool = True,
    source: Path | None = None,
) -> Iterator[Path]:
    """Gives a new, empty file beside `path`, which takes its place if the block ends well.

    A link is followed, and an existing file's permissions are kept, less those that the `source`
    of the content withholds. Without `overwrite`, a file or link of that name is a FileExistsError.
    """
    from pathlib import Path  # slow to import, and most programs never get here

    name = os.fsdecode(path)
    target = Path(os.path.realpath(name) if overwrite else name)
    if target.exists() and not target.is_file():
        raise OSError(f"cannot replace {name}: it is not a regular file")
    access = _access_for(target, source)
    with temporary_beside(target, label, 0o600 if access else 0o666) as temporary:
        yield temporary
        sync_file(temporary)
        if access:
            set_access(temporary, *access)
        if overwrite:
            temporary.replace(target)
        else:
            rename_unless_taken(temporary, target)
    sync_folder(target.parent)


def remove_leftovers(folder: Path, label: str) -> None:
    for leftover in folder.glob(f".lpx-{label}*.tmp"):
        leftover.unlink(missing_ok=True)


def is_same_file(first: Any, second: Any) -> bool:
    """False also if either is no path, or names nothing."""
    try:
        return os.path.samefile(first, second)
    except (OSError, TypeError, ValueError):
        return False
