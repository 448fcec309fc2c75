"""The names that files and folders get in an archive, and what a name alone says of its file.

A stored name is the source's, and then the suffix of its form: `a.tif.lpx`. Where that will not do,
the source's name is percent-escaped and gets a number: `10%3A15.tif.~1.lpx`.
"""

import hashlib
import os
import re
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from urllib.parse import quote, unquote

from pil_lossless.archive import layout, names
from pil_lossless.archive.compressing import Content, read_trailer
from pil_lossless.archive.entries import CONVERTED, COPIED, FOLDER, JPEG_XL, ROOT, ZSTANDARD, Entry
from pil_lossless.archive.manifest import Manifest
from pil_lossless.archive.names import join, native, split, status_of
from pil_lossless.container.format.chunks import SIGNATURE
from pil_lossless.convert.lpx import open_lpx
from pil_lossless.convert.name_folding import folded
from pil_lossless.sources import kept_source

SUFFIXES = {CONVERTED: ".lpx", ZSTANDARD: ".zst", JPEG_XL: ".jxl"}
TRIAL_FOLDER = f"{layout.INCOMING}/trial"

_NUMBERED = re.compile(r"(.+)\.~\d+", re.DOTALL)
_TO_ESCAPE = re.compile(f"[%{names.RESERVED_CHARACTERS}\udc80-\udcff]")
_TAKEN_EVERYWHERE = re.compile(r"[\w.-]{1,100}", re.ASCII)
_LONGEST_NAME = 255  # bytes, on the common file systems


def escaped(name: str) -> str:
    name = _TO_ESCAPE.sub(lambda match: quote(match[0], errors="surrogateescape"), name)
    is_special = name.startswith(layout.COMPANION) or names.MISREAD_ON_WINDOWS.fullmatch(
        f"{name}.x"
    )
    return f"%{ord(name[0]):02X}{name[1:]}" if is_special else name


def source_name(name: str) -> str:
    """Of a stored name without the suffix of its form."""
    if numbered := _NUMBERED.fullmatch(name):
        original = names.portable(native(unquote(numbered[1], errors="surrogateescape")))
        if original not in (".", "..") and not {"/", "\0"} & set(original):
            return original
    return name


def recognise(file: Path, name: str) -> tuple[str, Content | None]:
    """The kind of a stored file that has this name, and what it says of its source."""
    stem, suffix = os.path.splitext(name)
    kind = next((kind for kind, own in SUFFIXES.items() if own == suffix), COPIED)
    if kind == COPIED:
        return COPIED, None
    if kind != CONVERTED:
        content = read_trailer(kind, file)
        return kind if content else COPIED, content
    # Release 1.1 stored a user's own scan.lpx under that name, and few sources lack a suffix.
    has_suffix = bool(os.path.splitext(stem)[1])
    try:
        with open_lpx(file, max_pixels=None) as lpx:
            kept = kept_source(lpx)
    except OSError:  # if it is ours, restoring it will name the damage
        with file.open("rb") as damaged:
            is_ours = has_suffix and damaged.read(len(SIGNATURE)) == SIGNATURE
        return CONVERTED if is_ours else COPIED, None
    if kept and (has_suffix or kept.format == "DICOM"):
        return CONVERTED, Content(kept.size, kept.sha256)
    return COPIED, None


def _length(name: str) -> int:
    return len(name.encode("utf-8", "surrogateescape"))


