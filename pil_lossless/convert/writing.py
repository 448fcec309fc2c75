"""Writes frames in formats other than .lpx, as faithfully as each allows."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from pil_lossless.container.frame import Frame
from pil_lossless.convert import tiff
from pil_lossless.convert.formats import NPY, LossError
from pil_lossless.convert.keywords import pillow_image, save, save_keywords
from pil_lossless.convert.npy import read_npy, write_npy
from pil_lossless.convert.png import write_png
from pil_lossless.convert.reading import Input, open_input, pillow_frames
from pil_lossless.extras import require


class Written(NamedTuple):
    #: Read back from the file, for the caller to check.
    frames: Iterator[Frame]
    notes: list[str]


def write_frames(source: Input, path: Path, format: str, max_pixels: int | None) -> Written:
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


def _in_one_mode(images: list[Image.Image]) -> list[Image.Image]:
    """Pillow gives an animated GIF as a palette frame followed by full-colour ones."""
    if len({image.mode for image in images}) == 1:
        return images
    has_alpha = any(image.has_transparency_data for image in images)
    return [image.convert("RGBA" if has_alpha else "RGB") for image in images]


def _write_with_pillow(source: Input, path: Path, format: str) -> None:
    """Its writers of animations hold all the frames."""
    first, *second = islice(source.frames(), 2)
    keywords = save_keywords(first, format)
    images = [pillow_image(first, format)]
    if second:
        if format not in Image.SAVE_ALL:
            raise LossError(f"{format} cannot hold several frames")
        images = [pillow_image(frame, format) for frame in source.frames()]
        if any("duration" in image.info for image in images):
            keywords["duration"] = [image.info.get("duration", 0) for image in images]
        if format == "GIF":
            images = _in_one_mode(images)
        if "transparency" not in images[0].info:
            keywords.pop("transparency", None)
        keywords |= {"save_all": True, "append_images": images[1:]}
    with path.open("w+b") as file:
        save(images[0], file, format, keywords)
