"""Splits pixels into planes of bytes, and joins them again.

The shuffles are written out, because LLVM does not find them in the plain loops. Each size of
pixel has kernels of its own, and the pixels need a few bytes of slack.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import kernel
from pil_lossless.jit.simd import convert, load, reinterpret, shuffler, splat, store

#: Takes the source, the number of pixels and the target.
Transpose: TypeAlias = Callable[[Array, int, Array], None]
_PIXELS = 16


@cache
def splitter(pixel_bytes: int) -> Transpose:
    lanes = _PIXELS * pixel_bytes
    first_bytes = shuffler(range(0, lanes, pixel_bytes))

    @kernel
    def split(pixels: Array, count: int, planes: Array) -> None:
        whole = count - count % _PIXELS
        for pixel in range(0, whole, _PIXELS):
            for plane in range(pixel_bytes):
                data = load(pixels, pixel * pixel_bytes + plane, lanes)
                store(planes, plane * count + pixel, first_bytes(data, data))
        for byte in range(whole * pixel_bytes, count * pixel_bytes):
            planes[byte % pixel_bytes * count + byte // pixel_bytes] = pixels[byte]

    return split


@cache
def joiner(pixel_bytes: int) -> Transpose:
    word_bytes = 1 << (pixel_bytes - 1).bit_length()
    word = np.dtype(f"u{word_bytes}").type
    used_bytes = shuffler(b for b in range(_PIXELS * word_bytes) if b % word_bytes < pixel_bytes)

    @kernel
    def join(planes: Array, count: int, pixels: Array) -> None:
        whole = count - count % _PIXELS
        for pixel in range(0, whole, _PIXELS):
            words = splat(0, word, _PIXELS)
            for plane in range(pixel_bytes):
                words |= convert(load(planes, plane * count + pixel, _PIXELS), word) << 8 * plane
            data = reinterpret(words, np.uint8)
            store(pixels, pixel * pixel_bytes, used_bytes(data, data))
        for byte in range(whole * pixel_bytes, count * pixel_bytes):
            pixels[byte] = planes[byte % pixel_bytes * count + byte // pixel_bytes]

    return join
