"""A pixel of up to eight bytes as one integer, so that one kernel serves every kind of tile."""

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.jit import helper, read_only
from pil_lossless.jit.bits import load_word, store_word, widen

_WORD_BYTES = 8


def bytes_of(pixels: Array) -> Array:
    """The flat, read-only bytes of a C-contiguous array."""
    return read_only(np.frombuffer(pixels, np.uint8))


def blank(shape: tuple[int, ...], dtype: DType) -> tuple[Array, Array]:
    """A new array, and its flat bytes for a kernel to fill."""
    pixels = np.empty(shape, dtype)
    return pixels, np.frombuffer(pixels, np.uint8)


def pixel_bytes(pixels: Array) -> int:
    return pixels.shape[-1] * pixels.itemsize


@helper
def _low_bytes(word: int, count: int) -> int:
    """Keeps 1 to 8 bytes. The mask is not `(1 << 8 * count) - 1`, as a shift by 64 is undefined."""
    return word & ~(-256 << 8 * (count - 1))


@helper
def get_pixel(data: Array, index: int, size: int) -> int:
    start = index * size
    if start + _WORD_BYTES <= len(data):
        return _low_bytes(load_word(data, start), size)
    word = 0
    for byte in range(size):
        word |= widen(data[start + byte]) << 8 * byte
    return word


@helper
def put_pixel(data: Array, index: int, size: int, word: int) -> None:
    """It may overwrite the pixels that follow, so write them in order."""
    start = index * size
    if start + _WORD_BYTES <= len(data):
        store_word(data, start, word)
    else:
        for byte in range(size):
            data[start + byte] = word >> 8 * byte
