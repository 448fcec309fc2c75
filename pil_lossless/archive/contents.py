"""What a restore should give: the tree after a run, and the files whose lines are lost."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path

from pil_lossless.archive import layout
from pil_lossless.archive.entries import COPIED, FOLDER, ROOT, Entry
from pil_lossless.archive.manifest import Manifest, read_manifest
from pil_lossless.archive.names import (
    ancestors,
    is_real_folder,
    is_within,
    native,
    split,
    status_of,
    tree_order,
)
from pil_lossless.archive.scanning import scan
from pil_lossless.archive.spool import Spool
from pil_lossless.archive.tree import tree
from pil_lossless.archive.unlisted import Guesser, find_unlisted, has_left_its_name
from pil_lossless.errors import describe

MEND_ADVICE = "lpx archive --recheck mends the manifest"
UNFINISHED = (
    "the manifest does not end as a finished run leaves it: lpx archive was interrupted or is "
    "running, or lines are lost, so files may be missing"
)
LOST_SUCCESSOR = "the manifest has lost the line of what replaced this version"
_MOST_UNATTESTED_FOLDERS = 4
_NO_MANIFEST = (
    f"there is no {layout.MANIFEST}: names, times and permissions are taken from the stored files, "
    "links are lost, and neither copied files nor missing ones can be checked"
)


@dataclass
class Contents:
    entries: Spool[Entry] = field(default_factory=Spool)  # in `tree_order`
    #: Each with its path, which is None if it is about the whole archive.
    warnings: Spool[tuple[str | None, str]] = field(default_factory=Spool)
    #: For each path in the archive that is damaged or cannot be restored, why.
    failed: Spool[tuple[str, str]] = field(default_factory=Spool)
    older_versions: int = 0


def has_lost_successor(archive: Path, manifest: Manifest, latest: Entry) -> bool:
    """A file is retired only once its successor is logged; in version 1, just before that."""
    if not latest.is_file or not status_of(f"{archive}/{native(layout.retired_place(latest))}"):
        return False
    return manifest.version > 1 or not (archive / layout.INCOMING).exists()


def read_contents(archive: Path, run: int | None, only: list[str]) -> Contents:
    """Those at and below the paths of `only`, with the folders on the way to them."""
    if (archive / layout.MANIFEST).is_file():
        with read_manifest(archive) as manifest:
            return _Reader(archive, manifest, only).read(run)
    return _Reader(archive, Manifest(BytesIO()), only).read(run)


class _Reader:
    def __init__(self, archive: Path, manifest: Manifest, only: list[str]) -> None:
        self._archive, self._manifest, self._only = archive, manifest, only or [ROOT]
        self._contents = Contents()
        self._guessed: dict[str, Entry] = {}

    def _is_wanted(self, path: str) -> bool:
        return any(is_within(path, wanted) for wanted in self._only)

    def _warn(self, path: str | None, warning: str) -> None:
        self._contents.warnings.append((path, warning))

    def read(self, run: int | None) -> Contents:
        manifest, contents = self._manifest, self._contents
        if run is not None and not 1 <= run <= manifest.last_run:
            raise ValueError(f"the archive has no run {run}; see lpx list")
        contents.failed.extend((layout.MANIFEST, f"{d}; {MEND_ADVICE}") for d in manifest.damage)
        if not (self._archive / layout.MANIFEST).is_file():
            self._warn(None, _NO_MANIFEST)
        elif not manifest.is_finished:
            self._warn(None, UNFINISHED)
        if run is None:
            self._guess_unlisted()
        elif run < manifest.incomplete_before or run not in manifest.runs:
            self._warn(None, f"run {run} may be incomplete: entries were dropped or lost since")
        guessed = sorted(self._guessed.values(), key=_order)
        entries = heapq.merge(self._listed(run), guessed, key=_order)
        unmatched = set(self._only) - {ROOT}
        for entry in self._with_all_folders(entries):
            if self._is_wanted(entry.path) or any(is_within(p, entry.path) for p in self._only):
                contents.entries.append(entry)
                unmatched.discard(entry.path)
        if unmatched:
            raise FileNotFoundError(
                f"the archive has no {min(unmatched)} in that run; see lpx list"
            )
        if not (manifest.line_count or any(entry.path for entry in contents.entries)):
            raise FileNotFoundError(f"{self._archive} is no archive: it has no manifest or files")
        if not contents.entries:
            self._warn(None, "nothing is left of that run")
        return contents

    def _listed(self, run: int | None) -> Iterator[Entry]:
        for node in tree(self._manifest, run):
            entry, displaced = node.current, node.displaced
            self._contents.older_versions += sum(e is not entry for e in node.versions)
            if run in (None, self._manifest.last_run) and self._is_wanted(node.path):
                if displaced and run is None:
                    advice = f"lpx restore --run {displaced.run} gives it"
                    self._warn(node.path, f"something else has taken this file's place; {advice}")
                if entry and has_lost_successor(self._archive, self._manifest, entry):
                    problem = f"it may not be the latest: {LOST_SUCCESSOR}; {MEND_ADVICE}"
                    self._contents.failed.append((node.path, problem))
            if entry and node.path not in self._guessed:
                yield entry

    def _guess_unlisted(self) -> None:
        archive, manifest = self._archive, self._manifest
        places, litter, unreadable = find_unlisted(archive, manifest)
        self._contents.failed.extend(unreadable.items())
        if not places and manifest.paths:
            return
        guesser = Guesser(archive, manifest)
        if not manifest.paths:
            # Release 1.1 stored the source's own litter under its name.
            for place in litter:
                if split(place)[1].startswith(layout.COMPANION):
                    self._warn(place, "it is taken for a companion file of macOS, and left out")
                else:
                    places.append(place)
            for place, kind, status, _ in scan(archive):
                if kind == FOLDER and not layout.is_own(place):
                    path = guesser.folder(place)
                    self._guessed[path] = Entry(path, FOLDER).with_status(status)
        entries = []
        for place in places:
            try:
                if layout.is_own(place):
                    self._warn(place, "this older version is not in the manifest, and is left out")
                else:
                    entries.append(guesser.entry(place))
            except OSError as error:
                self._contents.failed.append((place, describe(error)))
        # A file that has kept its name has the first claim to it.
        for entry in sorted(entries, key=lambda e: (e.kind != COPIED, e.path != e.stored)):
            if not (self._add(entry) or self._add(guesser.entry(entry.stored, as_copy=True))):
                self._warn(entry.stored, "it is not in the manifest, and is left out")

    def _add(self, entry: Entry) -> bool:
        """False if its path is another's."""
        latest = self._manifest.latest(entry.path)
        if entry.path in self._guessed or not has_left_its_name(self._archive, latest):
            return False
        self._guessed[entry.path] = entry
        if self._manifest.paths and self._is_wanted(entry.path):
            self._warn(entry.path, "it is not in the manifest, and is restored as it was found")
        return True

    def _with_all_folders(self, entries: Iterable[Entry]) -> Iterator[Entry]:
        """Stands in for the folders whose own entries are lost or dropped."""
        previous, root = None, self._archive.stat()
        for entry in entries:
            for path in self._missing_folders(entry, previous):
                self._warn(path or ".", "this folder's entry was dropped or lost, as others may be")
                status = status_of(f"{self._archive}/{native(path)}")
                if status and is_real_folder(status):
                    yield Entry(path, FOLDER).with_status(status)
                else:
                    yield Entry(path, FOLDER).with_status(root)._replace(mode=0o700)
            yield entry
            previous = entry.path

    def _missing_folders(self, entry: Entry, previous: str | None) -> list[str]:
        """Those on the way to an entry that the previous one did not pass, outermost first."""
        missing: list[str] = []
        for folder in ancestors(entry.path):
            if previous is not None and is_within(previous, folder):
                break
            # Unless the archive bears them out, one forged line could stand for thousands.
            if len(missing) == _MOST_UNATTESTED_FOLDERS and not self._is_on_disk(entry):
                return []
            missing.append(folder)
        return missing[::-1]

    def _is_on_disk(self, entry: Entry) -> bool:
        is_as_deep = entry.stored.count("/") == entry.path.count("/")
        return is_as_deep and bool(status_of(f"{self._archive}/{native(split(entry.stored)[0])}"))


def _order(entry: Entry) -> str:
    return tree_order(entry.path)
