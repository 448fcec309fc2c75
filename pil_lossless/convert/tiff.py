"""Writes TIFF a page at a time: with Pillow where it can, and otherwise with tifffile."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, TiffImagePlugin
from PIL.ExifTags import Base as Tag

from pil_lossless.aliases import Array
from pil_lossless.arrays.bands import bands, byte_count
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame
from pil_lossless.convert.keywords import pillow_image, save, save_keywords
from pil_lossless.extras import require
from pil_lossless.plugin.modes import mode_of

_GREY, _RGB, _PALETTE, _SEPARATED = 1, 2, 3, 5
_TILE_SIDE = 512
_LARGEST_UNTILED_PAGE = 1 << 26  # bytes
_LARGEST_CLASSIC_FILE = 1 << 31  # bytes of samples, with room for them to grow
# Pillow goes through all earlier pages to add one.
_MOST_PAGES_FOR_PILLOW = 200


class NeedsTifffileError(Exception):
    """Pillow cannot write a page, or not in good time or memory."""


def _pillow_can_write(frame: Frame) -> bool:
    kind = frame.samples.dtype.name
    is_pillows = kind == "uint8" or (
        frame.channels == 1 and kind in ("bool", "uint16", "int32", "float32")
    )
    is_plain = "photometric" not in frame.metadata
    return is_pillows and is_plain and mode_of(frame) not in (None, "RGBa", "La")


def write_with_pillow(frames: Iterable[Frame], path: Path, *, has_tifffile: bool) -> None:
    with path.open("w+b") as file:
        pages = TiffImagePlugin.AppendingTiffWriter(file)
        for number, frame in enumerate(frames):
            is_large = byte_count(frame.samples) > _LARGEST_UNTILED_PAGE
            is_large |= number >= _MOST_PAGES_FOR_PILLOW or file.tell() > _LARGEST_CLASSIC_FILE
            if not _pillow_can_write(frame) or (has_tifffile and is_large):
                raise NeedsTifffileError
            page: Any = pages
            save(pillow_image(frame, "TIFF"), page, "TIFF", save_keywords(frame, "TIFF"))
            pages.newFrame()


def _colour_map(frame: Frame) -> Array | None:
    if frame.palette is None or frame.mode != "P":
        return None
    colours = np.frombuffer(frame.palette.colours, np.uint8).reshape(-1, len(frame.palette.mode))
    return np.pad(colours[:, :3].T.astype(np.uint16) * 257, [(0, 0), (0, 256 - len(colours))])


def _page_options(frame: Frame) -> dict[str, Any]:
    mode, metadata = mode_of(frame), frame.metadata
    colours = 4 if mode == "CMYK" else 3 if frame.channels in (3, 4) else 1
    alpha = {"RGBa": "assocalpha", "La": "assocalpha", "RGBA": "unassalpha", "LA": "unassalpha"}
    exif = Image.Exif()
    exif.load(metadata.get("exif", b""))
    texts = {
        tag: value for tag, value in exif.items() if isinstance(value, str) and value.isascii()
    }
    description, software = texts.pop(Tag.ImageDescription, None), texts.pop(Tag.Software, False)
    tags = [(tag, "s", 0, value, False) for tag, value in texts.items()]
    if exif.get(Tag.Orientation) in range(1, 9):
        tags.append((Tag.Orientation, "H", 1, exif[Tag.Orientation], False))
    if xmp := metadata.get("xmp"):
        tags.append((Tag.XMLPacket, "B", len(xmp), xmp, False))
    photometric = {1: _GREY, 3: _RGB, 4: _SEPARATED}[colours]
    colormap = _colour_map(frame)
    return {
        "photometric": metadata.get("photometric", photometric) if colormap is None else _PALETTE,
        "colormap": colormap,
        "planarconfig": "contig" if frame.channels > 1 else None,
        "extrasamples": [alpha.get(mode or "", "unspecified")] * (frame.channels - colours),
        "iccprofile": metadata.get("icc_profile"),
        "resolution": tuple(map(float, metadata["dpi"])) if "dpi" in metadata else None,
        "description": description,
        "software": software,
        "extratags": tags,
        "compression": "zlib",
    }


def _pieces(frame: Frame, is_tiled: bool) -> Iterator[Array]:
    height, width = frame.samples.shape[:2]
    for band in bands(frame.samples, _TILE_SIDE if is_tiled else height):
        samples = band if frame.channels > 1 else band.reshape(len(band), width)
        step = _TILE_SIDE if is_tiled else width
        yield from (samples[:, left : left + step] for left in range(0, width, step))


def _write_series(
    file: Any, first: Frame, later: Iterable[Frame], counts: tuple[int, ...], **options: Any
) -> None:
    """Writes pages that are like the first, and have its tags."""
    samples = first.samples
    is_tiled = byte_count(samples) > _LARGEST_UNTILED_PAGE
    file.write(
        (piece for frame in chain([first], later) for piece in _pieces(frame, is_tiled)),
        shape=(*counts, *samples.shape[: 2 + (first.channels > 1)]),
        dtype=samples.dtype,
        tile=(_TILE_SIDE, _TILE_SIDE) if is_tiled else None,
        maxworkers=1,  # with more, tifffile holds hundreds of megabytes of tiles
        **_page_options(first) | options,
    )


def write_with_tifffile(
    frames: Iterator[Frame], stack: Stack | None, path: Path, sample_bytes: int
) -> None:
    """A stack's axes go into tifffile's description, with those that count the pages first."""
    tifffile = require("tifffile", "writing these samples as TIFF")
    is_big = sample_bytes > _LARGEST_CLASSIC_FILE
    with tifffile.TiffWriter(path, bigtiff=is_big, ome=False) as file:
        if stack is None:
            for frame in frames:
                _write_series(file, frame, (), (), metadata=None)
            return
        first = next(frames)
        axes = "".join(stack.axes[axis] for axis in stack.counting_axes).upper()
        metadata = {"axes": f"{axes}YX{'S' * (first.channels > 1)}"}
        _write_series(file, first, frames, stack.counts, metadata=metadata, description=None)
