"""Runs a method on every kind of image, and so loads or compiles each kernel that it can need.

`lpx warmup` does this, and the build of the library records what it reaches.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.arrays.coding import decode, encode
from pil_lossless.codecs.base import Codec
from pil_lossless.codecs.planar import PlanarCodec
from pil_lossless.codecs.registry import option_names
from pil_lossless.container.format.frame import SAMPLE_TYPES
from pil_lossless.jit import read_only
from pil_lossless.testing import PATTERNS, make_tile

#: An array, and its axes if it is a stack.
Input = tuple[Array, str | None]

_TILE_TYPES = (np.uint8, np.uint16)
_CHANNELS = range(1, 5)
# Between them, these reach the models of the methods that choose one by content.
_MAIN_PATTERNS = ("photo", "blocks", "bilevel", "sparse", "noise")
# A slice of an array with one row or one column may be contiguous where others are not.
_THIN_SIZES = ((1, 1), (1, 40), (40, 1), (2, 3))


def _pictures() -> Iterator[Array]:
    for dtype, channels in product(_TILE_TYPES, _CHANNELS):
        for pattern in PATTERNS:
            side = 96 if pattern in _MAIN_PATTERNS else 24
            yield make_tile(pattern, (side, side, channels), dtype)
        for size, pattern in product(_THIN_SIZES, ("photo", "blocks", "noise")):
            yield make_tile(pattern, (*size, channels), dtype)
        yield make_tile("photo", (24, 24, channels), dtype).repeat(3, 0).repeat(3, 1)
        yield np.tile(make_tile("noise", (16, 16, channels), dtype), (5, 5, 1))
    for dtype in _TILE_TYPES:
        mosaic = make_tile("photo", (96, 96, 1), dtype)
        mosaic[::2, ::2] //= 2
        mosaic[1::2, 1::2] //= 3
        yield mosaic


def _in_every_type(samples: Array) -> Iterator[Array]:
    """From uint16: a narrow range, a wide one, few values far apart, and random bits."""
    random = np.random.default_rng(0)
    for dtype in map(np.dtype, SAMPLE_TYPES):
        if dtype.kind == "b":
            yield samples > samples.mean()
            continue
        yield (samples >> 9).astype(dtype)
        if dtype.kind == "f":
            yield (samples / 7).astype(dtype)
            yield np.sqrt(samples + random.random(samples.shape)).astype(dtype)
            yield ((samples >> 11) / 7).astype(dtype)
        else:
            yield (samples.astype(np.int64) * 4099).astype(dtype)
            yield ((samples >> 11).astype(np.int64) << (8 * dtype.itemsize - 6)).astype(dtype)
        bits = random.bytes(samples.size * dtype.itemsize)
        yield np.frombuffer(bits, dtype).reshape(samples.shape)


def _moving(picture: Array, frames: int) -> Array:
    return np.stack([np.roll(picture, frame, axis=1) for frame in range(frames)])


def _grainy_slices(dtype: Any, count: int) -> Array:
    """They share their noise, so only the slices or bands before can predict it."""
    random = np.random.default_rng(0)
    scale = np.iinfo(dtype).max / 255
    shared = make_tile("photo", (48, 64, 1), dtype)[:, :, 0] + random.normal(0, 6 * scale, (48, 64))
    slices = [shared * (1 - n / 16) + random.normal(0, scale, shared.shape) for n in range(count)]
    return np.array(slices).astype(dtype)


def inputs() -> Iterator[Input]:
    for picture in _pictures():
        yield picture, None
    for pattern, dtype, channels in product(_MAIN_PATTERNS, _TILE_TYPES, _CHANNELS):
        yield _moving(make_tile(pattern, (32, 40, channels), dtype), 4), "tyxc"
    for dtype in _TILE_TYPES:
        slices = _grainy_slices(dtype, 6)
        yield slices[..., None], "tyxc"
        for channels in (2, 3, 4, 6):
            yield np.dstack(tuple(slices[:channels])), None
    for channels in (1, 3, 6):
        picture = make_tile("photo", (24, 32, channels), np.uint16)
        yield from ((array, None) for array in _in_every_type(picture))
    for pattern in ("photo", "blocks"):
        volume = _moving(make_tile(pattern, (24, 32, 1), np.uint16)[:, :, 0], 4)
        yield from ((array, "zyx") for array in _in_every_type(volume))


def _planar_inputs() -> Iterator[Input]:
    """A planar method's kernels get int32 planes from any image, so a few images reach them all."""
    for size, pattern in product(((32, 40), *_THIN_SIZES), _MAIN_PATTERNS):
        yield make_tile(pattern, (*size, 1), np.uint16), None
        yield make_tile(pattern, (*size, 3), np.uint8), None


def round_trip(array: Array, axes: str | None, method: str, **options: Any) -> None:
    if array.dtype == bool:
        array = array.view(np.uint8) != 0  # Pillow's true is 255
    if axes:
        options["axes"] = axes
    decoded = decode(encode(array, method, 1, **options), threads=1)
    if (decoded.shape, decoded.tobytes()) != (array.shape, array.tobytes()):
        raise AssertionError(f"{method} did not give back a {array.dtype} array of {array.shape}")


def _continue_slices(codec: Codec, slices: Array) -> None:
    """Codes slices after earlier ones. Through the container, that would need a long stack."""
    slices = read_only(slices)
    for start in range(1, min(codec.earlier_slices, len(slices) - 1) + 1):
        earlier, rest = slices[:start], slices[start:]
        payload = codec.encode_slices(rest, earlier)
        codec.decode_slices(codec.revision, payload, rest.shape, rest.dtype, earlier)


def exercise(codec: Codec) -> None:
    options = {name: getattr(codec, name) for name in option_names(type(codec))}
    for array, axes in _planar_inputs() if isinstance(codec, PlanarCodec) else inputs():
        if axes and not codec.earlier_slices:
            continue
        round_trip(array, axes, codec.name, **options)
        if axes == "tyxc":
            _continue_slices(codec, array)
        elif codec.has_previews() and array.dtype in _TILE_TYPES and array.shape[2] <= 4:
            codec.decode_preview(codec.encode(read_only(array)), array.shape, array.dtype, 1)
