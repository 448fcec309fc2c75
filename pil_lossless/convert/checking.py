"""Compares what was read back from a target with what was meant to be in it."""

from typing import Any

import numpy as np
from PIL import Image, ImageOps

from pil_lossless.aliases import Array
from pil_lossless.container.frame import Frame
from pil_lossless.container.metadata import pack_value
from pil_lossless.convert.formats import LPX, LossError
from pil_lossless.plugin.metadata import TIFF_LAYOUT_TAGS
from pil_lossless.plugin.modes import image_of, mode_of, samples_of

_COLOUR_MODES = ("P", "RGB", "RGBA")
# These say how the source file was coded, not what the image is.
_CODING_DETAILS = (
    *("compression", "interlace", "progression", "progressive", "version", "extension"),
    *("jfif", "jfif_version", "jfif_unit", "jfif_density", "adobe", "adobe_transform"),
    *("bbox", "blend", "disposal", "default_image", "timestamp", "background"),
)
_ROUNDED = ("dpi", "duration", "gamma", "chromaticity")


def _have_same_values(first: Array, second: Array) -> bool:
    first, second = np.atleast_3d(first), np.atleast_3d(second)
    if "f" not in (first.dtype.kind, second.dtype.kind):
        return np.array_equal(first, second)
    if first.dtype.kind != second.dtype.kind:
        return False
    wide = f"f{max(first.itemsize, second.itemsize)}"
    return np.array_equal(first.astype(wide).view(np.uint8), second.astype(wide).view(np.uint8))


def _kind(frame: Frame) -> str:
    """Grey integers of more than 8 bits are one kind, however they are stored."""
    mode = mode_of(frame) or f"{frame.channels} channels"
    return "I" if mode.startswith("I") else mode


def _colours(frame: Frame) -> bytes:
    return image_of(frame).convert("RGBA").tobytes()


def _upright(frame: Frame) -> Frame:
    image = ImageOps.exif_transpose(image_of(frame))
    assert image is not None
    return Frame(samples_of(image.im), frame.mode, frame.palette, frame.metadata)


def _check_frame(meant: Frame, found: Frame, format: str, may_change_mode: bool) -> None:
    if may_change_mode and _kind(found) in _COLOUR_MODES:
        if meant.samples.shape[:2] != found.samples.shape[:2] or _colours(meant) != _colours(found):
            raise LossError(f"{format} cannot hold the colours of every frame")
        return
    if _kind(meant) != _kind(found):
        raise LossError(
            f"{format} cannot hold mode {_kind(meant)}: it comes back as {_kind(found)}"
        )
    # Pillow turns a TIFF upright as it reads it.
    may_be_turned = format == "TIFF" and mode_of(meant) is not None
    if not _have_same_values(meant.samples, found.samples) and not (
        may_be_turned and _have_same_values(_upright(meant).samples, found.samples)
    ):
        raise LossError(f"{format} cannot hold these samples exactly")
    if meant.palette and meant.mode == "P":
        if _colours(meant) != _colours(found):
            raise LossError(f"{format} cannot hold the palette and its transparency")
    elif meant.metadata.get("transparency") != found.metadata.get("transparency"):
        raise LossError(f"{format} cannot hold a transparent colour")


def _exif_tags(data: Any) -> set[int]:
    exif = Image.Exif()
    exif.load(data)
    return set(exif) - TIFF_LAYOUT_TAGS


def _is_kept(key: Any, value: Any, found: dict[Any, Any]) -> bool:
    if key in _CODING_DETAILS or key == "transparency" or value in (None, b""):
        return True
    if key == "exif":
        return _exif_tags(value) <= _exif_tags(found.get(key, b""))
    if key not in found:
        return False
    if key in _ROUNDED:
        return np.allclose(
            np.array(value, float), np.array(found[key], float), 1e-3, equal_nan=True
        )
    if isinstance(value, bytes) and isinstance(found[key], str):
        return value.decode("latin-1") == found[key]
    return bool(value == found[key])


def _are_identical(meant: Frame, found: Frame) -> bool:
    def details(frame: Frame) -> tuple[Any, ...]:
        samples = frame.samples
        return samples.shape, samples.dtype, frame.mode, frame.palette, pack_value(frame.metadata)

    return details(meant) == details(found) and _have_same_values(meant.samples, found.samples)


def check_copy(meant: list[Frame], found: list[Frame], format: str) -> list[str]:
    """Raises if samples, frames or modes were lost. Returns warnings about lesser losses."""
    if len(meant) != len(found):
        raise LossError(f"{format} cannot hold these {len(meant)} frames: {len(found)} come back")
    pairs = list(zip(meant, found, strict=True))
    if format == LPX:
        if not all(_are_identical(*pair) for pair in pairs):
            raise LossError("the file does not read back as it was written")
        return []
    # An animation has one mode, yet Pillow reads a GIF as a palette frame and full-colour ones.
    kinds = set(map(_kind, meant))
    may_change_mode = format in ("GIF", "PNG") and len(kinds) > 1 and kinds <= set(_COLOUR_MODES)
    notes, dropped = [], set()
    for source, copy in pairs:
        _check_frame(source, copy, format, may_change_mode)
        dropped |= {str(k) for k, v in source.metadata.items() if not _is_kept(k, v, copy.metadata)}
    if any(_kind(source) != _kind(copy) for source, copy in pairs):
        notes.append("the frames keep their colours, but not all their modes")
    if dropped:
        notes.append(f"{format} did not keep all of this metadata: {', '.join(sorted(dropped))}")
    return notes
