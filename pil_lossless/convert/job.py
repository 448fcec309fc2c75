"""One file's conversion: read, write beside the target, read back, compare, rename."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from PIL import Image

from pil_lossless.atomic import replacing
from pil_lossless.container.writer import Settings
from pil_lossless.convert.checking import check_copy
from pil_lossless.convert.formats import LossError
from pil_lossless.convert.reading import read_frames
from pil_lossless.convert.writing import write_frames
from pil_lossless.errors import describe


@dataclass(frozen=True)
class Job:
    """All that a worker needs, which may be on another machine."""

    source: Path
    target: Path
    format: str
    options: dict[str, Any]  # the keywords of `encode`
    force: bool
    salvage: bool
    max_pixels: int | None
    label: str  # of this run's temporary files


@dataclass(frozen=True)
class Outcome:
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    source_bytes: int = 0
    target_bytes: int = 0


def _convert(job: Job, notes: list[str]) -> None:
    settings = Settings.parse(**job.options)
    frames = read_frames(
        job.source, threads=settings.threads, damage=notes if job.salvage else None
    )

    def check(path: Path) -> list[str]:
        return check_copy(frames, read_frames(path, threads=settings.threads), job.format)

    if job.target.exists() and not job.force:
        # A worker that died after its rename leaves a good target for the retry to find.
        try:
            notes += check(job.target)
        except (OSError, LossError):
            raise FileExistsError(f"{job.target} appeared during the run") from None
        return
    job.target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(job.target, job.label) as temporary:
        write_frames(frames, temporary, job.format, settings)
        notes += check(temporary)


def run_job(job: Job) -> Outcome:
    """Never raises, so that one bad file does not stop the others. It is safe to run twice."""
    Image.MAX_IMAGE_PIXELS = job.max_pixels
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            _convert(job, notes)
        notes += dict.fromkeys(str(warning.message) for warning in caught)
        return Outcome(None, notes, job.source.stat().st_size, job.target.stat().st_size)
    except Exception as error:
        return Outcome(describe(error))
