"""What the manifest says of one file, link or folder."""

import dataclasses
import os
import re
import stat
from dataclasses import dataclass
from typing import Any

CONVERTED, COPIED, LINK, FOLDER = "converted", "copied", "link", "folder"
ROOT = ""  # the path of the archived folder itself

_LONGEST_PATH, _DEEPEST_PATH = 32_767, 2_048  # in characters, and in names
_HASH = re.compile(r"[0-9a-f]{64}")
_OF_A_FILE = ("size", "sha256", "identical", "stored", "stored_in", "stored_size", "stored_sha256")
_REQUIRED = {CONVERTED: _OF_A_FILE, COPIED: _OF_A_FILE, LINK: ("target",), FOLDER: ("stored",)}
_ALWAYS_REQUIRED = ("path", "kind", "run", "mode", "mtime_ns")


@dataclass(frozen=True, slots=True)
class Entry:
    """Paths are relative, with `/` between names, and spelt as `names.portable` does."""

    path: str
    kind: str
    run: int = 0
    size: int = 0
    sha256: str = ""  # empty only in an entry that was guessed, for want of a manifest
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

    @property
    def is_file(self) -> bool:
        return self.kind in (CONVERTED, COPIED)

    def with_status(self, status: os.stat_result) -> "Entry":
        return dataclasses.replace(
            self,
            mode=stat.S_IMODE(status.st_mode),
            mtime_ns=status.st_mtime_ns,
            ctime_ns=status.st_ctime_ns if self.is_file else 0,
            uid=status.st_uid,
            gid=status.st_gid,
        )

    def with_storage_of(self, other: "Entry") -> "Entry":
        return dataclasses.replace(
            self, **{key: getattr(other, key) for key in ("kind", *_OF_A_FILE)}
        )

    def has_content_of(self, other: "Entry") -> bool:
        return self.is_file and other.is_file and self.sha256 == other.sha256

    def to_record(self) -> dict[str, Any]:
        keys = {*_ALWAYS_REQUIRED, *_REQUIRED[self.kind], "uid", "gid"}
        keys |= {"ctime_ns"} if self.is_file else set()
        return {key: getattr(self, key) for key in _TYPES if key in keys}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Entry":
        """Raises a ValueError for anything that a writer could not have written."""
        known = {key: value for key, value in record.items() if key in _TYPES}
        if wrong := [key for key, value in known.items() if type(value) is not _TYPES[key]]:
            raise ValueError(f"its {wrong[0]} has the wrong type")
        if known.get("kind") not in _REQUIRED:
            raise ValueError("its kind is unknown")
        if missing := {*_ALWAYS_REQUIRED, *_REQUIRED[known["kind"]]} - known.keys():
            raise ValueError(f"it has no {min(missing)}")
        entry = cls(**known)
        entry._check()
        return entry

    def _check(self) -> None:
        if self.path != ROOT or self.kind != FOLDER:
            _check_path(self.path)
            if self.kind != LINK:
                _check_path(self.stored)
        if self.is_file and not all(map(_HASH.fullmatch, (self.sha256, self.stored_sha256))):
            raise ValueError("its hash is no SHA-256")
        if not (
            self.run > 0
            and 0 <= self.mode <= 0o7777
            and min(self.size, self.stored_size, self.stored_in) >= 0
            and abs(self.mtime_ns) < 2**80
            and all(-1 <= number < 2**32 for number in (self.uid, self.gid))
        ):
            raise ValueError("one of its numbers is out of range")


_TYPES = {field.name: field.type for field in dataclasses.fields(Entry)}


def _check_path(path: str) -> None:
    if "\0" in path or not {"", ".", ".."}.isdisjoint(path.split("/")):
        raise ValueError(f"{path!r} is no path inside the tree")
    if len(path) > _LONGEST_PATH or path.count("/") >= _DEEPEST_PATH:
        raise ValueError("its path is too long")
    # One file must have one spelling: escaped bytes could otherwise spell a valid character.
    if path.encode("utf-8", "surrogateescape").decode("utf-8", "surrogateescape") != path:
        raise ValueError(f"{path!r} is not spelt as the format asks")
