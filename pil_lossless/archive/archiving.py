"""One run of `lpx archive`: finds what is new or changed, packs it, and enters it."""

import dataclasses
import os
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from pil_lossless.archive.entries import FOLDER, LINK, Entry
from pil_lossless.archive.layout import find_stored
from pil_lossless.archive.names import is_below, native, portable
from pil_lossless.archive.packing import Packed, PackJob, is_whole, pack
from pil_lossless.archive.scanning import Scan, scan
from pil_lossless.archive.store import Store, open_store
from pil_lossless.convert.workers import Failure, Workers
from pil_lossless.errors import describe

# Each commit waits for the disk, so quick files share one. A kill loses this much work.
_SECONDS_BETWEEN_COMMITS = 0.5
_LARGEST_QUICK_FILE = 1 << 22


@dataclass(frozen=True)
class Choices:
    options: dict[str, Any] = field(default_factory=dict)  # the keywords of `encode`
    max_pixels: int | None = None
    identical: bool = False
    recheck: bool = False
    drop_older: bool = False
    drop_missing: bool = False


@dataclass
class Archived:
    """What a run did. The paths of `failed` and `skipped` are not in the archive as they are."""

    run: int = 0
    packed: dict[str, Packed] = field(default_factory=dict)
    #: Those of `packed` whose older version is kept.
    changed: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    #: The entries for all that the source has, from this run or an earlier one.
    held: list[Entry] = field(default_factory=list)
    only_in_archive: list[str] = field(default_factory=list)
    dropped: list[Entry] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)  # to the manifest


def archive_tree(source: Path, archive: Path, choices: Choices, workers: Workers) -> Archived:
    source, archive = source.absolute(), archive.absolute()
    found = scan(source, leave_out=archive)
    with open_store(archive, found.paths()) as store:
        run = _Run(source, found, store, choices)
        run.enter_folders_and_links()
        run.enter_files(workers)
        store.finish()
        run.drop_what_was_asked()
        return run.report()


class _Run:
    def __init__(self, source: Path, found: Scan, store: Store, choices: Choices) -> None:
        self._source, self._found, self._store, self._choices = source, found, store, choices
        self._done = Archived(
            failed=dict(found.unreadable), skipped=found.special, damage=store.manifest.damage
        )

    def enter_folders_and_links(self) -> None:
        entries = [Entry(path, FOLDER).with_status(s) for path, s in self._found.folders.items()]
        for path, status in self._found.links.items():
            try:
                target = portable(os.readlink(self._source / native(path)))
                entries.append(Entry(path, LINK, target=target).with_status(status))
            except OSError as error:
                self._done.failed[path] = describe(error)
        self._commit(entries)

    def enter_files(self, workers: Workers) -> None:
        waiting: list[Entry] = []
        due = 0.0
        with closing(_pack_all(self._jobs(workers), workers)) as results:
            for job, result in results:
                if isinstance(result, Failure):
                    self._done.failed[job.path] = result.error
                    continue
                if not result.entry.stored:
                    self._done.packed[job.path] = result
                waiting.append(result.entry)
                if time.monotonic() >= due or result.entry.size > _LARGEST_QUICK_FILE:
                    self._commit(waiting)
                    waiting, due = [], time.monotonic() + _SECONDS_BETWEEN_COMMITS
        self._commit(waiting)

    def _commit(self, entries: list[Entry]) -> None:
        errors = self._store.commit([entry for entry in entries if self._is_news(entry)])
        self._done.failed |= errors
        for path in errors:
            self._done.packed.pop(path, None)

    def _is_news(self, entry: Entry) -> bool:
        earlier = self._store.manifest.latest(entry.path)
        if earlier is None or (entry.is_file and not entry.stored):
            return True
        return earlier != dataclasses.replace(entry, run=earlier.run, stored=earlier.stored)

    def _usable_entry(self, path: str) -> Entry | None:
        """The path's entry, unless the file must be stored anew whatever it holds."""
        entry = self._store.manifest.latest(path)
        if entry is None or not entry.is_file or (self._choices.identical and not entry.identical):
            return None
        try:
            size = find_stored(self._store.root, entry).stat().st_size
        except OSError:
            return None
        return entry if size == entry.stored_size else None

    def _jobs(self, workers: Workers) -> list[PackJob]:
        choices, store = self._choices, self._store
        due = {}
        for path, status in sorted(self._found.files.items()):
            entry = self._usable_entry(path)
            looks_same = entry and (entry, entry.size) == (
                entry.with_status(status),
                status.st_size,
            )
            if choices.recheck or not looks_same:
                due[path] = entry
        options = {"threads": workers.threads_each(len(due)), **choices.options}
        common = options, choices.identical, choices.max_pixels
        return [
            PackJob(path, self._source / native(path), store.root, store.incoming(path), e, *common)
            for path, e in due.items()
        ]

    def _paths_gone(self) -> set[str]:
        """Those that the source is known not to have."""
        gone = self._store.manifest.history.keys() - self._found.paths()
        unknown = set(self._found.unreadable)
        return {path for path in gone if not is_below(path, unknown)}

    def _check_successors(self) -> None:
        """An older version must not go if the one that replaced it has rotted."""
        tree = self._store.manifest.tree()
        for path in {entry.path for entry in self._store.manifest.older_versions()} & tree.keys():
            if tree[path].is_file and not is_whole(self._store.root, tree[path]):
                self._done.failed.setdefault(path, "its stored file is damaged; try --recheck")

    def drop_what_was_asked(self) -> None:
        choices, manifest = self._choices, self._store.manifest
        if choices.drop_older:
            self._check_successors()
        if self._done.failed or manifest.damage or not (choices.drop_older or choices.drop_missing):
            return
        gone = self._paths_gone() if choices.drop_missing else set()
        everything = [entry for entries in manifest.history.values() for entry in entries]
        wanted = manifest.tree().values() if choices.drop_older else everything
        kept = sorted((e for e in wanted if e.path not in gone), key=lambda e: (e.run, e.path))
        if len(kept) < len(everything):
            still_stored = {(entry.path, entry.stored_in) for entry in kept}
            versions = manifest.versions()
            self._store.keep_only(kept)
            self._done.dropped = [e for e in versions if (e.path, e.stored_in) not in still_stored]

    def report(self) -> Archived:
        done, manifest = self._done, self._store.manifest
        tree, gone = manifest.tree(), self._paths_gone()
        done.run = manifest.last_run
        done.packed = {
            path: dataclasses.replace(packed, entry=manifest.history[path][-1])
            for path, packed in sorted(done.packed.items())
        }
        done.changed = [
            path
            for path in done.packed
            for before, entry in pairwise(manifest.history[path][-2:])
            if before.is_file and not before.has_content_of(entry)
        ]
        present = self._found.paths() - done.failed.keys()
        done.held = [entry for path, entry in tree.items() if path in present]
        done.only_in_archive = [
            p for p, entry in tree.items() if p in gone and entry.kind != FOLDER
        ]
        return done


def _pack_all(
    jobs: list[PackJob], workers: Workers
) -> Generator[tuple[PackJob, Packed | Failure], None, None]:
    """A file that kills its worker is tried again, as a plain copy."""
    again = []
    with closing(workers.run(pack, jobs, "archiving")) as results:
        for job, result in results:
            if isinstance(result, Failure) and result.worker_died:
                again.append(dataclasses.replace(job, must_copy=result.error))
            else:
                yield job, result
    yield from workers.run(pack, again, "copying")
