"""Paths as a manifest has them, and the places that they name on this system."""

import errno
import os
import re
import stat
from collections.abc import Iterator
from pathlib import Path

from pil_lossless.archive.entries import ROOT

#: Windows reads these as separators, drives or streams, and exFAT and SMB refuse them.
RESERVED_CHARACTERS = r'\\:*?"<>|\x00-\x1f'
#: Windows reads these as devices, or drops their last character.
MISREAD_ON_WINDOWS = re.compile(
    r".*[. ]|(CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[\d¹²³]) *(\..*)?",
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


def is_within(path: str, folder: str) -> bool:
    """Also if it is that folder."""
    return folder in (ROOT, path) or path.startswith(f"{folder}/")


def tree_order(path: str) -> str:
    """A key for sorting, by which each folder is directly followed by all that it holds."""
    return path.replace("/", "\0")


def is_forbidden_here(name: str) -> bool:
    return _IS_WINDOWS and bool(
        re.search(f"[{RESERVED_CHARACTERS}]", name) or MISREAD_ON_WINDOWS.fullmatch(name)
    )


def is_refusal(error: OSError | UnicodeError) -> bool:
    """Whether making a file failed because of its name, rather than a full or failing drive."""
    return isinstance(error, UnicodeError) or error.errno in (
        *(errno.EINVAL, errno.EILSEQ, errno.ENAMETOOLONG),
        *(errno.ENOENT, errno.EPERM, errno.EACCES),  # as some network drives answer
    )


def is_link(status: os.stat_result) -> bool:
    return stat.S_ISLNK(status.st_mode) or getattr(status, "st_reparse_tag", 0) == _JUNCTION


def is_real_folder(status: os.stat_result) -> bool:
    return stat.S_ISDIR(status.st_mode) and not is_link(status)


def status_of(place: Path | str) -> os.stat_result | None:
    """Of a link itself. None if there is nothing, or can be nothing of that name."""
    try:
        return os.lstat(place)
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG, errno.EINVAL):
            return None
        raise


def confined(root: Path, path: str) -> Path:
    """Where a path lies below `root`. Raises if a link on the way could lead elsewhere."""
    place, names = str(root), native(path).split("/")
    for depth, name in enumerate(names):
        if depth and (status := status_of(place)) and not is_real_folder(status):
            raise OSError(f"{place} is {'a link' if is_link(status) else 'no folder'}")
        if is_forbidden_here(name):
            raise OSError(f"Windows does not allow the name {name!r}")
        place += f"/{name}"
    return Path(place)


def lies_within(place: Path, folder: Path) -> bool:
    """By identity, so that neither links nor spelling hide it. Only `place` need not exist."""
    real = Path(os.path.realpath(place))
    return folder.exists() and any(p.exists() and p.samefile(folder) for p in (real, *real.parents))
