"""One run of `lpx restore`: folders, then files, then links, and last the folders' own times.

Nothing is written through a link, whether it was there before or comes from the archive.
"""

import os
import re
import stat
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from pil_lossless.archive import layout, names
from pil_lossless.archive.attributes import restore_attributes
from pil_lossless.archive.contents import Contents, read_contents
from pil_lossless.archive.entries import FOLDER, LINK, ROOT, Entry
from pil_lossless.archive.names import confined, native, status_of
from pil_lossless.archive.spool import Spool
from pil_lossless.archive.stored_names import escaped
from pil_lossless.archive.unpacking import Unpacked, UnpackSettings, unpack
from pil_lossless.atomic import remove_leftovers, sync_folder, temporary_beside
from pil_lossless.convert.name_folding import folded, folding_in
from pil_lossless.convert.workers import Failure, Workers
from pil_lossless.errors import describe

_LABEL = "restore-"
_OFTEN_REFUSED = re.compile(f"[{names.RESERVED_CHARACTERS}\udc80-\udcff]")


@dataclass
class Restored:
    #: Its failures and warnings include those of restoring.
    contents: Contents
    files: Spool[tuple[Entry, Unpacked]] = field(default_factory=Spool)
    links: int = 0
    folders: int = 0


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
    done = Restored(read_contents(archive, run, only or []))
    destination.mkdir(0o700, parents=True, exist_ok=True)
    restorer = _Restorer(archive.absolute(), destination.resolve(), force, done)
    restorer.make_folders(done.contents.entries)
    restorer.unpack_files(workers, max_pixels)
    restorer.make_links()
    restorer.finish_folders()
    return done


@dataclass(slots=True)
class _Folder:
    entry: Entry
    path: str  # in the destination
    #: The folded names of what it held before, and the archive does not have.
    strangers: set[str] | None = None
    was_read_only: bool = False


class _Restorer:
    def __init__(self, archive: Path, root: Path, force: bool, done: Restored) -> None:
        self._archive, self._root, self._force, self._done = archive, root, force, done
        self._fold = folding_in(root)
        self._first_with_name: dict[str, str] = {}
        self._folders: dict[str, _Folder] = {}
        # Each with its path in the destination.
        self._files, self._links = Spool[tuple[Entry, str]](), Spool[tuple[Entry, str]]()

    def _fail(self, entry: Entry, problem: str) -> None:
        self._done.contents.failed.append((entry.path, problem))

    def _warn(self, entry: Entry, warnings: Iterable[str]) -> None:
        self._done.contents.warnings.extend((entry.path or ".", each) for each in warnings)

    def make_folders(self, entries: Iterable[Entry]) -> None:
        """Also finds each file and link its place."""
        for entry in entries:
            try:
                path = self._place_for(entry)
                if entry.kind == FOLDER:
                    self._folders[entry.path] = self._make_folder(entry, path)
                else:
                    (self._links if entry.kind == LINK else self._files).append((entry, path))
            except (OSError, UnicodeError) as error:
                self._fail(entry, describe(error))

    def _place_for(self, entry: Entry) -> str:
        if entry.path == ROOT:
            return ROOT
        parent, name = names.split(entry.path)
        if (folder := self._folders.get(parent)) is None:
            raise OSError("its folder could not be restored")
        if self._drive_refuses(name):
            name = f"{escaped(name)}.~1"
            self._fail(entry, f"this drive refuses its name, so it is restored as {name}")
        path = names.join(folder.path, name)
        if self._fold is not str:
            first = self._first_with_name.setdefault(self._fold(path), entry.path)
            # Two folders can share one name.
            if first != entry.path and not (entry.kind == FOLDER and first in self._folders):
                raise OSError(
                    f"this file system takes its name for {first}; "
                    "restore it to another folder with --only"
                )
        if folder.strangers:
            folder.strangers.discard(folded(name))
        return path

    def _drive_refuses(self, name: str) -> bool:
        if names.is_forbidden_here(name):
            return True
        if characters := "".join(set(_OFTEN_REFUSED.findall(name))):
            try:
                with temporary_beside(self._root / "trial", _LABEL + native(characters)):
                    pass
            except (OSError, UnicodeError) as error:
                return names.is_refusal(error) and os.access(self._root, os.W_OK)
        return False

    def _make_folder(self, entry: Entry, path: str) -> _Folder:
        folder, place = _Folder(entry, path), confined(self._root, path)
        status = status_of(place)
        if status is None:
            place.mkdir(0o700)  # private, until it gets its own permissions
        elif not names.is_real_folder(status):
            kind = "a link" if names.is_link(status) else "a file"
            raise FileExistsError(f"{place} is {kind}, not a folder; move it away")
        elif place.samefile(self._archive):
            raise FileExistsError(f"{place} is the archive itself")
        else:
            if not (status.st_mode | entry.mode) & stat.S_IWUSR:  # as an earlier restore left it
                place.chmod(status.st_mode | stat.S_IWUSR)
                folder.was_read_only = True
            remove_leftovers(place, _LABEL)  # of a run that was killed
            held = map(names.portable, os.listdir(place))
            folder.strangers = {folded(name) for name in held if not layout.is_litter(name)}
        return folder

    def unpack_files(self, workers: Workers, max_pixels: int | None) -> None:
        label, threads = f"{_LABEL}{os.urandom(4).hex()}", workers.threads_each(len(self._files))
        settings = UnpackSettings(
            self._archive, self._root, self._force, threads, max_pixels, label
        )
        work = partial(unpack, settings)
        try:
            with closing(workers.run(work, self._files, "restoring")) as results:
                for (entry, _), result in results:
                    if isinstance(result, Failure):
                        self._fail(entry, result.error)
                    else:
                        self._done.files.append((entry, result))
                        self._warn(entry, result.warnings)
        finally:
            for folder in (
                self._folders.values() if len(self._done.files) < len(self._files) else ()
            ):
                with suppress(OSError):
                    remove_leftovers(confined(self._root, folder.path), label)

    def make_links(self) -> None:
        for entry, path in self._links:
            try:
                self._make_link(confined(self._root, path), entry)
                self._done.links += 1
            except (OSError, ValueError) as error:
                self._fail(entry, describe(error))

    def _make_link(self, place: Path, entry: Entry) -> None:
        target = native(entry.target)
        if place.is_symlink() and os.readlink(place) == target:
            return
        if status := status_of(place):
            if names.is_real_folder(status):
                raise IsADirectoryError(f"{place} is a folder")
            if not self._force:
                raise FileExistsError(f"{place} exists and differs; use --force to overwrite it")
            place.unlink()
        os.symlink(target, place)
        restore_attributes(place, entry)

    def finish_folders(self) -> None:
        """A folder that also holds other things is not ours to change, unless forced."""
        for folder in reversed(self._folders.values()):
            self._done.folders += folder.path != ROOT
            try:
                place = confined(self._root, folder.path)
                if place.is_symlink():
                    continue
                sync_folder(place)
                if folder.was_read_only:
                    place.chmod(place.stat().st_mode & ~stat.S_IWUSR)
                if not folder.strangers or (self._force and folder.path != ROOT):
                    self._warn(folder.entry, restore_attributes(place, folder.entry))
            except OSError as error:
                self._fail(folder.entry, describe(error))
