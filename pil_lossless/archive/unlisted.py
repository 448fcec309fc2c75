"""The files in an archive that its manifest does not list, and what they probably are."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pil_lossless.archive import layout
from pil_lossless.archive.entries import COPIED, FOLDER, Entry
from pil_lossless.archive.manifest import Manifest
from pil_lossless.archive.names import is_within, join, native, split
from pil_lossless.archive.scanning import FILE, UNREADABLE, scan
from pil_lossless.archive.stored_names import SUFFIXES, recognise, source_name
from pil_lossless.convert.name_folding import folded


class Unlisted(NamedTuple):
    files: list[str]
    litter: list[str]
    unreadable: dict[str, str]  # why, for each such folder or file


def _places(archive: Path, manifest: Manifest, path: str) -> Iterator[str]:
    """Where the files of a path are, with those that are waiting to be deleted."""
    files = {entry.stored_in: entry for entry in manifest.logged(path) if entry.is_file}
    wanted = {entry.stored_in for entry in manifest.history(path)}
    for run, entry in files.items():
        place = layout.locate(archive, entry)
        # Another file may have the name of one that was deleted.
        if place and (run in wanted or place != entry.stored or layout.is_whole(archive, entry)):
            yield place


def find_unlisted(archive: Path, manifest: Manifest) -> Unlisted:
    listed = {place for path in manifest.paths for place in _places(archive, manifest, path)}
    others, unreadable = [], {}
    for place, kind, _, why in scan(archive):
        if place in listed:
            listed.remove(place)
        elif kind == FILE and place != layout.MANIFEST and not is_within(place, layout.INCOMING):
            others.append(place)
        elif kind == UNREADABLE and not layout.is_litter(place):
            unreadable[place] = why
    # A drive may list a file in another case or normalisation than it was given.
    renamed = {folded(place) for place in listed}
    others = [place for place in others if folded(place) not in renamed]
    files = [place for place in others if not layout.is_litter(place)]
    return Unlisted(files, [place for place in others if layout.is_litter(place)], unreadable)


def has_left_its_name(archive: Path, latest: Entry | None) -> bool:
    """Whether an unlisted file of that path would be newer than the path's last entry."""
    if latest is None or not latest.is_file:
        return latest is None or latest.kind != FOLDER
    return layout.locate(archive, latest) in (None, layout.retired_place(latest))


class Guesser:
    def __init__(self, archive: Path, manifest: Manifest) -> None:
        self._archive = archive
        entries = (entry for path in manifest.paths for entry in manifest.logged(path))
        self._folders = {entry.stored: entry.path for entry in entries if entry.kind == FOLDER}

    def folder(self, stored: str) -> str:
        """The source's path for a stored folder."""
        names: list[str] = []
        while stored and stored not in self._folders:
            stored, name = split(stored)
            names.insert(0, source_name(name))
        return "/".join(filter(None, [self._folders.get(stored, ""), *names]))

    def entry(self, place: str, *, as_copy: bool = False) -> Entry:
        """An entry without a run, for a file in the tree or among the older versions."""
        stored, run = place, 0
        top, *rest = place.split("/", 2)
        if top == layout.VERSIONS and len(rest) == 2 and rest[0].isdecimal():
            stored, run = rest[1], int(rest[0])
        file, (folder, name) = self._archive / native(place), split(stored)
        kind, content = (COPIED, None) if as_copy else recognise(file, name)
        if not as_copy:
            name = source_name(name.removesuffix(SUFFIXES.get(kind, "")))
        status = file.stat()
        size, sha256 = content or (status.st_size, "")
        entry = Entry(join(self.folder(folder), name), kind, size=size, sha256=sha256)
        entry = entry._replace(stored=stored, stored_in=run, stored_size=status.st_size)
        return entry.with_status(status)._replace(ctime_ns=0)
