"""Paths as a manifest has them, and the places that they name on this system."""

import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path

from pil_lossless.archive.entries import ROOT

# Windows reads these as separators, drives, streams or devices, or drops their last character.
_NOT_ON_WINDOWS = re.compile(
    r'.*[\\:*?"<>|\x00-\x1f].*|.*[. ]|(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[\d¹²³]) *(\..*)?',
    re.IGNORECASE | re.DOTALL,
)
_IS_WINDOWS = os.name == "nt"
_JUNCTION = 0xA0000003  # Windows's other kind of link to a folder


def portable(name: str) -> str:
    """A name of this system as UTF-8, whatever the locale, with other bytes escaped."""
    return os.fsencode(name).decode("utf-8", "surrogateescape")


def native(name: str) -> str:
    return os.fsdecode(name.encode("utf-8", "surrogateescape"))


def join(folder: str, name: str) -> str:
    return f"{folder}/{name}" if folder else name


def split(path: str) -> tuple[str, str]:
    folder, _, name = path.rpartition("/")
    return folder, name


def ancestors(path: str) -> Iterator[str]:
    """From its own folder up to the root."""
    while path != ROOT:
        path = split(path)[0]
        yield path


def is_below(path: str, folders: set[str]) -> bool:
    """Also if it is one of them."""
    return path in folders or not folders.isdisjoint(ancestors(path))


def is_link(status: os.stat_result) -> bool:
    return stat.S_ISLNK(status.st_mode) or getattr(status, "st_reparse_tag", 0) == _JUNCTION


def is_real_folder(status: os.stat_result) -> bool:
    return stat.S_ISDIR(status.st_mode) and not is_link(status)


def status_of(place: Path) -> os.stat_result | None:
    """Of a link itself. None if there is nothing."""
    try:
        return place.lstat()
    except (FileNotFoundError, NotADirectoryError):
        return None


def confined(root: Path, path: str) -> Path:
    """Where a path lies below `root`. Raises if a link on the way could lead elsewhere."""
    place = root
    for name in path.split("/") if path else ():
        if place != root and (status := status_of(place)) and not is_real_folder(status):
            raise OSError(f"{place} is {'a link' if is_link(status) else 'no folder'}")
        if _IS_WINDOWS and _NOT_ON_WINDOWS.fullmatch(name):
            raise OSError(f"Windows does not allow the name {name!r}")
        place /= native(name)
    return place


def lies_within(place: Path, folder: Path) -> bool:
    """By identity, so that neither links nor spelling hide it. Only `place` need not exist."""
    real = Path(os.path.realpath(place))
    return folder.exists() and any(p.exists() and p.samefile(folder) for p in (real, *real.parents))
