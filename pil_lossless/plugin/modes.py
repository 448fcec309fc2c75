"""Moves pixels and palettes between Pillow's images and arrays, with one copy each way."""

from typing import Any

import numpy as np
from PIL import Image, ImageMode

from pil_lossless.aliases import Array, Box, DType
from pil_lossless.container.frame import FrameHeader, Palette
from pil_lossless.errors import LpxError

_MODES_BY_CHANNELS = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_STRIP_BYTES = 1 << 16  # small enough to stay in the processor's cache


def _layout(mode: str) -> tuple[DType, int]:
    """The sample type and the channels of a mode's array."""
    description = ImageMode.getmode(mode)
    return np.dtype(description.typestr), len(description.bands)


def _raw_mode(mode: str, *, reading: bool) -> str:
    if mode == "1":
        return "L" if reading else "1;8"
    return mode


def samples_of(core: Any, box: Box | None = None) -> Array:
    """What `np.asarray` gives for the image with this pixel store, without its second copy."""
    left, top, right, bottom = box = box or (0, 0, *core.size)
    dtype, channels = _layout(core.mode)
    shape = (bottom - top, right - left, channels)[: 2 + (channels > 1)]
    samples = np.empty(shape, dtype)
    if samples.size == 0:
        raise ValueError("cannot save an empty image")
    flat = samples.reshape(-1).view(np.uint8).data
    encoder = Image._getencoder(core.mode, "raw", _raw_mode(core.mode, reading=True))
    encoder.setimage(core, box)
    filled = status = 0
    while not status:
        _, status, strip = encoder.encode(max(_STRIP_BYTES, 4 * (right - left)))
        flat[filled : filled + len(strip)] = strip
        filled += len(strip)
    if filled != len(flat):
        raise OSError(f"Pillow could not give the pixels of this {core.mode} image")
    return samples


def palette_of(image: Image.Image) -> Palette | None:
    if image.mode not in ("P", "PA"):
        return None
    # `convert` can add alpha to the pixel store's palette, so the image's own mode comes first.
    mode = image.palette.mode if image.palette else image.im.getpalettemode()
    return Palette(mode, bytes(image.getpalette(mode) or ()))


def is_cut_to_bytes(header: FrameHeader) -> bool:
    """Pillow has no 16-bit colour, so it gets the high bytes."""
    return header.dtype.name == "uint16" and header.channels > 1


def pillow_mode(header: FrameHeader) -> str:
    dtype, channels = header.dtype, header.channels
    held = np.dtype(np.uint8) if is_cut_to_bytes(header) else dtype
    if header.mode is not None:
        expected_type, expected_channels = _layout(header.mode)
        if (expected_type.name, expected_channels) != (held.name, channels):
            raise LpxError(f"file is damaged: mode {header.mode} has no {channels} x {dtype.name}")
        return header.mode
    if held.name == "uint8" and channels in _MODES_BY_CHANNELS:
        return _MODES_BY_CHANNELS[channels]
    if channels > 1:
        raise LpxError(
            f"Pillow has no mode for {channels} channels of {dtype.name}; "
            "read this file with pil_lossless.decode"
        )
    if dtype.name == "uint16":
        return "I;16B" if dtype.str[0] == ">" else "I;16"
    return {"b": "1", "f": "F"}.get(dtype.kind, "I")


def _as_pillow_samples(samples: Array, mode: str) -> Array:
    dtype, channels = _layout(mode)
    if samples.dtype.name == "uint16" and channels > 1:
        is_big_endian = samples.dtype.str[0] == ">"
        return np.ascontiguousarray(samples.view(np.uint8)[..., 1 - is_big_endian :: 2])
    if samples.dtype.name == "uint32" and samples.max() > np.iinfo(np.int32).max:
        raise LpxError("its values do not fit mode I; read this file with pil_lossless.decode")
    return np.ascontiguousarray(samples, dtype)


def fill_pixels(core: Any, samples: Array, box: Box | None = None) -> None:
    """Copies decoded samples into a pixel store of the mode that `pillow_mode` gave."""
    raw = _as_pillow_samples(samples, core.mode).reshape(-1).view(np.uint8)
    decoder = Image._getdecoder(core.mode, "raw", _raw_mode(core.mode, reading=False))
    decoder.setimage(core, box or (0, 0, *core.size))
    consumed, error = decoder.decode(raw.data)
    if consumed >= 0 or error:
        raise OSError(f"Pillow could not take the pixels of this {core.mode} image")
