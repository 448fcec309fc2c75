"""Moves pixels and palettes between Pillow's images and arrays, with one copy each way."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from PIL import Image, ImageMode, ImagePalette

from pil_lossless.aliases import Array, Box, DType
from pil_lossless.container.format.frame import Frame, FrameHeader, Palette
from pil_lossless.errors import LpxError
from pil_lossless.float_mode import in_default_float_mode

_CORE: Any = Image.core  # type: ignore[attr-defined]
_MODES_BY_CHANNELS = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_PALETTE_MODES = ("P", "PA")
_STRIP_BYTES = 1 << 16  # small enough to stay in the processor's cache


@cache
def array_form(mode: str) -> tuple[DType, int]:
    """The sample type and the channels of a mode's array."""
    description = ImageMode.getmode(mode)
    return np.dtype(description.typestr), len(description.bands)


def samples_of(core: Any, box: Box | None = None) -> Array:
    """What `np.asarray` gives for the image with this pixel store, without its second copy."""
    left, top, right, bottom = box = box or (0, 0, core.size[0], core.size[1])
    dtype, channels = array_form(core.mode)
    shape = (bottom - top, right - left, channels)[: 2 + (channels > 1)]
    samples = np.empty(shape, dtype)
    if samples.size == 0:
        raise ValueError("cannot save an empty image")
    flat = samples.reshape(-1).view(np.uint8).data
    encoder = _CORE.raw_encoder(core.mode, "L" if core.mode == "1" else core.mode)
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
    if image.mode not in _PALETTE_MODES:
        return None
    # `convert` can add alpha to the pixel store's palette, so the image's own mode comes first.
    mode = image.palette.mode if image.palette else image.im.getpalettemode()
    return Palette(mode, bytes(image.getpalette(mode) or ()))


def is_cut_to_bytes(dtype: DType, channels: int) -> bool:
    """Pillow has no 16-bit colour, so it gets the high bytes."""
    return channels > 1 and dtype.kind == "u" and dtype.itemsize == 2


def is_cut(dtype: DType, channels: int) -> bool:
    """Whether Pillow gets fewer bits than the samples have."""
    return dtype.itemsize > 1 and (dtype.char == "d" or is_cut_to_bytes(dtype, channels))


def natural_mode(dtype: DType, channels: int) -> str | None:
    """The mode in which a plain array opens, if Pillow has one for it."""
    if dtype.char == "B" or is_cut_to_bytes(dtype, channels):
        return _MODES_BY_CHANNELS.get(channels)
    if channels > 1:
        return None
    if dtype.char == "H":
        return "I;16B" if dtype.str[0] == ">" else "I;16"
    return {"b": "1", "f": "F"}.get(dtype.kind, "I")


@lru_cache(64)
def pillow_mode(header: FrameHeader) -> str:
    dtype, channels = header.dtype, header.channels
    mode = header.mode or natural_mode(dtype, channels)
    if mode is None:
        raise LpxError(
            f"Pillow has no mode for {channels} channels of {dtype.name}; "
            "read this file with pil_lossless.decode"
        )
    held = "u1" if is_cut_to_bytes(dtype, channels) else dtype.str[1:]  # without its byte order
    mode_type, mode_channels = array_form(mode)
    if header.mode and (mode_type.str[1:], mode_channels) != (held, channels):
        raise LpxError(f"file is damaged: mode {mode} has no {channels} channels of {dtype.name}")
    return mode


def as_pillow_samples(samples: Array, mode: str) -> Array:
    dtype, channels = array_form(mode)
    if samples.dtype == dtype:
        return np.ascontiguousarray(samples)
    if is_cut_to_bytes(samples.dtype, channels):
        is_big_endian = samples.dtype.str[0] == ">"
        return np.ascontiguousarray(samples.view(np.uint8)[..., 1 - is_big_endian :: 2])
    may_overflow = mode == "I" and not np.can_cast(samples.dtype, np.int32)
    if may_overflow and not -(2**31) <= int(samples.min()) <= int(samples.max()) < 2**31:
        raise LpxError("its values do not fit mode I; read this file with pil_lossless.decode")
    with np.errstate(over="ignore", invalid="ignore"):  # float64 beyond float32 shows as infinite
        return in_default_float_mode(np.ascontiguousarray)(samples, dtype)


def fill_pixels(core: Any, samples: Array, box: Box | None = None) -> None:
    """Copies decoded samples into a pixel store of the mode that `pillow_mode` gave."""
    mode = core.mode
    decoder = _CORE.raw_decoder(mode, "1;8" if mode == "1" else mode)
    decoder.setimage(core, box or (0, 0, core.size[0], core.size[1]))
    consumed, error = decoder.decode(as_pillow_samples(samples, mode))
    if consumed >= 0 or error:
        raise OSError(f"Pillow could not take the pixels of this {core.mode} image")


def pillow_palette(mode: str, palette: Palette | None) -> ImagePalette.ImagePalette | None:
    """A palette image whose palette was lost gets a grey one."""
    if mode not in _PALETTE_MODES:
        return None
    palette_mode, colours = palette or ("RGB", bytes(sorted([*range(256)] * 3)))
    made = ImagePalette.ImagePalette(palette_mode, colours)
    made.dirty = 1
    return made


def mode_of(frame: Frame) -> str | None:
    return frame.mode or natural_mode(frame.samples.dtype, frame.channels)


def image_of(frame: Frame) -> Image.Image:
    """The frame as a Pillow image, with 16-bit colour cut to its high bytes."""
    if (mode := mode_of(frame)) is None:
        raise ValueError(
            f"Pillow has no mode for {frame.channels} channels of {frame.samples.dtype}"
        )
    image = Image.new(mode, frame.samples.shape[1::-1], None)
    fill_pixels(image.im, frame.samples)
    image.palette = pillow_palette(image.mode, frame.palette)
    image.info = dict(frame.metadata)
    return image
