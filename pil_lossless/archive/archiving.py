"""One run of `lpx archive`: finds what is new or changed, packs it, and enters it."""

import os
import time
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from pil_lossless.archive import layout, scanning
from pil_lossless.archive.attributes import unkept_attributes
from pil_lossless.archive.dropping import plan_drops
from pil_lossless.archive.entries import FOLDER, LINK, ROOT, Entry
from pil_lossless.archive.log import Log, open_copy_of_log
from pil_lossless.archive.mending import enter_unlisted_files
from pil_lossless.archive.names import ancestors, native, portable, status_of
from pil_lossless.archive.packing import Packed, PackJob, PackSettings, pack, predict
from pil_lossless.archive.scanning import Found, scan
from pil_lossless.archive.spool import Spool
from pil_lossless.archive.store import Store, open_store
from pil_lossless.archive.tree import tree
from pil_lossless.convert.workers import Failure, Workers
from pil_lossless.errors import describe

Pack = Callable[[PackSettings, PackJob], Packed]

# Each commit waits for the disk, so quick files share one. A kill loses this much work.
_SECONDS_BETWEEN_COMMITS, _LARGEST_COMMIT = 0.5, 1000
_LARGEST_QUICK_FILE = 1 << 22
_NO_LOCKS = "its drive has no locks; make sure that no other lpx archive writes to it meanwhile"
_UNMOUNTED = (
    "the drive that was mounted here is not mounted now, so nothing below it counts as missing. "
    "If it is gone for good, add --force"
)


@dataclass(frozen=True)
class Choices:
    options: dict[str, Any] = field(default_factory=dict)  # the keywords of `encode`
    max_pixels: int | None = None
    exclude: Sequence[str] = ()
    plain_copies: bool = False
    recheck: bool = False
    drop_older: bool = False
    drop_missing: bool = False
    force: bool = False
    dry_run: bool = False


@dataclass
class Archived:
    """What a run did. The paths of `failed`, `skipped` and `excluded` are not archived."""

    run: int = 0
    stored: Spool[Packed] = field(default_factory=Spool)
    #: Those of `stored` whose older version is kept.
    changed: Spool[str] = field(default_factory=Spool)
    failed: dict[str, str] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    excluded: Spool[str] = field(default_factory=Spool)
    warnings: Spool[tuple[str, str]] = field(default_factory=Spool)
    #: The files, links, folders and bytes of the source that this run or an earlier one took.
    totals: Counter[str] = field(default_factory=Counter)
    not_identical: Spool[str] = field(default_factory=Spool)
    only_in_archive: Spool[str] = field(default_factory=Spool)
    displaced: Spool[Entry] = field(default_factory=Spool)
    dropped: Spool[Entry] = field(default_factory=Spool)
    #: Why a drop that was asked for did not happen.
    drop_refusal: str = ""
    recovered: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)  # that the manifest had
    is_mended: bool = False


def _is_users_file(found: Found) -> bool:
    return found.kind == scanning.FILE and not layout.is_litter(found.path)


def _no_files_error(source: Path) -> OSError:
    return OSError(
        f"{source} holds no files, so --drop-missing would empty the archive. "
        "Is its drive mounted? If you mean it, add --force"
    )


def archive_tree(source: Path, archive: Path, choices: Choices, workers: Workers) -> Archived:
    source, archive = source.absolute(), archive.absolute()
    needs_files = choices.drop_missing and not choices.force
    if needs_files and not any(map(_is_users_file, scan(source, archive, choices.exclude))):
        raise _no_files_error(source)
    if choices.dry_run:
        with open_copy_of_log(archive, choices.exclude) as log:
            run = _Run(source, log, choices)
            run.take_source(predict, workers)
            run.drop_what_was_asked()
            return run.report()
    with open_store(archive, source, choices.exclude) as store:
        run = _Run(source, store, choices)
        if not store.is_locked:
            run.done.warnings.append((str(archive), _NO_LOCKS))
        _recover(store, choices, run.done)
        run.take_source(pack, workers)
        run.drop_what_was_asked()
        run.done.is_mended = choices.recheck and bool(run.done.damage) and not store.failed
        if run.done.is_mended:
            store.mark_incomplete(store.run)
        if run.done.is_mended or (store.manifest.has_drops and not store.manifest.damage):
            store.compact()
        run.finish(store)
        return run.report()


