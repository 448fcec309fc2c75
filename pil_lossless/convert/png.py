"""PNG's own ways to store metadata, and its 16-bit colour, which Pillow cannot write."""

import io
import struct
from itertools import pairwise
from typing import Any

import numpy as np
from PIL import Image, PngImagePlugin

from pil_lossless.container.frame import Frame
from pil_lossless.extras import require
from pil_lossless.plugin.metadata import is_text

_HEADER_BYTES = 33  # the signature and the IHDR chunk
_UNIT = 100_000  # of gamma and chromaticity
_XMP_KEY = "XML:com.adobe.xmp"
_LONGEST_KEY = 79


def png_info(metadata: dict[Any, Any]) -> PngImagePlugin.PngInfo:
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


def disposals(frames: list[Frame]) -> list[int]:
    """Pillow merges equal frames unless their disposals differ. For a repeat, either will do."""
    keep, restore = PngImagePlugin.Disposal.OP_NONE, PngImagePlugin.Disposal.OP_PREVIOUS
    chosen: list[int] = [keep]
    for before, frame in pairwise(frames):
        repeats = np.array_equal(before.samples, frame.samples)
        chosen.append(restore if repeats and chosen[-1] == keep else keep)
    return chosen


def deep_png(frame: Frame, keywords: dict[str, Any]) -> bytes:
    """libpng's file of the samples, with the metadata chunks that Pillow writes for a stand-in."""
    imagecodecs = require("imagecodecs", "writing 16-bit colour PNG")
    plain = imagecodecs.png_encode(np.ascontiguousarray(frame.samples, np.uint16))
    stand_in = io.BytesIO()
    Image.new("RGB", (1, 1)).save(stand_in, "PNG", **keywords)
    chunks = stand_in.getvalue()
    metadata = chunks[_HEADER_BYTES : chunks.rindex(b"IDAT") - 4]
    return bytes(plain[:_HEADER_BYTES] + metadata + plain[_HEADER_BYTES:])
