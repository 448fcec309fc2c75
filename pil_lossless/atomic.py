"""Writing a file so that it is either whole or not there."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def replacing(path: str | bytes | os.PathLike[str], label: str = "") -> Iterator[Path]:
    """Gives a new, empty file beside `path`, which takes its place if the block ends well.

    A link is followed, and an existing file's permissions are kept. A caller that may be killed
    can pass a `label`, and later give it to `remove_leftovers`.
    """
    target = Path(os.path.realpath(os.fsdecode(path)))
    if target.exists() and not target.is_file():
        raise OSError(f"cannot replace {os.fsdecode(path)}: it is not a regular file")
    temporary = target.with_name(f".lpx-{label}{secrets.token_hex(8)}.tmp")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fsdecode(path)) from None
    try:
        yield temporary
        _sync(temporary, os.O_RDWR)
        with contextlib.suppress(FileNotFoundError):
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    except BaseException:
        temporary.unlink(missing_ok=True)
        raise
    with contextlib.suppress(OSError):  # not every system can sync a folder
        _sync(target.parent, os.O_RDONLY)


def remove_leftovers(folder: Path, label: str) -> None:
    for leftover in folder.glob(f".lpx-{label}*.tmp"):
        leftover.unlink(missing_ok=True)


def is_same_file(first: Any, second: Any) -> bool:
    """False also if either is no path, or names nothing."""
    try:
        return os.path.samefile(first, second)
    except (OSError, TypeError, ValueError):
        return False
