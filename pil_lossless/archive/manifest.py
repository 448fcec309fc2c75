"""The manifest: a log with a line of JSON for each record (formats/archive.md)."""

import codecs
import json
import os
import zlib
from array import array
from collections.abc import Iterable, Iterator, KeysView
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from pil_lossless.archive.entries import MAX_RUN, Entry, check_record
from pil_lossless.archive.layout import MANIFEST, is_own
from pil_lossless.container.format.chunks import UPGRADE_ADVICE

Record = dict[str, Any]

VERSION = 2
_LONGEST_LINE = 1 << 20
_MOST_DAMAGE_NAMED = 100
_NO_LINE = -1


def pack_line(record: Record) -> bytes:
    text = json.dumps(record, ensure_ascii=False, separators=(", ", ": "))
    # The escapes of bytes that are not UTF-8 come out as JSON's own \udcXX.
    return _with_checksum(text.removesuffix("}").encode("utf-8", "backslashreplace"))


def _with_checksum(start: bytes) -> bytes:
    return b'%s, "crc32": "%08x"}\n' % (start, zlib.crc32(start))


def _parse_line(line: bytes) -> Record:
    line = line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n") + b"\n"
    if _with_checksum(line[: -len(_with_checksum(b""))]) != line:
        raise ValueError("its checksum is wrong")
    try:
        return json.loads(line.decode())
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _lines(file: IO[bytes]) -> Iterator[tuple[bytes, int]]:
    """Each line that has its end, cut to a bounded length, and the offset after it."""
    while line := file.readline(_LONGEST_LINE):
        piece = line
        while piece and not piece.endswith(b"\n"):
            piece = file.readline(_LONGEST_LINE)
        if piece:
            yield line, file.tell()


def _run_number(record: Record, key: str) -> int:
    if type(record.get(key)) is not int or not 0 < record[key] <= MAX_RUN:
        raise ValueError(f"its {key} is no run")
    return record[key]


class Manifest:
    """An index of an open manifest. Entries stay in the file, and are read when asked for."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.version = 0  # until a line gives it
        self.runs: dict[int, str] = {}  # when each began
        self.last_run = 0
        self.exclude: list[str] = []  # the patterns of the last run
        #: Runs before this one lack entries, which were dropped or lost.
        self.incomplete_before = 0
        self.damage: list[str] = []
        self.has_drops = False
        #: Whether the last line ends a run, and counts the lines before it rightly.
        self.is_finished = False
        self.line_count = 0
        self.size = 0  # in bytes, without a last line that was cut short
        # The lines of each path form a chain, from its last back to its first.
        self._last: dict[str, int] = {}
        self._offsets, self._previous = array("q"), array("q")
        self._first_unfinished = 0
        file.seek(0)
        for line, end in _lines(file):
            if line.strip():
                try:
                    self._index(_parse_line(line))
                except ValueError as error:
                    self.is_finished = False
                    self._note_damage(f"line {self.line_count + 1} is damaged: {error}")
                self.line_count += 1
            self.size = end
        self.is_finished &= file.tell() == self.size

    def append(self, records: Iterable[Record]) -> None:
        self.file.seek(0, os.SEEK_END)
        for record in records:
            self._index(record)
            self.size += self.file.write(pack_line(record))
            self.line_count += 1
        self.file.flush()

    def _note_damage(self, problem: str) -> None:
        if len(self.damage) < _MOST_DAMAGE_NAMED:
            self.damage.append(problem)
        else:
            self.damage[-1] = f"{problem}, and so are many more"

    def _index(self, record: Record) -> None:
        """Takes note of the line that starts at `size`."""
        self.is_finished = False
        if "lpx_archive" in record:
            if record["lpx_archive"] not in range(1, VERSION + 1):
                raise OSError(
                    f"the archive has format version {record['lpx_archive']}, and this release "
                    f"reads up to {VERSION}; {UPGRADE_ADVICE}"
                )
            self.version = record["lpx_archive"]
        if "path" in record:
            entry = check_record(record)
            if is_own(entry.stored):
                raise ValueError("its stored name is reserved")
            self._chain(entry.path, entry.run)
        elif type(record.get("drop")) is str:
            _run_number(record, "before")
            self._chain(record["drop"], 0)
            self.has_drops = True
        elif "began" in record:
            run, patterns = _run_number(record, "run"), record.get("exclude", [])
            if type(patterns) is not list or any(type(each) is not str for each in patterns):
                raise ValueError("its exclude has the wrong type")
            self.runs[run], self.exclude = str(record["began"])[:64], patterns
            self.last_run = max(self.last_run, run)
        elif "incomplete_before" in record:
            run = _run_number(record, "incomplete_before")
            self.incomplete_before = max(self.incomplete_before, run)
        elif record.get("lines") == self.line_count:
            self.is_finished, self._first_unfinished = True, len(self._offsets)
        elif "lines" in record and not self.damage:
            self._note_damage(f"line {self.line_count + 1} shows that lines before it are lost")

    def _chain(self, path: str, run: int) -> None:
        self._previous.append(self._last.get(path, _NO_LINE))
        self._last[path] = len(self._offsets)
        self._offsets.append(self.size)
        self.last_run = max(self.last_run, run)

    @property
    def paths(self) -> KeysView[str]:
        return self._last.keys()

    def unfinished_paths(self) -> list[str]:
        """Those with a line after the end of the last finished run."""
        return [path for path, link in self._last.items() if link >= self._first_unfinished]

    def _records(self, path: str) -> Iterator[Record]:
        """From its last to its first."""
        link = self._last.get(path, _NO_LINE)
        while link != _NO_LINE:
            self.file.seek(self._offsets[link])
            try:
                yield _parse_line(self.file.readline(_LONGEST_LINE))
            except ValueError:
                raise OSError("the manifest changed while it was being read") from None
            link = self._previous[link]

    def logged(self, path: str) -> list[Entry]:
        """A path's entries as they were written, dropped ones too, oldest first."""
        entries = [Entry.from_record(record) for record in self._records(path) if "path" in record]
        entries.sort(key=lambda entry: -entry.run)
        return entries[::-1]

    def history(self, path: str) -> list[Entry]:
        """A path's entries that count, oldest first."""
        entries, dropped_before = [], 0
        for record in self._records(path):
            if "path" not in record:
                dropped_before = max(dropped_before, record["before"])
            elif record["run"] >= dropped_before:
                entries.append(Entry.from_record(record))
        entries.sort(key=lambda entry: -entry.run)
        # Successive entries with one content are one version, and its latest copy serves them all.
        for index in range(1, len(entries)):
            if entries[index].has_content_of(entries[index - 1]):
                entries[index] = entries[index].with_storage_of(entries[index - 1])
        return entries[::-1]

    def latest(self, path: str) -> Entry | None:
        history = self.history(path)
        return history[-1] if history else None


@contextmanager
def read_manifest(archive: Path) -> Iterator[Manifest]:
    if not (archive / MANIFEST).is_file():
        raise FileNotFoundError(f"{archive} has no {MANIFEST}")
    with (archive / MANIFEST).open("rb") as file:
        yield Manifest(file)
