"""The lines that a run adds to a manifest. A dry run adds them to a copy, and does no more."""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryFile

from pil_lossless.archive import layout
from pil_lossless.archive.entries import LINK, ROOT, Entry
from pil_lossless.archive.manifest import VERSION, Manifest, Record
from pil_lossless.archive.scanning import FILE, scan


def run_record(run: int, began: str, exclude: Sequence[str] = ()) -> Record:
    """It repeats the version, so that a release which could misread this run refuses it."""
    record = {"run": run, "began": began, "lpx_archive": VERSION}
    return record | ({"exclude": list(exclude)} if exclude else {})


def check_is_archive(root: Path, manifest: Manifest | None = None) -> None:
    """Raises if a folder holds files, but no line of a manifest."""
    path = root / layout.MANIFEST
    if path.is_symlink() or (path.exists() and not path.is_file()):
        raise OSError(f"{path} is not a regular file")
    if not root.exists() or ((manifest.version or manifest.paths) if manifest else path.exists()):
        return
    files = (found.path for found in scan(root) if found.kind == FILE)
    if any(path != layout.MANIFEST and not layout.is_litter(path) for path in files):
        raise OSError(
            f"{root} holds files but no manifest that can be read; choose a new or empty folder. "
            "If it is an archive that lost its manifest, lpx restore still reads it"
        )


class Log:
    def __init__(self, root: Path, manifest: Manifest, exclude: Sequence[str]) -> None:
        check_is_archive(root, manifest)
        self.root, self.manifest, self._exclude = root, manifest, list(exclude)
        #: Why the folder could not follow the log, for each such path.
        self.failed: dict[str, str] = {}
        #: Why the drive takes no name for a path. Such a path is not in the log.
        self.refused: dict[str, str] = {}
        # The lines of later runs may be lost, and their files must not be taken for this run's.
        self.run = max(manifest.last_run, layout.last_retired_run(root)) + 1
        manifest.file.truncate(manifest.size)

    def commit(self, entries: list[Entry]) -> list[Entry]:
        """Adds entries, folders before their content, and returns those that were added."""
        entries = [entry._replace(run=self.run) for entry in entries]
        if named := [*self._with_names(entries)]:
            self._begin_and_append(entry.to_record() for entry in named)
        return named

    def _with_names(self, entries: list[Entry]) -> Iterator[Entry]:
        """Any name will do in a dry run."""
        for entry in entries:
            is_named = entry.stored or entry.kind == LINK or entry.path == ROOT
            yield entry if is_named else entry._replace(stored="-", stored_in=self.run)

    def drop(self, drops: Iterable[tuple[str, int]], incomplete_before: int) -> None:
        """Drops the entries that each path got before a run."""
        self.mark_incomplete(incomplete_before)
        self._append({"drop": path, "before": run} for path, run in drops)

    def mark_incomplete(self, before: int) -> None:
        self._begin_and_append([{"incomplete_before": before}])

    def note_exclusions(self) -> None:
        """A change of the patterns makes a run, even if nothing else has changed."""
        if self._exclude != self.manifest.exclude:
            self._begin_and_append([])

    def _begin_and_append(self, records: Iterable[Record]) -> None:
        start: list[Record] = [] if self.manifest.line_count else [{"lpx_archive": VERSION}]
        if self.run not in self.manifest.runs:
            began = datetime.now(UTC).isoformat(timespec="seconds")
            start.append(run_record(self.run, began, self._exclude))
        self._append([*start, *records])

    def _append(self, records: Iterable[Record]) -> None:
        self.manifest.append(records)


@contextmanager
def open_copy_of_log(root: Path, exclude: Sequence[str]) -> Iterator[Log]:
    check_is_archive(root)
    with TemporaryFile() as copy:
        if (root / layout.MANIFEST).exists():
            with (root / layout.MANIFEST).open("rb") as original:
                shutil.copyfileobj(original, copy)
        yield Log(root, Manifest(copy), exclude)
