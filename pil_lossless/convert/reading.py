"""Reads every frame of a file in full, going round Pillow where it would cut samples."""

import dataclasses
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from pil_lossless.aliases import Array
from pil_lossless.arrays import open_source
from pil_lossless.container.chunks import looks_like_lpx
from pil_lossless.container.decoding import decode_frame
from pil_lossless.container.frame import Frame, check_samples
from pil_lossless.container.reader import LpxFile
from pil_lossless.convert import tiff
from pil_lossless.convert.formats import LossError
from pil_lossless.errors import LpxError
from pil_lossless.extras import require
from pil_lossless.plugin.modes import image_of
from pil_lossless.plugin.saving import frames_of

_HEAD_BYTES = 1 << 16
_PNG_DEPTH, _PNG_COLOUR_TYPE = 24, 25  # offsets in the file
_PNG_CHANNELS = {2: 3, 4: 2, 6: 4}  # by colour type, leaving out grey and palette


def read_frames(
    path: Path, *, threads: int | None = None, damage: list[str] | None = None
) -> list[Frame]:
    """Given a list for `damage`, it salvages a damaged .lpx file and lists what was lost."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if looks_like_lpx(head):
        return _read_lpx(path, threads, damage)
    if head.startswith(np.lib.format.MAGIC_PREFIX):
        return _read_npy(path)
    try:
        image = Image.open(path)
    except UnidentifiedImageError:
        if not tiff.is_tiff(head):
            raise UnidentifiedImageError("not an image in a known format") from None
        return tiff.read_pages(path)
    with image:
        if image.format == "TIFF" and not tiff.pillow_reads_in_full(image):
            return tiff.read_pages(path)
        if loss := _what_pillow_drops(image, head):
            raise LossError(f"Pillow cannot read {loss}")
        frames = list(frames_of(image, {}, save_all=True))
        if image.format == "PNG" and head[_PNG_DEPTH] == 16 and head[_PNG_COLOUR_TYPE]:
            return [_deep_png(path, frames, _PNG_CHANNELS[head[_PNG_COLOUR_TYPE]])]
        return frames


def read_pixels(path: Path) -> Array:
    """The samples of the first frame, with a palette expanded to its colours."""
    frame = read_frames(path)[0]
    if frame.palette is None:
        return frame.samples
    image = image_of(frame)
    return np.asarray(image.convert("RGBA" if image.has_transparency_data else "RGB"))


def _lpx_frames(file: LpxFile, threads: int | None, damage: list[str]) -> Iterator[Frame]:
    for number in range(file.frame_count):
        try:
            stored = file.frame(number)
            samples, lost_tiles = decode_frame(file, stored, threads=threads)
        except LpxError as error:
            if not file.salvage:
                raise
            damage.append(f"frame {number} is lost: {error}")
        else:
            damage += [*stored.problems, *map(str, lost_tiles)]
            yield Frame(samples, stored.header.mode, stored.palette, stored.metadata)


def _read_lpx(path: Path, threads: int | None, damage: list[str] | None) -> list[Frame]:
    found = [] if damage is None else damage
    with open_source(path) as source:
        frames = list(_lpx_frames(LpxFile(source, salvage=damage is not None), threads, found))
    if not frames:
        raise LpxError(found[0])
    return frames


def _read_npy(path: Path) -> list[Frame]:
    """Four dimensions are frames, height, width and channels."""
    array = np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    images = list(array) if array.ndim == 4 and len(array) > 1 else [array]
    for image in images:
        check_samples(image)
    return [Frame(np.array(image)) for image in images]


def _is_not_interlace_advice(record: logging.LogRecord) -> bool:
    """libpng gives its caller this advice, then reads the interlaced file correctly."""
    return "Interlace handling" not in record.getMessage()


def _deep_png(path: Path, cut: list[Frame], channels: int) -> Frame:
    if len(cut) > 1:
        raise LossError("Pillow cannot read all 16 bits of this animated PNG")
    logging.getLogger("imagecodecs").addFilter(_is_not_interlace_advice)
    samples = require("imagecodecs", "reading 16-bit colour PNG").png_decode(path.read_bytes())
    # libpng turns a transparent colour into an alpha channel; the metadata already has it.
    return dataclasses.replace(cut[0], samples=samples[:, :, :channels], mode=None)


def _deepest_jpeg2000_component(head: bytes) -> int:
    start = head.find(b"\xff\x4f\xff\x51")  # the codestream's first two markers
    if start < 0:
        return 0
    components = int.from_bytes(head[start + 40 : start + 42], "big")
    return max((size & 0x7F) + 1 for size in head[start + 42 : start + 42 + 3 * components : 3])


def _what_pillow_drops(image: Any, head: bytes) -> str | None:
    """For the formats that only Pillow reads here."""
    bits = 16 if image.mode.startswith("I") else 8
    match image.format:
        case "PPM":
            arguments = image.tile[0][3]
            is_deeper = (
                isinstance(arguments, tuple) and image.mode != "1" and arguments[-1] >> bits > 0
            )
        case "SGI":
            is_deeper = head[3] > 1
        case "JPEG2000":
            is_deeper = _deepest_jpeg2000_component(head) > bits
        case "AVIF":
            is_deeper = b"av1C" in head and bool(head[head.index(b"av1C") + 6] & 0x40)
        case "DDS":
            is_deeper = str(getattr(image, "pixel_format", "")).startswith("BC6")
        case "FITS":
            is_deeper = image.mode != "L"
        case "ICO" | "ICNS":
            return "all the sizes of this icon as frames" if len(image.info["sizes"]) > 1 else None
        case _:
            is_deeper = False
    return f"the samples of this {image.format} file exactly" if is_deeper else None
