"""One file's way into an archive, as a job for a worker: converted if that pays, else copied."""

import hashlib
import shutil
import stat
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pil_lossless.archive.attributes import unkept_attributes
from pil_lossless.archive.entries import CONVERTED, COPIED, Entry
from pil_lossless.archive.layout import find_stored
from pil_lossless.atomic import sync_file, temporary_beside
from pil_lossless.container.write.writer import Settings
from pil_lossless.convert.keeping import check_keeps
from pil_lossless.convert.lpx import open_lpx, write_lpx
from pil_lossless.convert.process import collecting_notes
from pil_lossless.convert.stamps import ChangedError, unchanging
from pil_lossless.errors import describe
from pil_lossless.sources import open_source_file

_ATTEMPTS = 3  # at a file that keeps changing


@dataclass(frozen=True)
class PackJob:
    path: str
    source: Path
    archive: Path
    incoming: Path
    #: What the archive has under this path, if that will do for the same content.
    earlier: Entry | None
    options: dict[str, Any]  # the keywords of `encode`
    identical: bool
    max_pixels: int | None
    #: Why it is to be copied without trying to convert it.
    must_copy: str = ""


@dataclass(frozen=True)
class Packed:
    entry: Entry  # it has a stored name only if the earlier file serves
    why_copied: str = ""
    warnings: list[str] = field(default_factory=list)


class _NotConvertedError(Exception):
    """An everyday reason for a copy, which calls for no warning."""


def hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _convert(job: PackJob, target: Path, size: int, sha256: str, notes: list[str]) -> bool:
    """Returns whether the same bytes will come back."""
    settings = Settings.parse(**job.options)
    with open_source_file(job.source, identical=job.identical, max_pixels=job.max_pixels) as found:
        if found is None:
            raise _NotConvertedError(
                "it is not in a format that returns byte for byte"
                if job.identical
                else "it is not in a format that can be rebuilt"
            )
        if found.is_kept_whole:
            raise _NotConvertedError("its samples are coded in a way that cannot be rebuilt")
        write_lpx(target, found.frames(), settings, found.stack, found.remainder)
    if target.stat().st_size >= size:
        raise _NotConvertedError("it would grow")
    with open_lpx(target, max_pixels=job.max_pixels) as file:
        kept = check_keeps(file, settings.threads)
    if (kept.size, kept.sha256) != (size, sha256):
        raise OSError("the converted file does not describe its source")
    notes += found.notes
    return kept.is_identical


def is_whole(archive: Path, entry: Entry) -> bool:
    try:
        return hash_file(find_stored(archive, entry)) == entry.stored_sha256
    except OSError:
        return False


def _write(job: PackJob, target: Path, size: int, sha256: str, notes: list[str]) -> Packed:
    why_copied, is_identical = job.must_copy, True
    try:
        if not why_copied:
            is_identical = _convert(job, target, size, sha256, notes)
    except _NotConvertedError as reason:
        why_copied = str(reason)
    except Exception as error:  # whatever went wrong, a copy loses nothing
        why_copied = describe(error)
        notes.append(f"copied, as it cannot be converted: {why_copied}")
    if why_copied:
        shutil.copyfile(job.source, target)
    sync_file(target)
    entry = Entry(
        job.path,
        COPIED if why_copied else CONVERTED,
        size=size,
        sha256=sha256,
        identical=is_identical,
        stored_size=target.stat().st_size,
        stored_sha256=hash_file(target),
    )
    if why_copied and entry.stored_sha256 != sha256:
        raise OSError("its copy does not read back as it was written")
    return Packed(entry, why_copied)


def _pack_once(job: PackJob) -> Packed:
    with collecting_notes() as notes, temporary_beside(job.incoming, mode=0o600) as temporary:
        with unchanging(job.source) as status:
            if not stat.S_ISREG(status.st_mode):
                raise OSError("it is no longer a regular file")
            sha256 = hash_file(job.source)
            if job.earlier and job.earlier.sha256 == sha256 and is_whole(job.archive, job.earlier):
                return Packed(job.earlier.with_status(status))
            packed = _write(job, temporary, status.st_size, sha256, notes)
        temporary.replace(job.incoming)
    notes += unkept_attributes(job.source)
    return Packed(packed.entry.with_status(status), packed.why_copied, notes)


def pack(job: PackJob) -> Packed:
    """Leaves the checked file at `job.incoming`, unless the archive has its content already."""
    for _ in range(_ATTEMPTS - 1):
        try:
            return _pack_once(job)
        except ChangedError:
            continue
    return _pack_once(job)
