"""A frame as the image and keywords that make Pillow save it most faithfully."""

import dataclasses
import struct
from typing import IO, Any

import numpy as np
from PIL import Image, PngImagePlugin
from PIL.ExifTags import Base as Tag

from pil_lossless.arrays.bands import in_memory
from pil_lossless.container.format.frame import Frame
from pil_lossless.convert.formats import LossError
from pil_lossless.plugin.metadata import is_text
from pil_lossless.plugin.modes import image_of, mode_of

_KEYWORDS = ("icc_profile", "exif", "xmp", "dpi", "transparency", "comment", "loop", "duration")
_LOSSLESS = {
    "WEBP": {"lossless": True, "exact": True},
    "GIF": {"optimize": False},  # or Pillow renumbers the palette
    "JPEG2000": {"irreversible": False},
}
_UNIT = 100_000  # of PNG's gamma and chromaticity
_XMP_KEY = "XML:com.adobe.xmp"
_LONGEST_KEY = 79


def _png_info(metadata: dict[Any, Any]) -> PngImagePlugin.PngInfo:
    """The chunks for which Pillow's `save` has no keyword."""
    info = PngImagePlugin.PngInfo()
    if "gamma" in metadata:
        info.add(b"gAMA", struct.pack(">I", round(metadata["gamma"] * _UNIT)))
    if "chromaticity" in metadata:
        info.add(b"cHRM", struct.pack(">8I", *(round(v * _UNIT) for v in metadata["chromaticity"])))
    if "srgb" in metadata:
        info.add(b"sRGB", bytes([metadata["srgb"]]))
    if isinstance(metadata.get("comment"), bytes):
        info.add_text("comment", metadata["comment"].decode("latin-1"))
    if isinstance(metadata.get("xmp"), bytes) and _XMP_KEY not in metadata:
        info.add_itxt(_XMP_KEY, metadata["xmp"])
    for key, value in metadata.items():
        if is_text(key, value) and 0 < len(key) <= _LONGEST_KEY and max(key) <= "\xff":
            info.add_text(key, value)
    return info


def is_from_gif(metadata: dict[Any, Any]) -> bool:
    return metadata.get("version") in (b"GIF87a", b"GIF89a")


def loop_count(metadata: dict[Any, Any], format: str) -> int | None:
    """A GIF plays once if it has no count. The others say 1, and by default loop for ever."""
    count = metadata.get("loop")
    if format == "GIF":
        return None if count == 1 and not is_from_gif(metadata) else count
    return 1 if count is None and is_from_gif(metadata) else count


def save_keywords(frame: Frame, format: str) -> dict[str, Any]:
    keywords = {key: frame.metadata[key] for key in _KEYWORDS if key in frame.metadata}
    if (dpi := keywords.pop("dpi", None)) and all(dpi):
        keywords["dpi"] = tuple(map(float, dpi))
    keywords.pop("loop", None)
    if (loop := loop_count(frame.metadata, format)) is not None:
        keywords["loop"] = loop
    if format == "PNG":
        keywords["pnginfo"] = _png_info(frame.metadata)
    if format == "TIFF":
        tags = Image.Exif()
        tags.load(keywords.get("exif", b""))
        if "xmp" in keywords:
            tags[Tag.XMLPacket] = keywords.pop("xmp")
            keywords["exif"] = tags
        # libtiff, which does the compressing, cannot write EXIF's nested directories.
        keywords["compression"] = "tiff_adobe_deflate" if set(tags) <= {Tag.Orientation} else "raw"
    return keywords | _LOSSLESS.get(format, {})


def as_written(frame: Frame, format: str) -> Frame:
    """A PGM with few levels has a palette only to be shown by, and goes back as its values."""
    if format == "PPM" and frame.mode == "P" and "maxval" in frame.metadata:
        return dataclasses.replace(frame, mode="L", palette=None)
    return frame


def pillow_image(frame: Frame, format: str) -> Image.Image:
    frame = in_memory(as_written(frame, format))
    samples = frame.samples
    if mode_of(frame) is None:
        raise LossError(f"{format} cannot hold {frame.channels} channels of {samples.dtype.name}")
    if format == "PNG" and mode_of(frame) == "I":
        if samples.min() < 0 or samples.max() > np.iinfo(np.uint16).max:
            raise LossError("PNG cannot hold values outside 0 to 65535")
        frame = dataclasses.replace(frame, samples=samples.astype(np.uint16), mode=None)
    image = image_of(frame)
    # Entries such as TIFF's `compression` or APNG's `blend` would steer the writer.
    image.info = {k: v for k, v in image.info.items() if k in _KEYWORDS and k != "loop"}
    return image


def save(image: Image.Image, file: IO[bytes], format: str, keywords: dict[str, Any]) -> None:
    try:
        image.save(file, format, **keywords)
    except (OSError, ValueError, KeyError, TypeError, RuntimeError, struct.error) as error:
        if getattr(error, "errno", None):
            raise
        raise LossError(f"{format} cannot hold this {image.mode} image: {error}") from None
