"""The manifest's text: a line of JSON for each entry, only ever added to (formats/archive.md)."""

import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any

from pil_lossless.archive.entries import FOLDER, Entry
from pil_lossless.archive.names import ancestors
from pil_lossless.container.format.chunks import UPGRADE_ADVICE

VERSION = 1
_LONGEST_LINE = 1 << 20


def pack_line(record: dict[str, Any]) -> bytes:
    text = json.dumps(record, ensure_ascii=False, separators=(", ", ": "))
    # The escapes of bytes that are not UTF-8 come out as JSON's own \udcXX.
    return _sealed(text.removesuffix("}").encode("utf-8", "backslashreplace"))


def _sealed(start: bytes) -> bytes:
    return b'%s, "crc32": "%08x"}\n' % (start, zlib.crc32(start))


def _parse_line(line: bytes) -> dict[str, Any]:
    line = line.rstrip(b"\r\n") + b"\n"
    if _sealed(line[: -len(_sealed(b""))]) != line:
        raise ValueError("its checksum is wrong")
    try:
        return dict(json.loads(line.decode()))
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


@dataclass
class Manifest:
    #: The entries of each path, oldest first.
    history: dict[str, list[Entry]] = field(default_factory=dict)
    #: When each run began.
    runs: dict[int, str] = field(default_factory=dict)
    last_run: int = 0
    #: Why lines were left out.
    damage: list[str] = field(default_factory=list)
    #: Whether the last line ends a run, and counts the lines before it rightly.
    is_complete: bool = False
    line_count: int = 0
    whole_bytes: int = 0  # before a last line that was cut short

    @classmethod
    def read(cls, file: IO[bytes]) -> "Manifest":
        manifest = cls()
        for line, manifest.whole_bytes in _lines(file):
            try:
                manifest.take(_parse_line(line))
            except ValueError as error:
                manifest.is_complete = False
                manifest.line_count += 1
                manifest.damage.append(f"line {manifest.line_count} is damaged: {error}")
        manifest.is_complete &= file.tell() == manifest.whole_bytes
        return manifest

    def take(self, record: dict[str, Any]) -> None:
        """Applies one line."""
        if "path" in record:
            self._add(Entry.from_record(record))
        elif "lpx_archive" in record and record["lpx_archive"] != VERSION:
            raise OSError(
                f"the archive has format version {record['lpx_archive']}, and this release reads "
                f"{VERSION}; {UPGRADE_ADVICE}"
            )
        elif type(record.get("run")) is int and "began" in record:
            self.runs[record["run"]] = str(record["began"])
            self.last_run = max(self.last_run, record["run"])
        self.is_complete = record.get("lines") == self.line_count
        self.line_count += 1

    def _add(self, entry: Entry) -> None:
        entries = self.history.setdefault(entry.path, [])
        # Successive entries with one content are one version, and its latest copy serves them all.
        for index in reversed(range(len(entries))):
            if not entry.has_content_of(entries[index]):
                break
            if entries[index].stored_in == entry.stored_in:
                break
            entries[index] = entries[index].with_storage_of(entry)
        entries.append(entry)
        self.last_run = max(self.last_run, entry.run)

    def latest(self, path: str) -> Entry | None:
        return self.history[path][-1] if path in self.history else None

    def tree(self, run: int | None = None) -> dict[str, Entry]:
        """What the archive held after a run, by default its last."""
        entries = {
            path: entry
            for path, history in self.history.items()
            for entry in history
            if run is None or entry.run <= run
        }
        # A file or link that took a folder's place hides what that held.
        others = {path for path, entry in entries.items() if entry.kind != FOLDER}
        return {p: entries[p] for p in sorted(entries) if others.isdisjoint(ancestors(p))}

    def versions(self) -> list[Entry]:
        """An entry for each stored file, current or not."""
        files = (e for path in sorted(self.history) for e in self.history[path] if e.is_file)
        return [*{(entry.path, entry.stored_in): entry for entry in files}.values()]

    def older_versions(self) -> list[Entry]:
        tree = self.tree()
        return [entry for entry in self.versions() if tree.get(entry.path) is not entry]