def _recover(store: Store, choices: Choices, done: Archived) -> None:
    """Looks through the archive's own folder, if there is reason to."""
    has_reason = choices.recheck or store.was_interrupted or store.manifest.damage
    if has_reason and not store.failed:
        done.recovered = enter_unlisted_files(
            store, choices.max_pixels, all_of_them=choices.recheck
        )
    if choices.recheck:
        store.settle(list(store.manifest.paths))


class _Run:
    def __init__(self, source: Path, log: Log, choices: Choices) -> None:
        self._source, self._log, self._choices = source, log, choices
        self.done = Archived(damage=log.manifest.damage)
        #: The archive's paths that the source is known not to have.
        self._gone: set[str] = set()
        #: Those at and below which it was not looked at.
        self._unknown: set[str] = set()
        self._has_files = False
        self._waiting: list[Packed] = []

    def take_source(self, work: Pack, workers: Workers) -> None:
        choices, log = self._choices, self._log
        self._gone = set(log.manifest.paths)
        jobs = Spool[PackJob]()
        for found in scan(self._source, log.root, choices.exclude):
            self._gone.discard(found.path)
            self._has_files |= _is_users_file(found)
            if found.kind == scanning.FILE:
                jobs.extend(self._jobs_for(found))
            else:
                self._take_other(found)
        self._commit()
        self._gone = {path for path in self._gone if not self._is_unknown(path)}
        options = {"threads": workers.threads_each(len(jobs)), **choices.options}
        settings = PackSettings(
            self._source, log.root, log.run, options, choices.max_pixels, choices.plain_copies
        )
        self._take_files(partial(work, settings), jobs, workers)
        log.note_exclusions()
        self.done.failed |= log.refused | log.failed

    def _is_unknown(self, path: str) -> bool:
        unknown = self._unknown
        return bool(unknown) and (path in unknown or not unknown.isdisjoint(ancestors(path)))

    def _warn(self, path: str, warnings: Sequence[str]) -> None:
        self.done.warnings.extend((path or ".", warning) for warning in warnings)

    def _take_folder(self, path: str, place: Path, status: os.stat_result) -> None:
        is_mounted = path != ROOT and os.path.ismount(place)
        earlier = self._log.manifest.latest(path)
        has_lost_drive = earlier and earlier.mount_point and not is_mounted
        if has_lost_drive and not (self._choices.force or any(map(_is_users_file, scan(place)))):
            self._warn(path, [_UNMOUNTED])
            self._unknown.add(path)
        else:
            self._warn(path, unkept_attributes(place))
            self._enter(Packed(Entry(path, FOLDER, mount_point=is_mounted).with_status(status)))

    def _take_other(self, found: Found) -> None:
        path, kind, status, detail = found
        place, done = self._source / native(path), self.done
        if kind == FOLDER:
            self._take_folder(path, place, status)
            return
        if kind == LINK:
            try:
                target = portable(os.readlink(place))
                self._enter(Packed(Entry(path, LINK, target=target).with_status(status)))
                return
            except OSError as error:
                done.failed[path] = describe(error)
        elif kind == scanning.SPECIAL:
            done.skipped[path] = detail
        elif kind == scanning.EXCLUDED:
            done.excluded.append(path)
        elif kind == scanning.ARCHIVE:
            self._warn(path, [scanning.ARCHIVE_INSIDE])
        else:
            done.failed[path] = detail
        if path in self._log.manifest.paths or kind != scanning.EXCLUDED or place.is_dir():
            self._unknown.add(path)

    def _jobs_for(self, found: Found) -> list[PackJob]:
        """No job if the file looks as it did when it was stored."""
        latest = self._log.manifest.latest(found.path)
        entry = latest if latest and self._is_usable(latest) else None
        looks_same = entry and (entry, entry.size) == (
            entry.with_status(found.status),
            found.status.st_size,
        )
        if looks_same and not self._choices.recheck:
            self._warn(found.path, unkept_attributes(f"{self._source}/{native(found.path)}"))
            return []
        return [PackJob(found.path, entry, latest is not None)]

    def _is_usable(self, entry: Entry) -> bool:
        """False if the file must be stored anew whatever it holds."""
        place = entry.is_file and entry.identical and layout.locate(self._log.root, entry)
        if not place or place == layout.retired_place(entry):
            return False
        status = status_of(f"{self._log.root}/{native(place)}")
        return status is not None and status.st_size == entry.stored_size

    def _take_files(
        self, work: Callable[[PackJob], Packed], jobs: Spool[PackJob], workers: Workers
    ) -> None:
        due = 0.0
        with closing(_pack_all(work, jobs, workers)) as results:
            for job, result in results:
                if isinstance(result, Failure):
                    self.done.failed[job.path] = result.error
                    continue
                self._warn(job.path, result.warnings)
                self._enter(result)
                if time.monotonic() >= due or result.entry.size > _LARGEST_QUICK_FILE:
                    self._commit()
                    due = time.monotonic() + _SECONDS_BETWEEN_COMMITS
        self._commit()

    def _enter(self, packed: Packed) -> None:
        """Adds an entry to the next commit, unless the manifest says the same already."""
        entry, earlier = packed.entry, self._log.manifest.latest(packed.entry.path)
        if earlier and entry.is_file and not entry.stored:
            if earlier.is_file and not earlier.has_content_of(entry):
                self.done.changed.append(entry.path)
        elif earlier and earlier == entry._replace(run=earlier.run, stored=earlier.stored):
            return
        self._waiting.append(packed)
        if len(self._waiting) >= _LARGEST_COMMIT:
            self._commit()

    def _commit(self) -> None:
        waiting, self._waiting = self._waiting, []
        new = {p.entry.path: p for p in waiting if p.entry.is_file and not p.entry.stored}
        for entry in self._log.commit([packed.entry for packed in waiting]):
            if entry.path in new and entry.path not in self._log.failed:
                self.done.stored.append(new[entry.path]._replace(entry=entry))

    def _is_missing(self, path: str) -> bool:
        """A file that a link in the source still leads to may be the archive's own copy."""
        choices, source = self._choices, self._source
        if not choices.drop_missing or self._is_unknown(path):
            return False
        on_the_way = (source / native(each) for each in (path, *ancestors(path)) if each != ROOT)
        is_reached = os.path.exists(source / native(path)) and any(map(os.path.islink, on_the_way))
        return choices.force or not is_reached

    def drop_what_was_asked(self) -> None:
        choices, done = self._choices, self.done
        if not (choices.drop_older or choices.drop_missing):
            return
        if choices.drop_missing and not (self._has_files or choices.force):
            done.drop_refusal = describe(_no_files_error(self._source))
        elif done.damage or done.recovered:
            done.drop_refusal = (
                "the manifest needed mending; see what lpx list gives, and try again"
            )
        if done.drop_refusal:
            return
        drops = plan_drops(
            self._log, older=choices.drop_older, is_missing=self._is_missing, gone=self._gone
        )
        for path in drops.damaged:
            done.failed.setdefault(path, "its stored file is damaged; try --recheck")
        if done.failed:
            done.drop_refusal = "some files failed"
        elif drops.cuts:
            self._log.drop(drops.cuts, drops.incomplete_before)
            done.dropped.extend(e for e in drops.files if e.path not in self._log.failed)

    def finish(self, store: Store) -> None:
        store.end_run()
        self.done.failed |= store.failed
        self.done.is_mended &= not store.manifest.damage

    def report(self) -> Archived:
        done, manifest = self.done, self._log.manifest
        done.run, done.totals["manifest_bytes"] = manifest.last_run, manifest.size
        for node in tree(manifest):
            entry = node.current
            if node.displaced:
                done.displaced.append(node.displaced)
            if not entry or node.path in done.failed or self._is_unknown(node.path):
                continue
            if node.path in self._gone:
                done.only_in_archive.extend([node.path] * (entry.kind != FOLDER))
            elif entry.is_file:
                done.totals.update(files=1, source_bytes=entry.size, stored_bytes=entry.stored_size)
            elif node.path != ROOT:
                done.totals[entry.kind] += 1
            if not entry.identical:
                done.not_identical.append(node.path)
        return done


def _pack_all(
    work: Callable[[PackJob], Packed], jobs: Spool[PackJob], workers: Workers
) -> Generator[tuple[PackJob, Packed | Failure], None, None]:
    """A file that kills its worker is tried again, as a plain copy."""
    again = []
    with closing(workers.run(work, jobs, "archiving")) as results:
        for job, result in results:
            if isinstance(result, Failure) and result.worker_died:
                again.append(job._replace(must_copy=result.error))
            else:
                yield job, result
    yield from workers.run(work, again, "copying")
