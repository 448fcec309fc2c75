"""One file's way out of an archive, as a job for a worker."""

import hashlib
import stat
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from pil_lossless.archive.attributes import restore_attributes
from pil_lossless.archive.entries import COPIED, Entry
from pil_lossless.archive.layout import find_stored
from pil_lossless.archive.names import confined, status_of
from pil_lossless.archive.packing import hash_file
from pil_lossless.atomic import rename_unless_taken, sync_file, temporary_beside
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.convert.lpx import open_lpx
from pil_lossless.errors import DecoderError, LimitError, LpxError
from pil_lossless.sources import kept_source, restore_source

DIFFERS = "it differs from the file that was archived: its SHA-256 is not the manifest's"
_PIECE_BYTES = 1 << 20


@dataclass(frozen=True)
class UnpackJob:
    entry: Entry
    archive: Path
    destination: Path
    force: bool
    threads: int
    max_pixels: int | None
    label: str  # of this run's temporary files


@dataclass(frozen=True)
class Unpacked:
    kind: str
    was_there: bool
    is_identical: bool
    size: int
    warnings: list[str] = field(default_factory=list)


def check_is_of(entry: Entry, file: LpxFile) -> None:
    """A whole .lpx file may still be another's."""
    kept = kept_source(file)
    if kept is None or (entry.sha256 and (kept.size, kept.sha256) != (entry.size, entry.sha256)):
        raise LpxError("it does not keep the source that the manifest lists")


def _copy(stored: Path, entry: Entry, target: IO[bytes]) -> None:
    digest = hashlib.sha256()
    with stored.open("rb") as file:
        while piece := file.read(_PIECE_BYTES):
            digest.update(piece)
            target.write(piece)
    if entry.sha256 and digest.hexdigest() != entry.sha256:
        raise LpxError(DIFFERS)


def _rebuild(job: UnpackJob, path: Path) -> bool:
    """Returns whether these are the original's bytes."""
    stored = find_stored(job.archive, job.entry)
    try:
        with path.open("w+b") as target:
            if job.entry.kind == COPIED:
                _copy(stored, job.entry, target)
                return True
            with open_lpx(stored, max_pixels=job.max_pixels) as file:
                check_is_of(job.entry, file)
                return restore_source(file, target, threads=job.threads)
    except (LimitError, DecoderError):
        raise
    except LpxError as error:
        advice = "; lpx convert --salvage takes what is whole" * (job.entry.kind != COPIED)
        raise LpxError(f"{stored} is damaged: {error}{advice}") from None


def unpack(job: UnpackJob) -> Unpacked:
    """A file that is there with the right content is left alone, so that a restore can resume."""
    entry = job.entry
    target = confined(job.destination, entry.path)
    present = status_of(target)
    if present and stat.S_ISDIR(present.st_mode):
        raise IsADirectoryError(f"{target} is a folder")
    held = hash_file(target) if present and stat.S_ISREG(present.st_mode) else None
    if held == entry.sha256 and not job.force:
        return Unpacked(entry.kind, True, True, entry.size)
    in_the_way = FileExistsError(f"{target} exists and differs; use --force to overwrite it")
    if present and not job.force and entry.sha256 and entry.identical:
        raise in_the_way
    if held == entry.sha256 and not entry.identical:  # the original is better than its like
        return Unpacked(entry.kind, True, True, entry.size)
    with temporary_beside(target, job.label, 0o600) as temporary:
        is_identical = _rebuild(job, temporary)
        size = temporary.stat().st_size
        if present and not job.force:
            if hash_file(temporary) != held:
                raise in_the_way
            return Unpacked(entry.kind, True, is_identical, size)
        sync_file(temporary)
        warnings = restore_attributes(temporary, entry)
        if job.force:
            temporary.replace(target)  # a link is replaced, not followed
        else:
            rename_unless_taken(temporary, target)
    return Unpacked(entry.kind, False, is_identical, size, warnings)
