"""Splits pixels into planes of bytes, and joins them again.

The shuffles are written out, because LLVM does not find them in the plain loops. So each size of
pixel has code of its own.
"""

from collections.abc import Callable
from typing import TypeAlias

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.simd import load, shuffler, store

#: Takes the pixels, the planes, the distance between planes, and the number of pixels.
_Transpose: TypeAlias = Callable[[Array, Array, int, int], None]
_PIXELS = 16
_TWO_PLANES, _FOUR_PLANES = 2 * _PIXELS, 4 * _PIXELS
_pair = shuffler(range(_TWO_PLANES))
_quartet = shuffler(range(_FOUR_PLANES))


def _splitter(pixel_bytes: int) -> _Transpose:
    lanes = _PIXELS * pixel_bytes
    first_bytes = shuffler(range(0, lanes, pixel_bytes))

    @helper
    def split(pixels: Array, planes: Array, pitch: int, count: int) -> None:
        # The loads for later planes reach into the next pixel, so the last is done below.
        whole = min(count, len(pixels) // pixel_bytes - 1) & -_PIXELS if count else 0
        for pixel in range(0, whole, _PIXELS):
            for plane in range(pixel_bytes):
                data = load(pixels, pixel * pixel_bytes + plane, lanes)
                store(planes, plane * pitch + pixel, first_bytes(data, data))
        for pixel in range(whole, count):
            for plane in range(pixel_bytes):
                planes[plane * pitch + pixel] = pixels[pixel * pixel_bytes + plane]

    return split


def _joiner(pixel_bytes: int) -> _Transpose:
    interleave = shuffler(
        plane * _PIXELS + pixel for pixel in range(_PIXELS) for plane in range(pixel_bytes)
    )

    @helper
    def four_planes(planes: Array, pitch: int, first: int, pixel: int) -> Array:
        """Where there are fewer, the last stands in for the rest."""
        a = load(planes, min(first, pixel_bytes - 1) * pitch + pixel, _PIXELS)
        b = load(planes, min(first + 1, pixel_bytes - 1) * pitch + pixel, _PIXELS)
        c = load(planes, min(first + 2, pixel_bytes - 1) * pitch + pixel, _PIXELS)
        d = load(planes, min(first + 3, pixel_bytes - 1) * pitch + pixel, _PIXELS)
        return _quartet(_pair(a, b), _pair(c, d))

    @helper
    def join(pixels: Array, planes: Array, pitch: int, count: int) -> None:
        whole = count & -_PIXELS
        for pixel in range(0, whole, _PIXELS):
            low, high = four_planes(planes, pitch, 0, pixel), four_planes(planes, pitch, 4, pixel)
            store(pixels, pixel * pixel_bytes, interleave(low, high))
        for pixel in range(whole, count):
            for plane in range(pixel_bytes):
                pixels[pixel * pixel_bytes + plane] = planes[plane * pitch + pixel]

    return join


def _up_to_four(make: Callable[[int], _Transpose]) -> Callable[[int, Array, Array, int, int], None]:
    """A helper that first takes the size of a pixel. Its items may be wider than bytes."""
    one, two, three, four = map(make, (1, 2, 3, 4))

    @helper
    def transpose(size: int, pixels: Array, planes: Array, pitch: int, count: int) -> None:
        if size == 1:
            one(pixels, planes, pitch, count)
        elif size == 2:
            two(pixels, planes, pitch, count)
        elif size == 3:
            three(pixels, planes, pitch, count)
        else:
            four(pixels, planes, pitch, count)

    return transpose


split_narrow, join_narrow = _up_to_four(_splitter), _up_to_four(_joiner)
_split_6, _split_8, _join_6, _join_8 = _splitter(6), _splitter(8), _joiner(6), _joiner(8)


@kernel
def split(pixel_bytes: int, pixels: Array, planes: Array, count: int) -> None:
    if pixel_bytes == 6:
        _split_6(pixels, planes, count, count)
    elif pixel_bytes == 8:
        _split_8(pixels, planes, count, count)
    else:
        split_narrow(pixel_bytes, pixels, planes, count, count)


@kernel
def join(pixel_bytes: int, pixels: Array, planes: Array, count: int) -> None:
    if pixel_bytes == 6:
        _join_6(pixels, planes, count, count)
    elif pixel_bytes == 8:
        _join_8(pixels, planes, count, count)
    else:
        join_narrow(pixel_bytes, pixels, planes, count, count)
