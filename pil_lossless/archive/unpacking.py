"""One file's way out of an archive, as a job for a worker."""

import stat
from collections.abc import Sequence
from pathlib import Path
from typing import IO, NamedTuple

from pil_lossless.archive import compressing
from pil_lossless.archive.attributes import restore_attributes
from pil_lossless.archive.entries import CONVERTED, JPEG_XL, ZSTANDARD, Entry
from pil_lossless.archive.layout import find_stored, hash_file
from pil_lossless.archive.names import confined, status_of
from pil_lossless.atomic import rename_unless_taken, sync_file, temporary_beside
from pil_lossless.convert.lpx import open_lpx
from pil_lossless.convert.process import collecting_notes
from pil_lossless.errors import DecoderError, LimitError, LpxError
from pil_lossless.sources import check_source, kept_source, restore_source

DIFFERS = "it differs from the file that was archived: its SHA-256 is not the manifest's"


class UnpackSettings(NamedTuple):
    archive: Path
    destination: Path
    force: bool
    threads: int
    max_pixels: int | None
    label: str  # of this run's temporary files


class Unpacked(NamedTuple):
    was_there: bool
    is_identical: bool
    size: int
    warnings: Sequence[str] = ()


def expand(
    entry: Entry, stored: Path, target: IO[bytes] | None, threads: int, max_pixels: int | None
) -> bool:
    """Makes the source from a stored file, and checks it. Without a target, it only checks.

    Returns False if release 1.1 stored it so that it returns in other bytes. Damage is an LpxError.
    """
    if entry.kind == CONVERTED:
        with open_lpx(stored, max_pixels=max_pixels) as lpx:
            kept = kept_source(lpx)
            if not kept or (
                entry.sha256 and (kept.size, kept.sha256) != (entry.size, entry.sha256)
            ):
                raise LpxError("it does not keep the source that the manifest lists")
            if target is None:
                return check_source(lpx, threads=threads)
            return restore_source(lpx, target, threads=threads)
    with stored.open("rb") as file:
        if entry.kind == ZSTANDARD:
            pieces = compressing.expand_zstandard(file, entry.size)
        elif entry.kind == JPEG_XL:
            pieces = compressing.expand_jpeg_xl(file, entry.size, threads)
        else:
            pieces = compressing.pieces_of(file)
        content = compressing.pour(pieces, target.write if target else len)
    if entry.sha256 and content != (entry.size, entry.sha256):
        raise LpxError(DIFFERS)
    return True


def _rebuild(settings: UnpackSettings, entry: Entry, path: Path) -> bool:
    stored = find_stored(settings.archive, entry)
    try:
        with path.open("w+b") as target:
            return expand(entry, stored, target, settings.threads, settings.max_pixels)
    except (LimitError, DecoderError):
        raise
    except LpxError as error:
        advice = "; lpx convert --salvage takes what is whole" * (entry.kind == CONVERTED)
        raise LpxError(f"{stored} is damaged: {error}{advice}") from None


def unpack(settings: UnpackSettings, file: tuple[Entry, str]) -> Unpacked:
    """Takes an entry with its path in the destination.

    A file that is there with the right content is left alone, so that a restore can resume.
    """
    entry, path = file
    target = confined(settings.destination, path)
    present = status_of(target)
    if present and stat.S_ISDIR(present.st_mode):
        raise IsADirectoryError(f"{target} is a folder")
    held = hash_file(target) if present and stat.S_ISREG(present.st_mode) else None
    if held == entry.sha256 and not settings.force:
        return Unpacked(True, True, entry.size)
    in_the_way = FileExistsError(f"{target} exists and differs; use --force to overwrite it")
    if present and not settings.force and entry.run and entry.identical:
        raise in_the_way
    if held == entry.sha256 and not entry.identical:  # keep the original over a rebuilt one
        return Unpacked(True, True, entry.size)
    with collecting_notes() as notes, temporary_beside(target, settings.label, 0o600) as temporary:
        is_identical = _rebuild(settings, entry, temporary)
        size = temporary.stat().st_size
        if present and not settings.force:
            if hash_file(temporary) != held:
                raise in_the_way
            return Unpacked(True, is_identical, size, notes)
        sync_file(temporary)
        notes += restore_attributes(temporary, entry)
        if settings.force:
            temporary.replace(target)  # a link is replaced, not followed
        else:
            rename_unless_taken(temporary, target)
    return Unpacked(False, is_identical, size, notes)