class StoredNames:
    """Chooses names that this drive takes, and that stay apart on any other."""

    def __init__(self, archive: Path, manifest: Manifest, source: Path) -> None:
        self._archive, self._source = archive, source
        self._has_lost_lines = bool(manifest.damage)
        # The path that has each folded name. A hash is smaller, and at worst costs a free name.
        self._owners: dict[int, str] = {}
        self._folders: dict[str, str] = {}
        for path in manifest.paths:
            entries = manifest.logged(path)
            for entry in entries:
                if entry.kind == FOLDER or (entry.is_file and entry is entries[-1]):
                    self.claim(entry._replace(path=path))
        longest = os.pathconf(archive, "PC_PATH_MAX") if hasattr(os, "pathconf") else 260
        self._room = (longest if longest > 0 else 1024) - 1 - _length(f"{archive}/")

    def claim(self, entry: Entry) -> None:
        self._owners[hash(folded(entry.stored))] = entry.path
        if entry.kind == FOLDER:
            self._folders[entry.path] = entry.stored

    def may_have(self, path: str, stored: str) -> bool:
        """False if the name is another path's."""
        return self._owners.get(hash(folded(stored)), path) == path

    def fits(self, entry: Entry) -> bool:
        """Whether its path is within the system's limit, also as an older version."""
        return _length(layout.retired_place(entry)) <= self._room

    def choose(self, entry: Entry, earlier: Entry | None) -> Entry:
        """The entry with its stored name. It may get that of `earlier`, which will move away."""
        if entry.path == ROOT or (entry.kind == FOLDER and entry.path in self._folders):
            return entry._replace(stored=self._folders.get(entry.path, ROOT))
        for candidates in self._candidates(entry):
            for stored in candidates:
                named = entry._replace(stored=stored)
                if not (self.fits(named) and self._drive_takes(split(stored)[1])):
                    break
                if self._is_free(named, earlier):
                    self.claim(named)
                    return named
        raise OSError("the archive's drive takes no name for it")

    def _candidates(self, entry: Entry) -> Iterator[Iterator[str]]:
        """Series of names, each for the case that the drive refuses the one before."""
        folder, name = split(entry.path)
        parent, suffix = self._folders.get(folder, folder), SUFFIXES.get(entry.kind, "")
        if self._needs_no_number(entry, name, suffix):
            yield iter([join(parent, name + suffix)])
        digest = hashlib.sha256(entry.path.encode("utf-8", "surrogateescape")).hexdigest()[:8]
        plain = re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)
        short = f"{digest}-{plain if len(plain) <= 40 else plain[:24] + plain[-16:]}"
        for stem in (join(parent, escaped(name)), join(parent, short), short):
            yield (f"{stem}.~{number}{suffix}" for number in count(1))

    def _needs_no_number(self, entry: Entry, name: str, suffix: str) -> bool:
        """Whether the name leads back to the source's even without the manifest."""
        stored = name + suffix
        if _NUMBERED.fullmatch(name) or names.MISREAD_ON_WINDOWS.fullmatch(stored):
            return False
        if layout.is_litter(stored):  # a system would overwrite it with its own
            return False
        if suffix and os.path.lexists(f"{self._source}/{native(entry.path)}{suffix}"):
            return False  # the file that is called so has the better claim
        if entry.kind == FOLDER or (suffix and os.path.splitext(name)[1]):
            return True
        incoming = self._archive / layout.incoming_place(entry.path, entry.stored_in)
        return recognise(incoming, stored)[0] == entry.kind

    def _drive_takes(self, name: str) -> bool:
        if _length(name) > _LONGEST_NAME or names.is_forbidden_here(name):
            return False
        if _TAKEN_EVERYWHERE.fullmatch(name):
            return True
        trial = self._archive / TRIAL_FOLDER / native(name)
        try:
            trial.touch()
        except (OSError, UnicodeError) as error:
            if names.is_refusal(error):
                return False
            raise
        trial.unlink()
        return True

    def _is_free(self, entry: Entry, earlier: Entry | None) -> bool:
        if layout.is_own(entry.stored) or not self.may_have(entry.path, entry.stored):
            return False
        status = status_of(f"{self._archive}/{native(entry.stored)}")
        if status is None or (entry.kind == FOLDER and names.is_real_folder(status)):
            return True
        return (
            earlier is not None
            and earlier.is_file
            and self.fits(earlier)
            and layout.locate(self._archive, earlier) == entry.stored
            and (not self._has_lost_lines or layout.is_whole(self._archive, earlier))
        )
