"""Makes one picture, as a job for a worker."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image, UnidentifiedImageError

from pil_lossless.archive.compressing import read_trailer
from pil_lossless.archive.entries import JPEG_XL, ZSTANDARD, Entry
from pil_lossless.archive.unpacking import expand
from pil_lossless.arrays.bands import in_memory
from pil_lossless.atomic import replacing, temporary_beside
from pil_lossless.convert.formats import LossError
from pil_lossless.convert.plan import Pair
from pil_lossless.convert.process import collecting_notes
from pil_lossless.convert.reading import Input, is_lpx, use_input
from pil_lossless.errors import describe
from pil_lossless.rendering import render
from pil_lossless.rendering.contrast import Window
from pil_lossless.rendering.drawing import draw
from pil_lossless.sources import SourceError

_FORMATS_WITHOUT_ALPHA = ("JPEG", "MPO", "BMP", "PPM", "PCX", "EPS")


class Choices(NamedTuple):
    frame: int
    window: Window | None
    format: str
    force: bool


class NoPicture(NamedTuple):
    """The file holds no image that can be read, as is normal for a DICOMDIR or a FITS table."""

    error: str


@contextmanager
def _expanded(source: Path, target: Path) -> Iterator[Path]:
    """The file itself, or its content if an archive has stored it as JPEG XL or Zstandard."""
    for kind in (JPEG_XL, ZSTANDARD):
        if content := read_trailer(kind, source):
            entry = Entry(source.name, kind, size=content.size, sha256=content.sha256)
            with temporary_beside(target, mode=0o600) as temporary:
                with temporary.open("wb") as file:
                    expand(entry, source, file, threads=1, max_pixels=None)
                yield temporary
            return
    yield source


def _draw_frame(choices: Choices, source: Input) -> Image.Image:
    number = 0
    for number, frame in enumerate(source.frames()):
        if number == choices.frame:
            return draw(in_memory(frame), choices.window)
    raise ValueError(f"frame must be from 0 to {number}, not {choices.frame}")


def _picture_of(source: Path | str, target: Path, choices: Choices) -> Image.Image:
    """A file that is no .lpx looks as it would after `lpx convert`, or else as Pillow reads it."""
    if isinstance(source, str) or is_lpx(source):
        return render(source, choices.frame, choices.window)
    with _expanded(source, target) as path:
        try:
            return use_input(path, partial(_draw_frame, choices))
        except LossError:
            return render(path, choices.frame, choices.window)


def run_job(choices: Choices, pair: Pair) -> list[str] | NoPicture:
    """Gives the warnings."""
    source, target = pair
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        with collecting_notes() as notes:
            picture = _picture_of(source, target, choices)
    except (SourceError, UnidentifiedImageError) as error:
        return NoPicture(describe(error))
    info: Any = picture.info
    if picture.has_transparency_data and choices.format in _FORMATS_WITHOUT_ALPHA:
        clear, picture = picture, Image.new(picture.mode[:-1], picture.size, "white")
        picture.paste(clear, mask=clear)
    local = source if isinstance(source, Path) else None
    with replacing(target, overwrite=choices.force, source=local) as temporary:
        picture.save(temporary, choices.format, **info)
    return notes
