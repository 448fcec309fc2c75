"""Compares what was read back from a target with what was meant to be in it."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, zip_longest
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from pil_lossless.aliases import Array
from pil_lossless.arrays.bands import band_height, bands, in_memory
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.format.metadata import pack_value
from pil_lossless.convert.formats import NPY, LossError
from pil_lossless.convert.keywords import as_written, is_from_gif, loop_count
from pil_lossless.convert.malformed import malformed_keys, without_malformed
from pil_lossless.plugin.metadata import TIFF_LAYOUT_TAGS
from pil_lossless.plugin.modes import image_of, mode_of, samples_of
from pil_lossless.sources.look import bottom_up_info

_COLOUR_MODES = ("P", "RGB", "RGBA")
# These say how the source file was coded, not what the image is.
_CODING_DETAILS = (
    *("compression", "interlace", "progression", "progressive", "version", "extension"),
    *("jfif", "jfif_version", "jfif_unit", "jfif_density", "adobe", "adobe_transform"),
    *("bbox", "blend", "disposal", "default_image", "timestamp", "background"),
)
_ROUNDED = ("dpi", "duration", "gamma", "chromaticity")


def _have_same_values(first: Array, second: Array) -> bool:
    if first.shape[:2] != second.shape[:2]:
        return False
    rows = band_height(first)
    return all(map(_are_same_bands, bands(first, rows), bands(second, rows)))


def _are_same_bands(first: Array, second: Array) -> bool:
    first, second = np.atleast_3d(first), np.atleast_3d(second)
    if "f" not in (first.dtype.kind, second.dtype.kind):
        return np.array_equal(first, second)
    if first.dtype.kind != second.dtype.kind:
        return False
    wide = f"f{max(first.itemsize, second.itemsize)}"
    first_bits, second_bits = (side.astype(wide).view(f"u{wide[1:]}") for side in (first, second))
    return np.array_equal(first_bits, second_bits)


def _mode_name(frame: Frame) -> str:
    """Grey integers of more than 8 bits all count as mode I, however they are stored."""
    mode = mode_of(frame) or f"{frame.channels} channels"
    return "I" if mode.startswith("I") else mode


def _colours(frame: Frame, only_visible: bool = False) -> bytes:
    colours = np.array(image_of(in_memory(frame)).convert("RGBA"))
    if only_visible:
        colours[colours[:, :, 3] == 0] = 0
    return colours.tobytes()


def _is_grey_ramp(frame: Frame) -> bool:
    """Such a palette only says how to show the values, as for a min-is-white TIFF."""
    if frame.palette is None or (frame.mode, frame.palette.mode) != ("P", "RGB"):
        return False
    colours = np.frombuffer(frame.palette.colours, np.uint8).reshape(-1, 3).astype(int)
    steps = np.diff(colours[:, 0])
    return bool((colours == colours[:, :1]).all() and ((steps > 0).all() or (steps < 0).all()))


def _upright(frame: Frame) -> Frame:
    image = ImageOps.exif_transpose(image_of(in_memory(frame)))
    assert image is not None
    return Frame(samples_of(image.im), frame.mode, frame.palette, frame.metadata)


def _check_frame(meant: Frame, found: Frame, format: str, is_animation: bool) -> None:
    # An animation has one mode, yet Pillow reads a GIF as a palette frame and full-colour ones.
    may_change_mode = is_animation and format in ("GIF", "PNG", "WEBP")
    is_8_bit = meant.samples.dtype == found.samples.dtype == np.uint8
    if (
        may_change_mode
        and is_8_bit
        and {_mode_name(meant), _mode_name(found)} <= set(_COLOUR_MODES)
    ):
        # What lies under a GIF's transparency is left over from composing its frames.
        colours = {_colours(frame, is_from_gif(meant.metadata)) for frame in (meant, found)}
        if meant.samples.shape[:2] != found.samples.shape[:2] or len(colours) > 1:
            raise LossError(f"{format} cannot hold the colours of every frame")
        return
    if _mode_name(meant) != _mode_name(found):
        raise LossError(
            f"{format} cannot hold mode {_mode_name(meant)}: it comes back as {_mode_name(found)}"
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


def _exif_tags(data: Any) -> set[tuple[int, str | None]]:
    """The tags, each with its value if that is text. Writers may change other values."""
    exif = Image.Exif()
    exif.load(data)
    values = ((tag, exif[tag]) for tag in set(exif) - TIFF_LAYOUT_TAGS)
    return {(tag, value.strip() if isinstance(value, str) else None) for tag, value in values}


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


def _pairs(meant: Iterable[Frame], found: Iterable[Frame], format: str) -> Iterator[list[Frame]]:
    pairs = zip_longest(meant, found)
    for number, (source, copy) in enumerate(pairs):
        if source is None or copy is None:
            rest = 1 + sum(1 for _ in pairs)
            counts = (number, number + rest) if source is None else (number + rest, number)
            raise LossError(f"{format} cannot hold these {counts[0]} frames: {counts[1]} come back")
        yield [source, copy]


def check_identical(meant: Iterable[Frame], found: Iterable[Frame]) -> None:
    if not all(_are_identical(*pair) for pair in _pairs(meant, found, "the file")):
        raise LossError("the file does not read back as it was written")


def check_copy(meant: Iterator[Frame], found: Iterable[Frame], format: str) -> list[str]:
    """Raises if samples, frames or modes were lost. Returns warnings about lesser losses."""
    start = list(islice(meant, 2))
    has_other_modes, dropped = False, set()
    for source, copy in _pairs(chain(start, meant), found, format):
        dropped |= malformed_keys(source.metadata)
        source = without_malformed(source)
        if format == NPY and _is_grey_ramp(source):
            dropped.add("the palette of greys")
            source = Frame(source.samples, metadata=source.metadata)
        _check_frame(as_written(source, format), copy, format, is_animation=len(start) > 1)
        has_other_modes |= _mode_name(source) != _mode_name(copy)
        wanted = dict(source.metadata)
        if format == "TIFF" and wanted.get("exif") == bottom_up_info()["exif"]:
            del wanted["exif"]  # it is written, but Pillow removes it as it turns the image
        if "loop" in wanted:
            wanted["loop"] = loop_count(wanted, format)
        dropped |= {str(k) for k, v in wanted.items() if not _is_kept(k, v, copy.metadata)}
    notes = ["the frames keep their colours, but not all their modes"] * has_other_modes
    if dropped:
        notes.append(f"{format} did not keep all of this metadata: {', '.join(sorted(dropped))}")
    return notes
