"""Writes frames in formats other than .lpx, as faithfully as each allows."""

import dataclasses
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

from PIL import Image

from pil_lossless.container.format.frame import Frame
from pil_lossless.convert import tiff
from pil_lossless.convert.formats import NPY, LossError
from pil_lossless.convert.keywords import pillow_image, save, save_keywords
from pil_lossless.convert.malformed import without_malformed
from pil_lossless.convert.npy import read_npy, write_npy
from pil_lossless.convert.png import write_png
from pil_lossless.convert.reading import Input, open_input, pillow_frames
from pil_lossless.extras import require

_WEBP_FLAGS, _WEBP_ALPHA = 20, 0x10  # an offset in the file, and a bit there


class Written(NamedTuple):
    #: Read back from the file, for the caller to check.
    frames: Iterator[Frame]
    notes: list[str]


def write_frames(source: Input, path: Path, format: str, max_pixels: int | None) -> Written:
    frames = source.frames
    source = dataclasses.replace(source, frames=lambda: map(without_malformed, frames()))
    if format == NPY:
        frame_shape = write_npy(source.frames(), source.stack, path)
        return Written(read_npy(path, source.stack, frame_shape), [])
    if format == "TIFF":
        return _write_tiff(source, path, max_pixels)
    if format == "PNG":
        write_png(source.frames, path)
        return Written(_located_frames(path, max_pixels), _lost_axes(source, format))
    _write_with_pillow(source, path, format)
    return Written(pillow_frames(path, max_pixels), _lost_axes(source, format))


def _located_frames(path: Path, max_pixels: int | None) -> Iterator[Frame]:
    with open_input(path, max_pixels=max_pixels) as written:
        yield from written.frames()


def _lost_axes(source: Input, format: str) -> list[str]:
    if source.stack is None or source.stack.frame_count == 1:
        return []
    return [f"{format} keeps the frames in order, but not their axes, {source.stack.axes}"]


def _has_tifffile() -> bool:
    try:
        return bool(require("tifffile", "writing TIFF"))
    except ImportError:
        return False


def _write_tiff(source: Input, path: Path, max_pixels: int | None) -> Written:
    has_tifffile = _has_tifffile()
    stack = source.stack if source.stack and source.stack.frame_count > 1 else None
    if not (stack and has_tifffile):
        try:
            tiff.write_with_pillow(source.frames(), path, has_tifffile=has_tifffile)
            lost_axes = _lost_axes(source, "without tifffile, TIFF")
            return Written(pillow_frames(path, max_pixels), lost_axes)
        except tiff.NeedsTifffileError:
            pass
    tiff.write_with_tifffile(source.frames(), stack, path, source.sample_bytes())
    return Written(_located_frames(path, max_pixels), [])


class _Sequence(Image.Image):
    """Frames that Pillow's writers can seek through, made one at a time."""

    def __init__(self, images: Callable[[], Iterator[Image.Image]], count: int) -> None:
        super().__init__()
        self._images, self.n_frames = images, count
        self._remaining, self._number = images(), -1
        self.seek(0)

    def tell(self) -> int:
        return self._number

    def seek(self, frame: int) -> None:
        if frame >= self.n_frames:
            raise EOFError
        if frame < self._number:
            self._remaining, self._number = self._images(), -1
        for image in islice(self._remaining, frame - self._number):
            self.im, self._mode, self._size = image.im, image.mode, image.size
            self.palette, self.info = image.palette, image.info
        self._number = frame


def _flag_webp_alpha(file: IO[bytes]) -> None:
    """libwebp leaves the flag off if only the canvas around the frames is transparent."""
    file.seek(0)
    header = bytearray(file.read(_WEBP_FLAGS + 1))
    if header[12:16] == b"VP8X":
        header[_WEBP_FLAGS] |= _WEBP_ALPHA
        file.seek(0)
        file.write(header)


def _write_animation(source: Input, file: IO[bytes], format: str, keywords: dict[str, Any]) -> None:
    durations, modes, has_alpha = [], set(), False
    for image in (pillow_image(frame, format) for frame in source.frames()):
        durations.append(image.info.get("duration"))
        modes.add(image.mode)
        has_alpha |= image.has_transparency_data

    def images(start: int) -> Iterator[Image.Image]:
        for frame in islice(source.frames(), start, None):
            image = pillow_image(frame, format)
            # Pillow gives an animated GIF as a palette frame followed by full-colour ones.
            is_mixed = format == "GIF" and len(modes) > 1
            yield image.convert("RGBA" if has_alpha else "RGB") if is_mixed else image

    first = next(images(0))
    if "transparency" not in first.info:
        keywords.pop("transparency", None)
    if set(durations) != {None}:
        keywords["duration"] = [duration or 0 for duration in durations]
    others = _Sequence(lambda: images(1), len(durations) - 1)
    save(first, file, format, keywords | {"save_all": True, "append_images": [others]})
    if format == "WEBP" and has_alpha:
        _flag_webp_alpha(file)


def _write_with_pillow(source: Input, path: Path, format: str) -> None:
    Image.init()  # a new worker has not loaded the plugins yet
    first, *second = islice(source.frames(), 2)
    if second and format not in Image.SAVE_ALL:
        raise LossError(f"{format} cannot hold several frames")
    with path.open("w+b") as file:
        if second:
            _write_animation(source, file, format, save_keywords(first, format))
        else:
            save(pillow_image(first, format), file, format, save_keywords(first, format))
