"""One file's conversion: read, write beside the target, read back, compare, rename."""

import filecmp
import os
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from pil_lossless.atomic import replacing, temporary_beside
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.container.write.writer import Settings
from pil_lossless.convert.checking import check_copy, check_identical
from pil_lossless.convert.formats import LPX, ONLY_RESTORED, LossError, is_same_format
from pil_lossless.convert.keeping import check_keeps, remainder_of, write_source
from pil_lossless.convert.lpx import open_lpx, write_lpx
from pil_lossless.convert.process import collecting_notes
from pil_lossless.convert.reading import Input, is_lpx, lpx_input, remembered, use_input
from pil_lossless.convert.salvage import Salvage
from pil_lossless.convert.stamps import unchanging
from pil_lossless.convert.writing import write_frames
from pil_lossless.errors import DecoderError, LimitError, LpxError, describe, one_line
from pil_lossless.plugin.metadata import is_text
from pil_lossless.sources import kept_source
from pil_lossless.sources.look import bottom_up_info

_DESCRIPTIVE = ("exif", "xmp", "comment", "photoshop")
_WITH_RICH_HEADERS = ("TIFF", *ONLY_RESTORED)


@dataclass(frozen=True)
class Job:
    """All that a worker needs, which may be on another machine."""

    source: Path
    target: Path
    format: str
    options: dict[str, Any]  # the keywords of `encode`
    force: bool
    salvage: bool
    keep_source: bool
    max_pixels: int | None
    label: str  # of this run's temporary files


@dataclass
class Outcome:
    warnings: list[str] = field(default_factory=list)
    source_bytes: int = 0
    target_bytes: int = 0
    #: The target keeps its source, or is a source that was restored.
    source_kept: bool = False
    #: That source comes back, or came back, byte for byte.
    identical: bool = False
    #: The frames that are whole, partial and lost, if the source needed salvaging.
    salvaged: dict[str, list[int]] | None = None


def _to_lpx(job: Job, source: Input, path: Path, settings: Settings, done: Outcome) -> None:
    remainder = None
    if job.keep_source:
        remainder = remainder_of(source.lpx) if source.lpx else source.remainder
    write_lpx(path, source.frames(), settings, source.stack, remainder)
    with open_lpx(path, max_pixels=job.max_pixels) as file:
        if remainder:
            kept = check_keeps(file, settings.threads)
            done.source_kept, done.identical = True, kept.is_identical
            return
        check_identical(source.frames(), lpx_input(file, settings.threads).frames())
        if not job.keep_source:
            done.warnings += _descriptions_left(file)
    if job.keep_source and source.why_not_kept:
        done.warnings.append(
            f"its pixels are kept, but the source cannot be restored: {source.why_not_kept}"
        )


def _descriptions_left(file: LpxFile) -> list[str]:
    """A user who leaves the source out for privacy is told what else could name a person."""
    entries = (entry for n in range(file.frame_count) for entry in file.frame(n).metadata.items())
    orientation = bottom_up_info().items()  # it says nothing of anyone
    others = (entry for entry in entries if entry not in orientation)
    keys = sorted({key for key, value in others if key in _DESCRIPTIVE or is_text(key, value)})
    return [f"the source is left out, but this metadata is not: {', '.join(keys)}"] if keys else []


def _from_frames(job: Job, source: Input, path: Path, settings: Settings, done: Outcome) -> None:
    if job.format == LPX:
        _to_lpx(job, source, path, settings, done)
    elif job.format in ONLY_RESTORED:
        raise LossError(f"{job.format} is written only from an .lpx that keeps such a source")
    else:
        written = write_frames(source, path, job.format, job.max_pixels)
        done.warnings += written.notes + check_copy(source.frames(), written.frames, job.format)
    done.warnings += source.notes


def _write(job: Job, source: Input, path: Path, settings: Settings, done: Outcome) -> None:
    kept = kept_source(source.lpx) if source.lpx and job.keep_source else None
    if source.lpx and kept and is_same_format(kept.format, job.format):
        done.source_kept = True
        done.identical = write_source(source.lpx, kept, path, job.target, settings.threads)
        return
    _from_frames(job, source, path, settings, done)
    origin = kept.format if kept else source.located_format
    if job.keep_source and job.format != LPX and origin in _WITH_RICH_HEADERS:
        done.warnings.append(f"only its frames are converted, not its whole {origin} header")


def _write_salvaged(job: Job, path: Path, settings: Settings, done: Outcome) -> None:
    with open_lpx(job.source, max_pixels=job.max_pixels, salvage=True) as file:
        salvage = Salvage(file, settings.threads)
        _from_frames(job, Input(remembered(salvage.frames), file.stack), path, settings, done)
        done.warnings += salvage.notes()
        done.salvaged = salvage.frame_numbers()


def _write_and_check(job: Job, path: Path) -> Outcome:
    settings = Settings.parse(**job.options)
    with collecting_notes() as notes, unchanging(job.source) as status:
        done = Outcome(notes, status.st_size)
        try:
            write = partial(_write, job, path=path, settings=settings, done=done)
            use_input(job.source, write, threads=settings.threads, max_pixels=job.max_pixels)
        except (LimitError, DecoderError):  # these say nothing of damage
            raise
        except LpxError as error:
            if not (job.salvage and is_lpx(job.source)):
                raise
            done = Outcome(notes, status.st_size)
            _write_salvaged(job, path, settings, done)
            notes.insert(0, f"salvaged, without any source that it kept: {describe(error)}")
    done.warnings, done.target_bytes = [*dict.fromkeys(map(one_line, notes))], path.stat().st_size
    return done


def run_job(job: Job) -> Outcome:
    """It is safe to run twice, and changes nothing in its process."""
    job.target.parent.mkdir(parents=True, exist_ok=True)
    if job.force or not os.path.lexists(job.target):
        with replacing(job.target, job.label, overwrite=job.force, source=job.source) as temporary:
            return _write_and_check(job, temporary)
    # A worker that died after its rename leaves a good target for the retry to find.
    with temporary_beside(job.target, job.label, 0o600) as temporary:
        done = _write_and_check(job, temporary)
        if not (job.target.is_file() and filecmp.cmp(temporary, job.target, shallow=False)):
            raise FileExistsError(f"{job.target} appeared during the run")
        return done
