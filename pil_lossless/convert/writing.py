"""Writes frames in any format, as faithfully as it allows. The caller checks the result."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from PIL.ExifTags import Base as Tag

from pil_lossless.container.frame import Frame
from pil_lossless.container.writer import Settings, encode_file
from pil_lossless.convert import png, tiff
from pil_lossless.convert.formats import LPX, NPY, LossError
from pil_lossless.plugin.modes import image_of, is_cut_to_bytes, mode_of

_KEYWORDS = ("icc_profile", "exif", "xmp", "dpi", "transparency", "comment", "loop", "duration")
_LARGEST_DPI = 10**8  # more overflows PNG's field
_LOSSLESS = {
    "WEBP": {"lossless": True, "exact": True},
    "GIF": {"optimize": False},  # or Pillow renumbers the palette
    "JPEG2000": {"irreversible": False},
}


def write_frames(frames: list[Frame], path: Path, format: str, settings: Settings) -> None:
    first = frames[0]
    if format == LPX:
        with path.open("wb") as file:
            file.writelines(encode_file(frames, settings))
    elif format == NPY:
        _write_npy(frames, path)
    elif format == "TIFF" and any(map(tiff.needs_tifffile, frames)):
        tiff.write_pages(frames, path)
    elif format == "PNG" and is_cut_to_bytes(first.samples.dtype, first.channels):
        path.write_bytes(png.deep_png(first, _keywords(first, format)))
    else:
        _write_with_pillow(frames, path, format)


def _write_npy(frames: list[Frame], path: Path) -> None:
    arrays = [frame.samples for frame in frames]
    if len({(array.shape, array.dtype) for array in arrays}) > 1:
        raise LossError("NPY cannot hold frames that differ in size or type")
    first = arrays[0]
    whole = np.stack([*map(np.atleast_3d, arrays)], dtype=first.dtype) if arrays[1:] else first
    with path.open("wb") as file:
        np.save(file, whole)


def _keywords(frame: Frame, format: str) -> dict[str, Any]:
    keywords = {key: frame.metadata[key] for key in _KEYWORDS if key in frame.metadata}
    if (dpi := keywords.pop("dpi", None)) and all(0 < value < _LARGEST_DPI for value in dpi):
        keywords["dpi"] = tuple(map(float, dpi))
    if format == "PNG":
        keywords["pnginfo"] = png.png_info(frame.metadata)
    if format == "TIFF":
        if "xmp" in keywords:
            tags = Image.Exif()
            tags.load(keywords.get("exif", b""))
            tags[Tag.XMLPacket] = keywords.pop("xmp")
            keywords["exif"] = tags
        # libtiff, which does the compressing, cannot write EXIF's nested directories.
        keywords["compression"] = "raw" if "exif" in keywords else "tiff_adobe_deflate"
    return keywords | _LOSSLESS.get(format, {})


def _pillow_image(frame: Frame, format: str) -> Image.Image:
    samples = frame.samples
    if format == "PNG" and mode_of(frame) == "I":
        if samples.min() < 0 or samples.max() > np.iinfo(np.uint16).max:
            raise LossError("PNG cannot hold values outside 0 to 65535")
        frame = dataclasses.replace(frame, samples=samples.astype(np.uint16), mode=None)
    image = image_of(frame)
    # Entries such as TIFF's `compression` or APNG's `blend` would steer the writer.
    image.info = {key: value for key, value in image.info.items() if key in _KEYWORDS}
    return image


def _in_one_mode(images: list[Image.Image]) -> list[Image.Image]:
    """Pillow gives an animated GIF as a palette frame followed by full-colour ones."""
    if len({image.mode for image in images}) == 1:
        return images
    has_alpha = any(image.has_transparency_data for image in images)
    return [image.convert("RGBA" if has_alpha else "RGB") for image in images]


def _animation_keywords(frames: list[Frame], format: str) -> dict[str, Any]:
    keywords: dict[str, Any] = {"save_all": True}
    if format == "PNG":
        keywords["default_image"] = bool(frames[0].metadata.get("default_image"))
        frames = frames[keywords["default_image"] :]
        keywords["disposal"] = png.disposals(frames)
    if any("duration" in frame.metadata for frame in frames):
        keywords["duration"] = [frame.metadata.get("duration", 0) for frame in frames]
    return keywords


def _write_with_pillow(frames: list[Frame], path: Path, format: str) -> None:
    images = [_pillow_image(frame, format) for frame in frames]
    keywords = _keywords(frames[0], format)
    if len(frames) > 1:
        if format not in Image.SAVE_ALL:
            raise LossError(f"{format} cannot hold {len(frames)} frames")
        if format in ("PNG", "GIF"):
            images = _in_one_mode(images)
        if "transparency" not in images[0].info:
            keywords.pop("transparency", None)
        keywords |= _animation_keywords(frames, format) | {"append_images": images[1:]}
    with path.open("w+b") as file:
        try:
            images[0].save(file, format, **keywords)
        except (OSError, ValueError, KeyError) as error:
            if getattr(error, "errno", None):
                raise
            raise LossError(f"{format} cannot hold this {images[0].mode} image: {error}") from None
