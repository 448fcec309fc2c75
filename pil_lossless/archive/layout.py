"""Where things lie in an archive's folder."""

import hashlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from pil_lossless.archive.entries import CONVERTED, FOLDER, Entry
from pil_lossless.archive.manifest import Manifest
from pil_lossless.archive.names import confined, is_below, join, split, status_of
from pil_lossless.archive.scanning import Scan
from pil_lossless.convert.name_folding import folded

MANIFEST = "lpx-manifest.jsonl"
VERSIONS = "lpx-versions"
INCOMING = ".lpx-incoming"
OWN_NAMES = (MANIFEST, VERSIONS, INCOMING)
SUFFIX = ".lpx"

_LONGEST_NAME = 255  # bytes, on the common file systems
# Systems put these on drives and in folders unasked.
_LITTER = {
    *(".DS_Store", ".Trashes", ".Spotlight-V100", ".fseventsd", "lost+found"),
    *("Thumbs.db", "desktop.ini", "System Volume Information", "$RECYCLE.BIN"),
}


def read_manifest(archive: Path) -> Manifest | None:
    if not (archive / MANIFEST).is_file():
        return None
    with (archive / MANIFEST).open("rb") as file:
        return Manifest.read(file)


def require_manifest(archive: Path) -> Manifest:
    if manifest := read_manifest(archive):
        return manifest
    raise FileNotFoundError(f"{archive} has no {MANIFEST}")


def incoming_path(path: str, run: int) -> str:
    """Where a file waits between being written and getting its name."""
    return f"{INCOMING}/{run}-{hashlib.sha256(path.encode('utf-8', 'surrogateescape')).hexdigest()}"


def retired_path(entry: Entry) -> str:
    return f"{VERSIONS}/{entry.stored_in}/{entry.stored}"


def possible_paths(entry: Entry) -> tuple[str, ...]:
    """A stored file is at the first of these that exists, wherever a run was interrupted."""
    return incoming_path(entry.path, entry.stored_in), retired_path(entry), entry.stored


def find_stored(archive: Path, entry: Entry) -> Path:
    for path in possible_paths(entry):
        try:
            place = confined(archive, path)
        except OSError:
            continue
        if (status := status_of(place)) and stat.S_ISREG(status.st_mode):
            return place
    raise FileNotFoundError(f"{entry.stored} is missing from the archive")


def is_litter(path: str) -> bool:
    return not _LITTER.isdisjoint(path.split("/"))


def unlisted_files(found: Scan, manifest: Manifest) -> list[str]:
    """The files of an archive's tree for which the manifest has no entry."""
    spellings = {folded(path): path for path in found.files}  # a file system may have respelt them
    unlisted = set(found.files)
    for entry in manifest.versions():
        held = (p if p in found.files else spellings.get(folded(p)) for p in possible_paths(entry))
        unlisted.discard(next(filter(None, held), ""))
    own = {MANIFEST, INCOMING}
    return sorted(path for path in unlisted if not (is_below(path, own) or is_litter(path)))


class Names:
    """Chooses stored names that stay apart on any file system that the archive is moved to."""

    def __init__(self, archive: Path, manifest: Manifest, source_paths: set[str]) -> None:
        self._archive = archive
        self._source_paths = {folded(path) for path in source_paths}
        #: For each folded name, the path that has it.
        self._owners: dict[str, str | None] = dict.fromkeys(map(folded, OWN_NAMES))
        self._folders: dict[str, str] = {}
        for entries in manifest.history.values():
            for entry in entries:
                if entry.kind == FOLDER or (entry.is_file and entry is entries[-1]):
                    self._claim(entry, entry.stored)

    def choose(self, entry: Entry) -> str:
        """Its folder has been named, and a file's earlier version has been moved away."""
        if entry.kind == FOLDER and entry.path in self._folders:
            return self._folders[entry.path]
        stored = next(path for path in self._candidates(entry) if self._is_free(path, entry))
        self._claim(entry, stored)
        return stored

    def _claim(self, entry: Entry, stored: str) -> None:
        self._owners[folded(stored)] = entry.path
        if entry.kind == FOLDER:
            self._folders[entry.path] = stored

    def _candidates(self, entry: Entry) -> Iterator[str]:
        """a.tif.lpx, then a~2.tif.lpx, and so on; shortened where they are too long."""
        folder, name = split(entry.path)
        suffix = SUFFIX if entry.kind == CONVERTED else ""
        stem, extension = os.path.splitext(name)
        if _length(extension) > _LONGEST_NAME // 2:
            stem, extension = name, ""
        number, mark = 1, ""
        while True:
            while _length(stem + mark + extension + suffix) > _LONGEST_NAME:
                stem = stem[:-1]
            yield join(self._folders.get(folder, folder), stem + mark + extension + suffix)
            number += 1
            mark = f"~{number}"

    def _is_free(self, stored: str, entry: Entry) -> bool:
        key = folded(stored)
        if self._owners.get(key, entry.path) != entry.path:
            return False
        if key in self._source_paths and key != folded(entry.path):
            return False  # a file that is called so has the better claim
        if not stored:
            return True
        status = status_of(confined(self._archive, stored))
        return status is None or (entry.kind == FOLDER and stat.S_ISDIR(status.st_mode))


def _length(name: str) -> int:
    return len(name.encode("utf-8", "surrogateescape"))
