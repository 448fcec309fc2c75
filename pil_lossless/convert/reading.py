"""Opens any file for its frames: an .lpx itself, a source through its locator, or else Pillow."""

import struct
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TypeVar

import numpy as np
from PIL import Image, UnidentifiedImageError

from pil_lossless.aliases import Array
from pil_lossless.arrays.bands import byte_count, in_memory
from pil_lossless.arrays.rows import read_frame
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.chunks import SIGNATURE, looks_like_lpx
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.format.limits import PILLOWS_LIMIT, check_pixels
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.convert.exactness import is_rescaled, what_pillow_drops
from pil_lossless.convert.formats import LossError
from pil_lossless.convert.lpx import open_lpx
from pil_lossless.errors import describe
from pil_lossless.plugin.modes import image_of
from pil_lossless.plugin.saving import frames_of
from pil_lossless.sources import SourceError, gzipped, open_source_file

Frames = Callable[[], Iterator[Frame]]
Result = TypeVar("Result")

_REMEMBERED_BYTES = 1 << 25
_BYTES_A_FRAME = 1 << 10  # beside its samples
_UNKNOWN = "not an image in a known format"
_NOT_IN_GZIP = f"{_UNKNOWN}, or one that is not read inside gzip; unpack it first"


@dataclass
class Input:
    #: Each call goes through them all, holding few at a time. A huge frame's samples are lazy.
    frames: Frames
    stack: Stack | None = None
    #: With the frames, these pieces make the source. None if that cannot be kept.
    remainder: Callable[[], Iterator[bytes]] | None = None
    why_not_kept: str = ""
    located_format: str | None = None
    lpx: LpxFile | None = None
    notes: list[str] = field(default_factory=list)

    def sample_bytes(self) -> int:
        """Of all frames, found with as little decoding as can be."""
        if self.stack:
            return self.stack.frame_count * byte_count(next(self.frames()).samples)
        if self.lpx:
            return sum(byte_count(self.lpx.frame(n).header) for n in range(self.lpx.frame_count))
        return sum(byte_count(frame.samples) for frame in self.frames())


def is_lpx(path: Path) -> bool:
    with path.open("rb") as file:
        return looks_like_lpx(file.read(len(SIGNATURE)))


@contextmanager
def open_input(
    path: Path, *, threads: int | None = None, max_pixels: int | None = PILLOWS_LIMIT
) -> Iterator[Input]:
    with ExitStack() as held:
        if is_lpx(path):
            file = held.enter_context(open_lpx(path, max_pixels=max_pixels))
            yield lpx_input(file, threads)
            return
        located, obstacle = None, None
        try:
            located = held.enter_context(open_source_file(path, max_pixels=max_pixels))
        except (ImportError, SourceError) as error:
            obstacle = error
        if located:
            parts = located.frames, located.stack, located.remainder
            yield Input(*parts, located_format=located.format, notes=located.notes)
        else:
            yield pillow_input(path, max_pixels, obstacle)


def use_input(
    path: Path,
    use: Callable[[Input], Result],
    *,
    threads: int | None = None,
    max_pixels: int | None = PILLOWS_LIMIT,
) -> Result:
    """Starts again with Pillow, which forgives more, if damage shows only within the samples."""
    with open_input(path, threads=threads, max_pixels=max_pixels) as source:
        try:
            return use(source)
        except SourceError as error:
            if source.located_format is None:
                raise
            obstacle = error
    return use(pillow_input(path, max_pixels, obstacle))


def lpx_input(file: LpxFile, threads: int | None) -> Input:
    def frames() -> Iterator[Frame]:
        return (read_frame(file, file.frame(n), threads) for n in range(file.frame_count))

    return Input(remembered(frames), file.stack, lpx=file)


def remembered(frames: Frames) -> Frames:
    """Spares a small file a second decoding when its copy is checked."""
    kept: list[Frame] = []

    def again() -> Iterator[Frame]:
        if kept:
            yield from kept
            return
        seen, size = [], 0
        for frame in frames():
            size += byte_count(frame.samples) + _BYTES_A_FRAME
            if size <= _REMEMBERED_BYTES:
                seen.append(frame)
            else:
                seen.clear()
            yield frame
        kept[:] = seen

    return again


def _open_past_limit(file: IO[bytes], name: str) -> Image.Image:
    """As `Image.open`, whose own limit belongs to the whole process and may not be changed."""
    file.seek(0)
    prefix = file.read(16)
    for factory, accept in map(Image.OPEN.__getitem__, Image.ID):
        try:
            if not accept or accept(prefix):
                file.seek(0)
                return factory(file, name)
        except (SyntaxError, IndexError, TypeError, struct.error):
            continue
    raise UnidentifiedImageError


@contextmanager
def _open_with_pillow(path: Path, max_pixels: int | None) -> Iterator[Image.Image]:
    with path.open("rb") as file:
        try:
            image: Image.Image = Image.open(file)
        except Image.DecompressionBombError:
            image = _open_past_limit(file, str(path))
        except UnidentifiedImageError:
            file.seek(0)
            is_gzipped = file.read(len(gzipped.SIGNATURE)) == gzipped.SIGNATURE
            raise UnidentifiedImageError(_NOT_IN_GZIP if is_gzipped else _UNKNOWN) from None
        with image:
            check_pixels(*image.size, len(image.getbands()), max_pixels, warn=False)
            yield image


def pillow_frames(path: Path, max_pixels: int | None) -> Iterator[Frame]:
    with _open_with_pillow(path, max_pixels) as image:
        yield from frames_of(image)


def pillow_input(path: Path, max_pixels: int | None, obstacle: Exception | None) -> Input:
    """Only where Pillow gives every sample. `obstacle` is why no locator could."""
    try:
        with _open_with_pillow(path, max_pixels) as image, path.open("rb") as file:
            if loss := what_pillow_drops(image, file):
                raise LossError(f"Pillow cannot read {loss}")
            rescaled = ["its values are scaled to the range of their type"] * is_rescaled(
                image, file
            )
    except (UnidentifiedImageError, LossError) as error:
        raise obstacle or error from None
    why = describe(obstacle) if obstacle else f"{image.format} files are not rebuilt"
    frames = remembered(lambda: pillow_frames(path, max_pixels))
    return Input(frames, why_not_kept=why, notes=rescaled)


def read_frames(path: Path, *, threads: int | None = None) -> list[Frame]:
    """All of them, in memory."""
    return use_input(path, lambda source: [*map(in_memory, source.frames())], threads=threads)


def pixels_of(frame: Frame) -> Array:
    """Its samples, with a palette expanded to its colours."""
    frame = in_memory(frame)
    if frame.palette is None:
        return frame.samples
    image = image_of(frame)
    return np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))


def read_pixels(path: Path) -> Array:
    """Those of the first frame."""
    return use_input(path, lambda source: pixels_of(next(source.frames())))
