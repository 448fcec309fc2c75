"""One run of `lpx restore`: folders, then files, then links, and last the folders' own times.

Nothing is written through a link, whether it was there before or comes from the archive.
"""

import os
import stat
from collections import defaultdict
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

from pil_lossless.archive import names
from pil_lossless.archive.attributes import restore_attributes
from pil_lossless.archive.contents import read_contents
from pil_lossless.archive.entries import FOLDER, LINK, ROOT, Entry
from pil_lossless.archive.names import confined, native, status_of
from pil_lossless.archive.unpacking import Unpacked, UnpackJob, unpack
from pil_lossless.atomic import remove_leftovers, sync_folder
from pil_lossless.convert.name_folding import folded, folding_in
from pil_lossless.convert.workers import Failure, Workers
from pil_lossless.errors import describe

_LABEL = "restore-"


@dataclass
class Restored:
    files: dict[str, Unpacked] = field(default_factory=dict)
    links: list[str] = field(default_factory=list)
    folders: list[str] = field(default_factory=list)
    failed: list[tuple[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    older_versions: int = 0


def select(entries: dict[str, Entry], paths: list[str]) -> list[Entry]:
    """Those at and below the paths, and the folders on the way to them."""
    if unknown := [path for path in paths if path not in entries]:
        raise FileNotFoundError(f"the archive has no {unknown[0]}; see lpx list")
    wanted = set(paths or [ROOT])
    on_the_way = {folder for path in paths for folder in names.ancestors(path)}
    return [e for path, e in entries.items() if path in on_the_way or names.is_below(path, wanted)]


def restore_tree(
    archive: Path,
    destination: Path,
    workers: Workers,
    *,
    run: int | None = None,
    only: list[str] | None = None,
    force: bool = False,
    max_pixels: int | None = None,
) -> Restored:
    contents = read_contents(archive, run)
    entries = select(contents.entries, only or [])
    destination.mkdir(0o700, parents=True, exist_ok=True)
    done = Restored(
        failed=contents.failed, warnings=contents.warnings, older_versions=contents.older_versions
    )
    restorer = _Restorer(archive.absolute(), destination.resolve(), force, done)
    entries = restorer.make_folders(entries)
    restorer.unpack_files([entry for entry in entries if entry.is_file], workers, max_pixels)
    restorer.make_links([entry for entry in entries if entry.kind == LINK])
    restorer.finish_folders(entries)
    return done


@dataclass
class _Restorer:
    archive: Path
    root: Path
    force: bool
    done: Restored
    unlocked: set[str] = field(default_factory=set)  # read-only folders, made writable meanwhile

    def _clashes(self, entries: list[Entry]) -> dict[str, str]:
        """For each path that this file system would take for an earlier one, that one."""
        if len({folded(entry.path) for entry in entries}) == len(entries):
            return {}
        fold = folding_in(self.root)
        first: dict[str, Entry] = {}
        rivals = ((entry, first.setdefault(fold(entry.path), entry)) for entry in entries)
        # Two folders can share one name.
        return {e.path: r.path for e, r in rivals if r is not e and {e.kind, r.kind} != {FOLDER}}

    def make_folders(self, entries: list[Entry]) -> list[Entry]:
        """Returns the entries that have a place to go."""
        clashes = self._clashes(entries)
        ready: dict[str, Entry] = {}
        for entry in entries:
            folder = names.split(entry.path)[0]
            try:
                if entry.path != ROOT and folder not in ready:
                    raise OSError("its folder could not be restored")
                if entry.path in clashes:
                    raise OSError(
                        f"this file system takes its name for {clashes[entry.path]}; "
                        "restore it to another folder with --only"
                    )
                if entry.kind == FOLDER:
                    self._make_folder(confined(self.root, entry.path), entry)
                ready[entry.path] = entry
            except (OSError, UnicodeError) as error:
                self.done.failed.append((entry.path, describe(error)))
        return list(ready.values())

    def _make_folder(self, place: Path, entry: Entry) -> None:
        status = status_of(place)
        if status is None:
            place.mkdir(0o700)  # private, until it gets its own permissions
        elif not names.is_real_folder(status):
            kind = "a link" if names.is_link(status) else "a file"
            raise FileExistsError(f"{place} is {kind}, not a folder; move it away")
        elif place.samefile(self.archive):
            raise FileExistsError(f"{place} is the archive itself")
        else:
            if not (status.st_mode | entry.mode) & stat.S_IWUSR:  # as an earlier restore left it
                place.chmod(status.st_mode | stat.S_IWUSR)
                self.unlocked.add(entry.path)
            remove_leftovers(place, _LABEL)  # of a run that was killed

    def unpack_files(self, entries: list[Entry], workers: Workers, max_pixels: int | None) -> None:
        label = f"{_LABEL}{os.urandom(4).hex()}"
        common = self.archive, self.root, self.force, workers.threads_each(len(entries))
        jobs = [UnpackJob(entry, *common, max_pixels, label) for entry in entries]
        try:
            with closing(workers.run(unpack, jobs, "restoring")) as results:
                for job, result in results:
                    if isinstance(result, Failure):
                        self.done.failed.append((job.entry.path, result.error))
                    else:
                        self.done.files[job.entry.path] = result
                        self._warn(job.entry, result.warnings)
        finally:
            unfinished = (entry for entry in entries if entry.path not in self.done.files)
            for folder in {names.split(entry.path)[0] for entry in unfinished}:
                remove_leftovers(confined(self.root, folder), label)

    def make_links(self, entries: list[Entry]) -> None:
        for entry in entries:
            try:
                self._make_link(confined(self.root, entry.path), entry)
                self.done.links.append(entry.path)
            except (OSError, ValueError) as error:
                self.done.failed.append((entry.path, describe(error)))

    def _make_link(self, place: Path, entry: Entry) -> None:
        target = native(entry.target)
        if place.is_symlink() and os.readlink(place) == target:
            return
        if status := status_of(place):
            if names.is_real_folder(status):
                raise IsADirectoryError(f"{place} is a folder")
            if not self.force:
                raise FileExistsError(f"{place} exists and differs; use --force to overwrite it")
            place.unlink()
        os.symlink(target, place)
        restore_attributes(place, entry)

    def finish_folders(self, entries: list[Entry]) -> None:
        """A folder that also holds other things is not ours to change, unless forced."""
        children = defaultdict(set)
        for folder, name in (names.split(entry.path) for entry in entries):
            children[folder].add(folded(name))
        for entry in reversed([entry for entry in entries if entry.kind == FOLDER]):
            self.done.folders += [entry.path] * (entry.path != ROOT)
            with suppress(OSError):
                place = confined(self.root, entry.path)
                sync_folder(place)
                if entry.path in self.unlocked:
                    place.chmod(place.stat().st_mode & ~stat.S_IWUSR)
                held = {folded(names.portable(name)) for name in os.listdir(place)}
                is_ours = held <= children[entry.path] or (self.force and entry.path != ROOT)
                if is_ours and not place.is_symlink():
                    self._warn(entry, restore_attributes(place, entry))

    def _warn(self, entry: Entry, warnings: list[str]) -> None:
        self.done.warnings += [f"{entry.path or '.'}: {warning}" for warning in warnings]
