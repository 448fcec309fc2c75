"""Walks a tree without following its links."""

import os
import stat
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from pil_lossless.archive.entries import FOLDER, LINK, ROOT
from pil_lossless.archive.names import is_link, join, native, portable, split
from pil_lossless.errors import describe

FILE, SPECIAL, EXCLUDED = "file", "special", "excluded"
ARCHIVE, UNREADABLE = "archive", "unreadable"
ARCHIVE_INSIDE = "the archive lies inside the source, so deleting the source would delete it too"
_SPECIAL = {stat.S_IFIFO: "a named pipe", stat.S_IFSOCK: "a socket"}


class Found(NamedTuple):
    path: str
    kind: str  # FOLDER, LINK, or one of those above
    status: os.stat_result  # of its folder, if it is unreadable
    detail: str = ""  # what a special file is, or why it is unreadable


def _is_excluded(path: str, is_folder: bool, patterns: Sequence[str]) -> bool:
    """A pattern with a `/` before its end is for the whole path, and any other for the name."""
    for pattern in patterns:
        if is_folder or not pattern.endswith("/"):
            pattern = pattern.rstrip("/")
            subject = path if "/" in pattern else split(path)[1]
            if fnmatchcase(subject, pattern.removeprefix("./").lstrip("/")):
                return True
    return False


def _classify(path: str, status: os.stat_result) -> Found:
    if is_link(status):
        return Found(path, LINK, status)
    if stat.S_ISREG(status.st_mode):
        return Found(path, FILE, status)
    if stat.S_ISDIR(status.st_mode):
        return Found(path, FOLDER, status)
    return Found(path, SPECIAL, status, _SPECIAL.get(stat.S_IFMT(status.st_mode), "a device"))


def _is_archive(place: str, status: os.stat_result, archive: Path | None) -> bool:
    if archive is None or not archive.exists():
        return False
    if status.st_ino:
        return os.path.samestat(status, archive.stat())
    return Path(place).resolve() == archive.resolve()  # some network drives number no files


def scan(root: Path, archive: Path | None = None, exclude: Sequence[str] = ()) -> Iterator[Found]:
    """All that a folder holds, in `tree_order`. The archive and excluded folders are not entered.

    A folder that cannot be listed comes twice: as a folder, and as unreadable.
    """
    waiting = [(ROOT, root.stat())]
    while waiting:
        path, status = waiting.pop()
        place = f"{root}/{native(path)}"
        try:
            found = _classify(path, os.lstat(place) if path else status)
            if path and _is_excluded(path, found.kind == FOLDER, exclude):
                found = found._replace(kind=EXCLUDED)
            elif found.kind == FOLDER and _is_archive(place, found.status, archive):
                found = found._replace(kind=ARCHIVE)
            yield found
            if found.kind == FOLDER:
                names = sorted(map(portable, os.listdir(place)), reverse=True)
                waiting += ((join(path, name), found.status) for name in names)
        except OSError as error:
            yield Found(path, UNREADABLE, status, describe(error))
