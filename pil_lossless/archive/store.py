"""An archive that is open for writing: the manifest is a log, and the folder follows it.

Every change is first appended to the manifest and synced. Then `settle` moves and deletes the files
of that path until they are as the log says. It can be repeated from any point, so the next run
finishes an interrupted one by settling the paths that it named. Meanwhile, `layout.locate` finds
each file wherever it has got to.
"""

import filecmp
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pil_lossless.archive import layout, locking
from pil_lossless.archive.attributes import mirror_file, mirror_folder
from pil_lossless.archive.entries import FOLDER, LINK, ROOT, Entry
from pil_lossless.archive.log import Log, check_is_archive, run_record
from pil_lossless.archive.manifest import VERSION, Manifest, Record, pack_line
from pil_lossless.archive.names import ancestors, confined, native, split, status_of, tree_order
from pil_lossless.archive.stored_names import TRIAL_FOLDER, StoredNames
from pil_lossless.archive.tree import tree
from pil_lossless.atomic import set_access, sync_descriptor, sync_folder
from pil_lossless.convert.name_folding import folded
from pil_lossless.errors import describe


@contextmanager
def open_store(root: Path, source: Path, exclude: Sequence[str] = ()) -> Iterator["Store"]:
    check_is_archive(root)
    new_folders = [folder for folder in (root, *root.parents) if not folder.exists()]
    root.mkdir(parents=True, exist_ok=True)
    for folder in new_folders:
        sync_folder(folder.parent)
    with ExitStack() as files:
        file = files.enter_context((root / layout.MANIFEST).open("a+b"))
        is_locked = locking.lock(file)
        locking.check_undisturbed(file, root / layout.MANIFEST, os.fstat(file.fileno()).st_size)
        store = Store(root, Manifest(file), exclude, source, files)
        store.is_locked = is_locked
        try:
            store.resume()
            yield store
        except BaseException:
            with suppress(OSError):  # the first error is the one to report
                store.clear_incoming()
            raise
        store.clear_incoming()


