"""An archive that is open for writing.

A file goes in by three steps: its earlier version moves to the versions' folder, its entry is
added to the manifest, and it moves from the incoming folder to its name. `layout.find_stored` looks
in all three places, so the archive is whole wherever a run is killed.
"""

import contextlib
import dataclasses
import errno
import filecmp
import os
import shutil
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

from pil_lossless.archive import layout
from pil_lossless.archive.attributes import mirror_attributes
from pil_lossless.archive.entries import FOLDER, Entry
from pil_lossless.archive.manifest import VERSION, Manifest, pack_line
from pil_lossless.archive.names import ancestors, confined, native, split
from pil_lossless.archive.scanning import scan
from pil_lossless.atomic import sync_file, sync_folder
from pil_lossless.errors import describe

_HEADER = {"lpx_archive": VERSION}
_TRIAL_FOLDER = f"{layout.INCOMING}/trial"


def _lock(file: IO[bytes]) -> None:
    """The system lets go of it when the process ends, in whatever way."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(2**31 - 2)  # Windows keeps even readers from the locked byte
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # otherwise there are no locks here
            raise OSError("another lpx archive is writing to this archive") from None


def _check_is_archive_or_empty(root: Path) -> None:
    manifest = root / layout.MANIFEST
    if manifest.is_symlink() or (manifest.exists() and not manifest.is_file()):
        raise OSError(f"{manifest} is not a regular file")
    if manifest.exists() and manifest.stat().st_size:
        return
    if any(not layout.is_litter(path) for path in scan(root).files.keys() - {layout.MANIFEST}):
        raise OSError(
            f"{root} holds files but no manifest; choose a new or empty folder. If it is an "
            "archive that lost its manifest, lpx restore still reads it"
        )


@contextlib.contextmanager
def open_store(root: Path, source_paths: set[str]) -> Iterator["Store"]:
    root.mkdir(parents=True, exist_ok=True)
    _check_is_archive_or_empty(root)
    with (root / layout.MANIFEST).open("a+b") as file:
        _lock(file)
        store = Store(root, file, source_paths)
        try:
            yield store
        finally:
            if store.knows_manifest:
                store.clear_incoming()


class Store:
    def __init__(self, root: Path, file: IO[bytes], source_paths: set[str]) -> None:
        self.root, self._file = root, file
        file.seek(0)
        self.manifest = Manifest.read(file)
        #: False after a write that failed. Only the next run can tell how much of it arrived.
        self.knows_manifest = True
        self.run = self.manifest.last_run + 1
        self._names = layout.Names(root, self.manifest, source_paths)
        self._changed_folders = {root, root.parent}
        if file.tell() > self.manifest.whole_bytes:
            file.truncate(self.manifest.whole_bytes)
        if not self.manifest.line_count:
            self._write([_HEADER])
        self.clear_incoming()
        (root / _TRIAL_FOLDER).mkdir(parents=True)

    def incoming(self, path: str) -> Path:
        """Where to write the file for this path, before it is committed."""
        return self.root / layout.incoming_path(path, self.run)

    def clear_incoming(self) -> None:
        """Gives the files that the manifest lists their names, and removes the half-written."""
        folder = self.root / layout.INCOMING
        if not os.path.lexists(folder):
            return
        waiting = {f"{layout.INCOMING}/{name}" for name in os.listdir(folder)}
        for entry in self.manifest.versions() if waiting else ():
            if layout.incoming_path(entry.path, entry.stored_in) in waiting:
                self._move_in(entry)
        shutil.rmtree(folder)

    def commit(self, entries: list[Entry]) -> dict[str, str]:
        """Adds entries, folders before their content. Returns why some paths could not be added.

        A file without a `stored` name is new, and waits at `incoming`.
        """
        named, errors = [], {}
        for entry in entries:
            try:
                named.append(self._make_room(dataclasses.replace(entry, run=self.run)))
            except OSError as error:
                errors[entry.path] = describe(error)
        if not named:
            return errors
        replaced = [
            earlier
            for entry in named
            if (earlier := self.manifest.latest(entry.path))
            and entry.has_content_of(earlier)
            and entry.stored_in != earlier.stored_in
        ]
        self._changed_folders.add(self.root / layout.INCOMING)
        self._sync_folders()
        began = {"run": self.run, "began": datetime.now(UTC).isoformat(timespec="seconds")}
        self._write([began] * (self.run not in self.manifest.runs) + [e.to_record() for e in named])
        for entry in named:
            if entry.is_file and entry.stored_in == self.run:
                self._move_in(entry)
            elif entry.is_file:
                mirror_attributes(layout.find_stored(self.root, entry), entry)
        for earlier in replaced:
            self._remove(layout.retired_path(earlier))
        return errors

    def finish(self) -> None:
        self._sync_folders()
        if not self.manifest.is_complete:
            self._write([{"lines": self.manifest.line_count}])

    def keep_only(self, entries: list[Entry]) -> None:
        """Drops all other entries and their files. Nothing can be committed afterwards."""
        records: list[dict[str, Any]] = [_HEADER]
        records += ({"run": run, "began": began} for run, began in self.manifest.runs.items())
        records += (entry.to_record() for entry in entries)
        records.append({"lines": len(records)})
        rewritten = self.root / layout.INCOMING / layout.MANIFEST
        rewritten.write_bytes(b"".join(map(pack_line, records)))
        shutil.copymode(self.root / layout.MANIFEST, rewritten)
        sync_file(rewritten)
        before = self.manifest
        with rewritten.open("rb") as file:
            self.manifest = Manifest.read(file)
        if os.name == "nt":  # which cannot replace an open file
            self._file.close()
        rewritten.replace(self.root / layout.MANIFEST)
        sync_folder(self.root)
        self._remove_dropped(before)

    def _remove_dropped(self, before: Manifest) -> None:
        kept = {(entry.path, entry.stored_in) for entry in self.manifest.versions()}
        for entry in before.versions():
            if (entry.path, entry.stored_in) not in kept:
                self._remove(layout.retired_path(entry))
                if before.latest(entry.path) is entry:
                    self._remove(entry.stored)
        folders = {e.stored for entries in before.history.values() for e in entries}
        folders -= {e.stored for entries in self.manifest.history.values() for e in entries}
        for folder in sorted(folders, reverse=True):
            with contextlib.suppress(OSError):
                confined(self.root, folder).rmdir()

    def _write(self, records: list[dict[str, Any]]) -> None:
        self.knows_manifest = False
        self._file.write(b"".join(map(pack_line, records)))
        self._file.flush()
        os.fsync(self._file.fileno())
        for record in records:
            self.manifest.take(record)
        self.knows_manifest = True

    def _sync_folders(self) -> None:
        while self._changed_folders:
            sync_folder(self._changed_folders.pop())

    def _make_room(self, entry: Entry) -> Entry:
        """The entry with its stored name, which is then free."""
        if entry.is_file and entry.stored:
            return entry
        if (earlier := self.manifest.latest(entry.path)) and earlier.is_file:
            self._retire(earlier)
        if entry.kind == FOLDER:
            entry = dataclasses.replace(entry, stored=self._names.choose(entry))
            mirror_attributes(self._make_folder(entry.stored), entry)
        elif entry.is_file:
            entry = dataclasses.replace(entry, stored=self._names.choose(entry), stored_in=self.run)
            # A name that this file system refuses must fail before the manifest has it.
            folder, name = split(entry.stored)
            self._make_folder(folder)
            trial = self.root / _TRIAL_FOLDER / native(name)
            trial.touch()
            trial.unlink()
        return entry

    def _make_folder(self, path: str) -> Path:
        folder = confined(self.root, path)
        if path and folder.is_symlink():
            raise OSError(f"{folder} is a link")
        if not folder.is_dir():
            folder.mkdir(parents=True)
            self._changed_folders.add(folder.parent)
        return folder

    def _retire(self, entry: Entry) -> None:
        try:
            place = layout.find_stored(self.root, entry)
        except FileNotFoundError:
            return
        for folder in reversed([*ancestors(entry.stored)]):
            copy = self._make_folder(f"{layout.VERSIONS}/{entry.stored_in}/{folder}".rstrip("/"))
            with contextlib.suppress(OSError):
                shutil.copymode(self.root / native(folder), copy)
        self._move(place, layout.retired_path(entry))

    def _move_in(self, entry: Entry) -> None:
        place = layout.find_stored(self.root, entry)
        mirror_attributes(place, entry)
        self._make_folder(split(entry.stored)[0])
        self._move(place, entry.stored)

    def _move(self, place: Path, path: str) -> None:
        target = confined(self.root, path)
        # A cluster may deliver a file twice.
        if os.path.lexists(target) and not filecmp.cmp(place, target, shallow=False):
            raise FileExistsError(f"{target} is in the way; move it out of the archive")
        place.replace(target)
        self._changed_folders |= {place.parent, target.parent}

    def _remove(self, path: str) -> None:
        with contextlib.suppress(OSError):
            confined(self.root, path).unlink()
            for folder in ancestors(path) if path.startswith(f"{layout.VERSIONS}/") else ():
                confined(self.root, folder).rmdir()  # fails at the first that is not empty
