"""The slices as one string of bytes, in which the decoder builds its result in place.

A *place* is the offset of a pixel's first byte, and distances are counted in bytes too.
Rows have no margins: west of a row's first pixel lies the last pixel of the row above.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, SlicesShape
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import divide, load_word, store_word, trailing_zeros, widen

EAST_REACH = 8  # how far east a neighbour above may lie
_SHORTEST_ROW = EAST_REACH + 1
_BLOCK = 32  # bytes that are compared or copied at once; as many may be touched past the end


class Canvas(NamedTuple):
    data: Array  # zeros, maybe an earlier slice, the slices, and a spare block
    step: int  # bytes in a pixel
    row: int  # bytes in a row; several rows of a narrow tile count as one
    slice: int  # bytes in a slice
    origin: int  # the first place that holds a pixel
    start: int  # the first place to be coded
    stop: int


def new_canvas(shape: SlicesShape, earlier: Array) -> Canvas:
    depth, height, width, step = shape
    row, size = -(-_SHORTEST_ROW // width) * width * step, height * width * step
    origin = (2 * row // _BLOCK + 1) * _BLOCK  # more than two rows of zeros, in whole blocks
    start = origin + size * (len(earlier) > 0)
    data = np.empty(start + depth * size + _BLOCK, np.uint8)
    data[:origin] = 0
    if len(earlier):
        data[origin:start] = earlier[-1].reshape(-1)
    return Canvas(data, step, row, size, origin, start, start + depth * size)


@helper
def pixel_mask(canvas: Canvas) -> int:
    return (1 << 8 * canvas.step) - 1


@helper
def pixel_at(canvas: Canvas, place: int) -> int:
    return load_word(canvas.data, place) & pixel_mask(canvas)


@helper
def matching_pixels(canvas: Canvas, place: int, distance: int, most: int) -> int:
    """How many pixels from `place` on equal those `distance` before them."""
    data, done, size = canvas.data, 0, most * canvas.step
    while done < size:
        here, there = (
            simd.load(data, place + done, 32),
            simd.load(data, place + done - distance, 32),
        )
        differences = simd.mask_bits(here != there)
        if differences:
            return min(divide(done + trailing_zeros(differences), canvas.step), most)
        done += _BLOCK
    return widen(most)


@helper
def copy_pixels(canvas: Canvas, place: int, distance: int, count: int) -> None:
    """The source may overlap the target. Up to a block of bytes after the target is overwritten."""
    data, stop = canvas.data, place + count * canvas.step
    if distance >= _BLOCK:
        for at in range(place, stop, _BLOCK):
            simd.store(data, at, simd.load(data, at - distance, 32))
    else:
        while place < stop:
            store_word(data, place, load_word(data, place - distance))
            place += canvas.step