class Store(Log):
    is_locked = True

    def __init__(
        self, root: Path, manifest: Manifest, exclude: Sequence[str], source: Path, files: ExitStack
    ) -> None:
        super().__init__(root, manifest, exclude)
        self._files = files
        self._names = StoredNames(root, manifest, source)
        self._changed_folders = {root}
        #: Whether an earlier run was interrupted, or the lines of one are lost.
        self.was_interrupted = self.run > manifest.last_run + 1 or not manifest.is_finished

    def resume(self) -> None:
        """Finishes what earlier runs began."""
        if paths := self.manifest.unfinished_paths():
            sync_descriptor(self.manifest.file.fileno())  # their writer may not have got to it
            self.settle(paths)
        self.clear_incoming()
        (self.root / TRIAL_FOLDER).mkdir(parents=True)

    def clear_incoming(self) -> None:
        """Removes the files that were written but never entered."""
        folder = self.root / layout.INCOMING
        if not os.path.lexists(folder):
            return
        if folder.is_symlink():
            raise OSError(f"{folder} is a link")
        self._check_undisturbed()
        shutil.rmtree(self.root / TRIAL_FOLDER, ignore_errors=True)
        places = {f"{layout.INCOMING}/{name}" for name in os.listdir(folder)}
        for path in self.manifest.paths if places else ():
            places -= {layout.incoming_place(path, e.stored_in) for e in self.manifest.logged(path)}
        for place in places:
            (self.root / place).unlink(missing_ok=True)
        with suppress(OSError):  # it stays while a file in it cannot be moved
            folder.rmdir()

    # The log

    def commit(self, entries: list[Entry]) -> list[Entry]:
        """A file without a `stored` name is new, and waits at its incoming place."""
        # A path's last change must have been carried out before it gets another.
        added = super().commit([entry for entry in entries if entry.path not in self.failed])
        self.settle([entry.path for entry in added])
        return added

    def _with_names(self, entries: list[Entry]) -> Iterator[Entry]:
        for entry in entries:
            if entry.stored or entry.kind == LINK:
                yield entry
                continue
            if entry.is_file:
                entry = entry._replace(stored_in=self.run)
                self._changed_folders.add(self.root / layout.INCOMING)
            try:
                yield self._names.choose(entry, self.manifest.latest(entry.path))
            except OSError as error:
                self.refused[entry.path] = describe(error)

    def adopt(self, entry: Entry) -> None:
        """Enters a file that is in its place already, under the run that the entry gives."""
        if self.manifest.incomplete_before < self.run:
            self.mark_incomplete(self.run)
        self._begin_and_append([entry.to_record()])
        if entry.run == self.run:
            self._names.claim(entry)

    def drop(self, drops: Iterable[tuple[str, int]], incomplete_before: int) -> None:
        super().drop(drops, incomplete_before)
        self.settle([path for path, _ in drops])

    def _append(self, records: Iterable[Record]) -> None:
        """What the new lines rely on reaches the drive before they do."""
        self._sync_folders()
        self._check_undisturbed()
        super()._append(records)
        sync_descriptor(self.manifest.file.fileno())

    def _check_undisturbed(self) -> None:
        manifest = self.manifest
        locking.check_undisturbed(manifest.file, self.root / layout.MANIFEST, manifest.size)

    def end_run(self) -> None:
        """Says that the folder is as the log says, if it is."""
        if not (self.manifest.is_finished or self.failed):
            self._append([{"lines": self.manifest.line_count}])
        self._sync_folders()
        self.run = max(self.run, self.manifest.last_run + 1)

    def compact(self) -> None:
        """Rewrites the manifest without its dropped entries and damaged lines."""
        # A file that only those lines know of must be gone before they are.
        self.settle([path for path in self.manifest.paths if self._has_unwanted_files(path)])
        if self.failed:
            return
        self._sync_folders()
        path, draft = self.root / layout.MANIFEST, self.root / layout.INCOMING / layout.MANIFEST
        status = path.stat()
        file = self._files.enter_context(draft.open("a+b"))
        set_access(draft, status.st_mode & 0o777, status.st_gid)
        count = sum(bool(file.write(pack_line(record))) for record in self._live_records())
        file.write(pack_line({"lines": count}))
        file.flush()
        sync_descriptor(file.fileno())
        self._check_undisturbed()
        if os.name == "nt":  # which can neither rename nor replace an open file
            self._files.close()
            draft.replace(path)
            locking.lock(file := self._files.enter_context(path.open("a+b")))
        else:
            locking.lock(file)
            draft.replace(path)
        self.manifest = Manifest(file)
        sync_folder(self.root)

    def _live_records(self) -> Iterator[Record]:
        manifest = self.manifest
        yield {"lpx_archive": VERSION}
        for run, began in manifest.runs.items():
            yield run_record(run, began, manifest.exclude if run == manifest.last_run else ())
        if manifest.incomplete_before:
            yield {"incomplete_before": manifest.incomplete_before}
        yield from (entry.to_record() for node in tree(manifest) for entry in node.history)

    def _has_unwanted_files(self, path: str) -> bool:
        wanted = {entry.stored_in for entry in self.manifest.history(path)}
        return any(e.is_file and e.stored_in not in wanted for e in self.manifest.logged(path))

    # The folder

    def settle(self, paths: list[str]) -> None:
        """Makes the files of these paths what the log says. Failures go to `failed`."""
        paths = sorted(paths, key=tree_order)
        self._for_each(reversed(paths), self._clear_away)
        self._sync_folders()  # a name is given again only once its last file has safely left
        self._for_each(paths, self._put_in_place)

    def _for_each(self, paths: Iterable[str], act: Callable[[str], None]) -> None:
        for path in paths:
            try:
                if path not in self.failed:
                    act(path)
            except OSError as error:
                self.failed[path] = describe(error)

    def _clear_away(self, path: str) -> None:
        """Retires a path's older versions, and deletes what was dropped or stored anew."""
        logged, history = self.manifest.logged(path), self.manifest.history(path)
        if len(logged) == len(history) == 1:
            return
        wanted = {entry.stored_in: entry for entry in history if entry.is_file}
        current = history[-1].stored_in if history and history[-1].is_file else None
        for entry, place in self._stored_files(logged):
            if entry.stored_in == current:
                continue
            # A copy that was stored anew stays unless the new one is whole.
            twins = (other for other in wanted.values() if other.has_content_of(entry))
            if entry.stored_in not in wanted and all(layout.is_whole(self.root, t) for t in twins):
                self.delete(place)
            else:
                self._retire(entry, place)
        folders = {entry.stored for entry in logged if entry.kind == FOLDER} - {ROOT}
        for stored in folders - {entry.stored for entry in history if entry.kind == FOLDER}:
            self._remove_if_empty(stored)

    def _stored_files(self, logged: list[Entry]) -> Iterator[tuple[Entry, str]]:
        """Each file that these entries of one path still have, with its place, newest first."""
        files = {entry.stored_in: entry for entry in logged if entry.is_file}
        # Only these can be at their names still, if no line is lost.
        recent = {entry.stored_in for entry in logged[-2:] if not self.manifest.damage}
        given_again = set()
        for entry in reversed(files.values()):
            place = layout.locate(self.root, entry)
            # If an older file is gone, the one that now has its name must not be taken for it.
            is_another_file = place == entry.stored and (
                folded(entry.stored) in given_again
                or not self._names.may_have(entry.path, entry.stored)
                or not (entry.stored_in in recent or layout.is_whole(self.root, entry))
            )
            if place != layout.incoming_place(entry.path, entry.stored_in):
                given_again.add(folded(entry.stored))
            if place and not is_another_file:
                yield entry, place

    def _retire(self, entry: Entry, place: str) -> None:
        # Release 1.1 chose names that leave no room for the longer path. Such a file stays.
        if place == layout.retired_place(entry) or not self._names.fits(entry):
            return
        for folder in reversed([*ancestors(entry.stored)]):
            copy = self._make_folder(f"{layout.VERSIONS}/{entry.stored_in}/{folder}".rstrip("/"))
            if status := status_of(self.root / native(folder)):
                mirror_folder(copy, status.st_mode, status.st_gid)
        self.move(place, layout.retired_place(entry))

    def _put_in_place(self, path: str) -> None:
        entry = self.manifest.latest(path)
        if entry is None or entry.kind == LINK:
            return
        if entry.kind == FOLDER:
            mirror_folder(self._make_folder(entry.stored), entry.mode, entry.gid)
        elif place := layout.locate(self.root, entry):
            mirror_file(self.root / native(place), entry)
            if place == layout.incoming_place(path, entry.stored_in):
                self.move(place, entry.stored)

    def move(self, place: str, new_place: str) -> None:
        """Never overwrites other content."""
        self._make_folder(split(new_place)[0])
        file, target = self.root / native(place), self.root / native(new_place)
        # A cluster may deliver a file twice.
        if os.path.lexists(target) and not filecmp.cmp(file, target, shallow=False):
            raise FileExistsError(f"{target} is in the way; move it out of the archive")
        file.replace(target)
        self._changed_folders |= {file.parent, target.parent}
        self._prune(place)

    def _make_folder(self, place: str) -> Path:
        folder = confined(self.root, place)
        if place and folder.is_symlink():
            raise OSError(f"{folder} is a link")
        if not folder.is_dir():
            self._changed_folders.add(self._make_folder(split(place)[0]))
            folder.mkdir()
        return folder

    def delete(self, place: str) -> None:
        file = self.root / native(place)
        file.unlink()
        self._changed_folders.add(file.parent)
        self._prune(place)

    def _prune(self, place: str) -> None:
        """Removes the folders of older versions that a file has left empty."""
        for folder in ancestors(place) if place.startswith(f"{layout.VERSIONS}/") else ():
            if folder == ROOT or not self._remove_if_empty(folder):
                return

    def _remove_if_empty(self, place: str) -> bool:
        try:
            (folder := confined(self.root, place)).rmdir()
        except OSError:
            return False
        self._changed_folders.discard(folder)
        self._changed_folders.add(folder.parent)
        return True

    def _sync_folders(self) -> None:
        while self._changed_folders:
            sync_folder(self._changed_folders.pop())
