"""The samples as planes of float64 with margins, in which gaps are filled from their neighbours."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, SlicesShape
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import widen

ABOVE, BELOW, SIDE = 8, 1, 8  # the margins


class Canvas(NamedTuple):
    """Each slice's channels are successive planes, and all are laid end to end."""

    values: Array
    gaps: Array  # 0 for a number, else which of the special values the sample is, from 1
    height: int
    width: int
    stride: int
    area: int


def new_canvas(shape: SlicesShape) -> Canvas:
    depth, height, width, channels = shape
    stride = width + 2 * SIDE
    area = (ABOVE + height + BELOW) * stride
    size = depth * channels * area
    return Canvas(np.zeros(size), np.zeros(size, np.uint8), height, width, stride, area)


def as_slices(canvas: Canvas, planes: Array, channels: int) -> Array:
    """A view of the values or gaps without margins, as `(depth, height, width, channels)`."""
    padded = planes.reshape(-1, channels, canvas.area // canvas.stride, canvas.stride)
    return padded[:, :, ABOVE:-BELOW, SIDE:-SIDE].transpose(0, 2, 3, 1)


@helper
def row_start(canvas: Canvas, plane: int, y: int) -> int:
    return plane * canvas.area + (y + ABOVE) * canvas.stride + SIDE


@helper
def finish_row(canvas: Canvas, start: int, y: int) -> None:
    """The right margin repeats the row's last value, and the next row's left one its first."""
    values, stride = canvas.values, canvas.stride
    for step in range(SIDE):
        values[start + canvas.width + step] = values[start + canvas.width - 1]
        values[start + stride - 1 - step] = values[start]
    if y == canvas.height - 1:
        for at in range(start, start + canvas.width + SIDE):
            values[at + stride] = values[at]


@helper
def gap_value(canvas: Canvas, at: int) -> float:
    """What stands in for a gap: the nearest number of the row above, or else W."""
    north = at - canvas.stride
    source = north + 1 if canvas.gaps[north + 1] == 0 else at - 1
    source = north if canvas.gaps[north] == 0 else source
    return float(canvas.values[at - 1 if canvas.gaps[at - 1] == 0 else source])


@kernel
def complete(canvas: Canvas, planes: int) -> None:
    """Fills the gaps and margins of the first planes, as decoding them would have."""
    for plane in range(planes):
        for y in range(canvas.height):
            start = row_start(canvas, plane, y)
            for at in range(start, start + canvas.width):
                if canvas.gaps[at]:
                    canvas.values[at] = gap_value(canvas, at)
            finish_row(canvas, start, y)


@kernel
def put_specials(canvas: Canvas, first_plane: int, specials: Array, samples: Array) -> None:
    """Into the gaps of `(depth, height, width, channels)` samples. Both arrays are unsigned."""
    depth, height, width, channels = samples.shape
    for index in range(depth):
        for channel in range(channels):
            for y in range(height):
                start = row_start(canvas, first_plane + index * channels + channel, y)
                for x in range(width):
                    gap = min(widen(canvas.gaps[start + x]), len(specials))
                    if gap:
                        samples[index, y, x, channel] = specials[gap - 1]
