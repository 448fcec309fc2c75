"""Writing a file so that it is either whole or not there."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pathlib import Path


def sync_file(path: Path) -> None:
    _sync(path, os.O_RDWR)


def sync_folder(path: Path) -> None:
    with contextlib.suppress(OSError):  # not every system can
        _sync(path, os.O_RDONLY)


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def temporary_beside(target: Path, label: str = "", mode: int = 0o666) -> Iterator[Path]:
    """Gives a new, empty file in the target's folder, and removes it unless it was renamed.

    A caller that may be killed can pass a `label`, and later give it to `remove_leftovers`.
    """
    temporary = target.with_name(f".lpx-{label}{os.urandom(8).hex()}.tmp")
    try:
        temporary.touch(mode, exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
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


@contextlib.contextmanager
def replacing(
    path: str | bytes | os.PathLike[str], label: str = "", *, overwrite: bool = True
) -> Iterator[Path]:
    """Gives a new, empty file beside `path`, which takes its place if the block ends well.

    A link is followed, and an existing file's permissions are kept. Without `overwrite`, a file or
    link of that name is a FileExistsError instead.
    """
    from pathlib import Path  # slow to import, and most programs never get here

    name = os.fsdecode(path)
    target = Path(os.path.realpath(name) if overwrite else name)
    if target.exists() and not target.is_file():
        raise OSError(f"cannot replace {name}: it is not a regular file")
    with temporary_beside(target, label) as temporary:
        yield temporary
        sync_file(temporary)
        if overwrite:
            with contextlib.suppress(FileNotFoundError):
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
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
