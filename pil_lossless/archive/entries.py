"""What the manifest says of one file, link or folder."""

import os
import re
import stat
from typing import Any, NamedTuple

#: The kinds of files, by the form in which they are stored.
CONVERTED, COPIED, ZSTANDARD, JPEG_XL = FILE_KINDS = "converted", "copied", "zstd", "jxl"
LINK, FOLDER = "link", "folder"
ROOT = ""  # the path of the archived folder itself
MAX_RUN = 10**9

_LONGEST_PATH, _DEEPEST_PATH = 32_767, 2_048  # in characters, and in names
_HASH = re.compile(r"[0-9a-f]{64}")
_OF_A_FILE = ("size", "sha256", "identical", "stored", "stored_in", "stored_size", "stored_sha256")
_REQUIRED = {**dict.fromkeys(FILE_KINDS, _OF_A_FILE), LINK: ("target",), FOLDER: ("stored",)}
_ALWAYS_REQUIRED = ("path", "kind", "run", "mode", "mtime_ns")


class Entry(NamedTuple):
    """Paths are relative, with `/` between names, and encoded as `names.portable` does."""

    path: str
    kind: str
    run: int = 0
    size: int = 0
    sha256: str = ""  # empty only in an entry that was guessed for a copy
    identical: bool = True
    target: str = ""
    mode: int = 0
    mtime_ns: int = 0
    ctime_ns: int = 0
    uid: int = -1
    gid: int = -1
    stored: str = ""
    stored_in: int = 0  # the run that wrote the stored file
    stored_size: int = 0
    stored_sha256: str = ""
    mount_point: bool = False  # whether a drive was mounted on this folder

    @property
    def is_file(self) -> bool:
        return self.kind in FILE_KINDS

    def with_status(self, status: os.stat_result) -> "Entry":
        return self._replace(
            mode=stat.S_IMODE(status.st_mode),
            mtime_ns=status.st_mtime_ns,
            ctime_ns=status.st_ctime_ns if self.is_file else 0,
            uid=status.st_uid,
            gid=status.st_gid,
        )

    def with_storage_of(self, other: "Entry") -> "Entry":
        return self._replace(**{key: getattr(other, key) for key in ("kind", *_OF_A_FILE)})

    def has_content_of(self, other: "Entry") -> bool:
        return self.is_file and other.is_file and self.sha256 == other.sha256

    def to_record(self) -> dict[str, Any]:
        keys = {*_ALWAYS_REQUIRED, *_REQUIRED[self.kind], "uid", "gid"}
        keys |= {"ctime_ns"} if self.is_file else set()
        keys |= {"mount_point"} if self.mount_point else set()
        return {key: value for key, value in self._asdict().items() if key in keys}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Entry":
        """For a record that `check_record` has passed."""
        return cls(**{key: value for key, value in record.items() if key in _TYPES})


_TYPES = Entry.__annotations__


def check_record(record: dict[str, Any]) -> Entry:
    """Raises a ValueError for anything that a writer could not have written."""
    for key, value in record.items():
        if key in _TYPES and type(value) is not _TYPES[key]:
            raise ValueError(f"its {key} has the wrong type")
    if record.get("kind") not in _REQUIRED:
        raise ValueError("its kind is unknown")
    if missing := {*_ALWAYS_REQUIRED, *_REQUIRED[record["kind"]]} - record.keys():
        raise ValueError(f"it has no {min(missing)}")
    entry = Entry.from_record(record)
    if (entry.path, entry.kind, entry.stored) != (ROOT, FOLDER, ROOT):
        _check_path(entry.path)
        if entry.kind != LINK:
            _check_path(entry.stored)
    if entry.is_file and not all(map(_HASH.fullmatch, (entry.sha256, entry.stored_sha256))):
        raise ValueError("its hash is no SHA-256")
    if not (
        0 < entry.run <= MAX_RUN
        and 0 <= entry.stored_in <= MAX_RUN
        and 0 <= entry.mode <= 0o7777
        and all(0 <= size < 2**63 for size in (entry.size, entry.stored_size))
        and abs(entry.mtime_ns) < 2**80
        and all(-1 <= number < 2**32 for number in (entry.uid, entry.gid))
    ):
        raise ValueError("one of its numbers is out of range")
    return entry


def _check_path(path: str) -> None:
    if len(path) > _LONGEST_PATH or path.count("/") >= _DEEPEST_PATH:
        raise ValueError("its path is too long")
    if "\0" in path or not {"", ".", ".."}.isdisjoint(path.split("/")):
        raise ValueError(f"{path[:200]!r} is no path inside the tree")
    # A file has only one path. Escaped bytes could otherwise also stand for a valid character.
    if path.encode("utf-8", "surrogateescape").decode("utf-8", "surrogateescape") != path:
        raise ValueError(f"{path[:200]!r} is not encoded as the format asks")
