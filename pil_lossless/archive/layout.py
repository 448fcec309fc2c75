"""Where things lie in an archive's folder."""

import hashlib
import os
import stat
from pathlib import Path

from pil_lossless.archive.entries import Entry
from pil_lossless.archive.names import confined, native, status_of
from pil_lossless.convert.name_folding import folded

MANIFEST = "lpx-manifest.jsonl"
VERSIONS = "lpx-versions"
INCOMING = ".lpx-incoming"
COMPANION = "._"  # macOS keeps the attributes of `a` in `._a` on drives that cannot hold them

# Systems put these on drives and in folders unasked.
_LITTER = {
    *(".DS_Store", ".Trashes", ".Spotlight-V100", ".fseventsd", ".TemporaryItems", "lost+found"),
    *("Thumbs.db", "desktop.ini", "System Volume Information", "$RECYCLE.BIN"),
}


def is_own(place: str) -> bool:
    """Whether a path in the archive is one of its three reserved names, or lies below one."""
    return folded(place.partition("/")[0]) in (MANIFEST, VERSIONS, INCOMING)


def is_litter(path: str) -> bool:
    return any(name in _LITTER or name.startswith(COMPANION) for name in path.split("/"))


def incoming_place(path: str, run: int) -> str:
    """Where a file waits between being written and getting its name."""
    return f"{INCOMING}/{run}-{hashlib.sha256(path.encode('utf-8', 'surrogateescape')).hexdigest()}"


def retired_place(entry: Entry) -> str:
    return f"{VERSIONS}/{entry.stored_in}/{entry.stored}"


def locate(archive: Path, entry: Entry) -> str | None:
    """Which of its three places has a stored file, wherever a run was interrupted."""
    for place in (incoming_place(entry.path, entry.stored_in), retired_place(entry), entry.stored):
        status = status_of(f"{archive}/{native(place)}")
        if status and stat.S_ISREG(status.st_mode):
            try:
                confined(archive, place)
            except OSError:
                continue
            return place
    return None


def find_stored(archive: Path, entry: Entry) -> Path:
    if place := locate(archive, entry):
        return archive / native(place)
    raise FileNotFoundError(f"{entry.stored} is missing from the archive")


def hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_whole(archive: Path, entry: Entry) -> bool:
    try:
        return hash_file(find_stored(archive, entry)) == entry.stored_sha256
    except OSError:
        return False


def last_retired_run(archive: Path) -> int:
    """The highest number among the folders of older versions."""
    names = os.listdir(archive / VERSIONS) if (archive / VERSIONS).is_dir() else ()
    return max((int(name) for name in names if name.isdecimal() and len(name) < 9), default=0)
