"""One file's way into an archive, as a job for a worker: in the first form that works and pays."""

import stat
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pil_lossless.archive import compressing, layout
from pil_lossless.archive.attributes import unkept_attributes
from pil_lossless.archive.entries import CONVERTED, COPIED, JPEG_XL, ZSTANDARD, Entry
from pil_lossless.archive.layout import hash_file
from pil_lossless.archive.names import native
from pil_lossless.archive.unpacking import expand
from pil_lossless.atomic import sync_file, temporary_beside
from pil_lossless.container.write.writer import Settings
from pil_lossless.convert.keeping import check_keeps
from pil_lossless.convert.lpx import open_lpx, write_lpx
from pil_lossless.convert.process import collecting_notes
from pil_lossless.convert.stamps import ChangedError, unchanging
from pil_lossless.errors import describe, one_line
from pil_lossless.sources import open_source_file

_ATTEMPTS = 3  # at a file that keeps changing


class PackSettings(NamedTuple):
    source: Path
    archive: Path
    run: int
    options: dict[str, Any]  # the keywords of `encode`
    max_pixels: int | None
    plain_copies: bool


class PackJob(NamedTuple):
    path: str
    #: What the archive has under this path, if that will do for the same content.
    earlier: Entry | None
    is_known: bool  # whether the archive has anything under this path
    #: Why it is to be copied without trying any other form.
    must_copy: str = ""


class Packed(NamedTuple):
    entry: Entry  # it has a stored name only if the earlier file serves
    why_not_converted: str = ""
    warnings: Sequence[str] = ()


class _NotConvertedError(Exception):
    """An everyday reason for another form, which calls for no warning."""


class _Packer:
    """Each method writes one form of the source to the target, and returns its entry."""

    def __init__(
        self, settings: PackSettings, path: str, size: int, target: Path, notes: list[str]
    ) -> None:
        self._settings, self._path, self._size = settings, path, size
        self._source, self._target, self._notes = settings.source / native(path), target, notes

    def _entry(self, kind: str, content: tuple[int, str]) -> Entry:
        size, sha256 = content
        if size != self._size:
            raise OSError(f"it gave {size:,} bytes, though it is said to have {self._size:,}")
        stored_size = self._target.stat().st_size
        return Entry(self._path, kind, size=size, sha256=sha256, stored_size=stored_size)

    def convert(self) -> Entry:
        max_pixels = self._settings.max_pixels
        with open_source_file(self._source, max_pixels=max_pixels) as found:
            if found is None:
                raise _NotConvertedError("it is not in a format that can be rebuilt")
            if found.is_kept_whole:
                raise _NotConvertedError("its samples are coded in a way that cannot be rebuilt")
            encoding = Settings.parse(**self._settings.options)
            write_lpx(self._target, found.frames(), encoding, found.stack, found.remainder)
        if self._target.stat().st_size >= self._size:
            raise _NotConvertedError("it would grow")
        with open_lpx(self._target, max_pixels=max_pixels) as file:
            kept = check_keeps(file, encoding.threads)
        if not kept.is_identical:
            raise _NotConvertedError("it would not return byte for byte")
        self._notes += found.notes
        return self._entry(CONVERTED, (kept.size, kept.sha256))

    def transcode_jpeg(self) -> Entry | None:
        threads = self._settings.options["threads"] or 1
        with self._source.open("rb") as source:
            if source.read(len(compressing.JPEG_SIGNATURE)) != compressing.JPEG_SIGNATURE:
                return None
            source.seek(0)
            with self._target.open("wb") as target:
                content = compressing.write_jpeg_xl(source, self._size, target, threads)
        return self._checked(self._entry(JPEG_XL, content), threads)

    def compress(self) -> Entry | None:
        with self._source.open("rb") as source:
            if not compressing.may_compress(source, self._size):
                return None
            source.seek(0)
            with self._target.open("wb") as target:
                content = compressing.write_zstandard(source, self._size, target)
        return self._checked(self._entry(ZSTANDARD, content), 1)

    def _checked(self, entry: Entry, threads: int) -> Entry | None:
        if not compressing.pays(entry.size, entry.stored_size):
            return None
        expand(entry, self._target, None, threads, None)
        return entry

    def copy(self) -> Entry:
        with self._source.open("rb") as source, self._target.open("wb") as target:
            content = compressing.pour(compressing.pieces_of(source), target.write)
        return self._entry(COPIED, content)

    def write_best(self) -> tuple[Entry, str]:
        """Also returns why it is not converted. Whatever goes wrong, a copy loses nothing."""
        try:
            return self.convert(), ""
        except _NotConvertedError as reason:
            why = str(reason)
        except Exception as error:
            why = describe(error)
            self._notes.append(f"it cannot be converted, and is stored whole: {why}")
        forms: Sequence[Callable[[], Entry | None]] = self.transcode_jpeg, self.compress
        is_too_small = not compressing.pays(self._size, 0)
        for write in () if self._settings.plain_copies or is_too_small else forms:
            try:
                if entry := write():
                    return entry, why
            except ImportError as error:
                self._notes.append(describe(error))
            except Exception:  # libjxl refuses CMYK, arithmetic coding and damage, for example
                continue
        return self.copy(), why


def _serves(settings: PackSettings, earlier: Entry, size: int) -> bool:
    """Whether the archive has the source's content already, and undamaged."""
    return (
        earlier.size == size
        and earlier.sha256 == hash_file(settings.source / native(earlier.path))
        and layout.is_whole(settings.archive, earlier)
    )


def _pack_once(settings: PackSettings, job: PackJob) -> Packed:
    source = settings.source / native(job.path)
    incoming = settings.archive / layout.incoming_place(job.path, settings.run)
    with collecting_notes() as notes, temporary_beside(incoming, mode=0o600) as temporary:
        with unchanging(source) as status:
            if not stat.S_ISREG(status.st_mode):
                raise OSError("it is no longer a regular file")
            notes += unkept_attributes(source)
            if job.earlier and _serves(settings, job.earlier, status.st_size):
                return Packed(job.earlier.with_status(status), "", notes)
            packer = _Packer(settings, job.path, status.st_size, temporary, notes)
            entry, why = (packer.copy(), job.must_copy) if job.must_copy else packer.write_best()
        sync_file(temporary)
        stored_sha256 = entry.sha256 if entry.kind == COPIED else hash_file(temporary)
        temporary.replace(incoming)
    entry = entry._replace(stored_sha256=stored_sha256).with_status(status)
    return Packed(entry, why, [*dict.fromkeys(map(one_line, notes))])


def pack(settings: PackSettings, job: PackJob) -> Packed:
    """Leaves the checked file at its incoming place, unless the archive has its content already."""
    for _ in range(_ATTEMPTS - 1):
        try:
            return _pack_once(settings, job)
        except ChangedError:
            continue
    return _pack_once(settings, job)


def predict(settings: PackSettings, job: PackJob) -> Packed:
    """What `pack` would give, taking every file for a copy. It writes nothing."""
    source = settings.source / native(job.path)
    status, notes, earlier = source.stat(), unkept_attributes(source), job.earlier
    if earlier and _serves(settings, earlier, status.st_size):
        return Packed(earlier.with_status(status), "", notes)
    # A hash only has to tell a new version from the last, so a new file is not read.
    sha256 = hash_file(source) if job.is_known else "0" * 64
    entry = Entry(job.path, COPIED, size=status.st_size, sha256=sha256, stored_sha256=sha256)
    return Packed(entry._replace(stored_size=entry.size).with_status(status), "", notes)
