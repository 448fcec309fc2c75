"""Recognises the raw frames of a colour sensor, and separates their four interleaved planes.

Behind a Bayer filter, a sample is more like those two places away, which share its colour, than
like its neighbours. In any other image it is the other way round, or, in pure noise, a tie.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel, read_only
from pil_lossless.jit.bits import bit_length, widen

NO_MOSAIC = 0
#: A mosaic's pattern names the diagonal of a 2 x 2 cell on which its two greens lie.
FALLING_GREENS, RISING_GREENS = 1, 2
# For each pattern, the row and column of each channel in a cell: the greens, then the others.
_PLACES = {
    FALLING_GREENS: ((0, 0), (1, 1), (0, 1), (1, 0)),
    RISING_GREENS: ((0, 1), (1, 0), (0, 0), (1, 1)),
}
_LEAST_SIDE = 16
# This many cells are sampled. Their columns advance by the golden section, which spreads them out.
_CELLS = 256
_GOLDEN_SECTION = 40503  # of 2**16
_LEAST_GAIN = 0.35  # bits a difference


@helper
def _half_bits(first: int, second: int) -> int:
    """The size of a difference, in half bits."""
    difference = widen(first) - widen(second)
    return bit_length(difference * difference)


@kernel
def _pattern_of(rows: Array) -> int:
    height, width = rows.shape
    near = far = falling = rising = 0
    for cell in range(_CELLS):
        y = cell * (height - 3) // _CELLS & ~1
        x = (cell * _GOLDEN_SECTION & 0xFFFF) * (width - 3) >> 16 & ~1
        falling += _half_bits(rows[y, x], rows[y + 1, x + 1])
        rising += _half_bits(rows[y, x + 1], rows[y + 1, x])
        y, x = y + (cell & 1), x + (cell >> 1 & 1)
        here = rows[y, x]
        near += _half_bits(here, rows[y, x + 1]) + _half_bits(here, rows[y + 1, x])
        far += _half_bits(here, rows[y, x + 2]) + _half_bits(here, rows[y + 2, x])
    if near - far < _LEAST_GAIN * 4 * _CELLS:
        return NO_MOSAIC
    return FALLING_GREENS if falling <= rising else RISING_GREENS


def find_pattern(slices: Array) -> int:
    """The pattern of C-contiguous `(depth, height, width, channels)` samples, or NO_MOSAIC.

    It takes a few microseconds. Ordered dithering looks like a mosaic too.
    """
    depth, height, width, channels = slices.shape
    if channels != 1 or min(height, width) < _LEAST_SIDE:
        return NO_MOSAIC
    return _pattern_of(read_only(slices[depth // 2, :, :, 0]))


def cell_shape(shape: tuple[int, ...]) -> tuple[int, int, int, int]:
    """The shape that `split` gives for slices of this shape."""
    depth, height, width, _ = shape
    return depth, -(-height // 2), -(-width // 2), 4


def split(slices: Array, pattern: int, *, by_planes: bool = False) -> Array:
    """Each 2 x 2 cell as a pixel of four channels. Both sides must be at least 2.

    Where an odd side cuts a cell, the missing samples repeat those of the cell before. With
    `by_planes`, the result is a view in which each channel of each slice is contiguous.
    """
    depth, rows, columns, _ = shape = cell_shape(slices.shape)
    cells = np.empty(shape, slices.dtype)
    if by_planes:
        cells = cells.reshape(depth, 4, rows, columns).transpose(0, 2, 3, 1)
    for channel, (y, x) in enumerate(_PLACES[pattern]):
        plane, samples = cells[..., channel], slices[:, y::2, x::2, 0]
        _, height, width = samples.shape
        plane[:, :height, :width] = samples
        plane[:, :height, width:] = samples[:, :, -1:]
        plane[:, height:] = plane[:, height - 1 : height]
    return cells


@helper
def _interleave(cells: Array, left: int, right: int, row: Array) -> None:
    """Two channels of a flat row of cells."""
    for x in range(len(row) // 2):
        row[2 * x], row[2 * x + 1] = cells[4 * x + left], cells[4 * x + right]
    if len(row) % 2:
        row[len(row) - 1] = cells[len(cells) - 4 + left]


@kernel
def _join_rows(cells: Array, pattern: int, slices: Array) -> None:
    for z, y in np.ndindex(len(slices), slices.shape[1]):
        source, row = cells[z, y // 2], slices[z, y]
        # Constant channels, as in _PLACES, let each loop become vectors.
        if pattern == FALLING_GREENS and y % 2 == 0:
            _interleave(source, 0, 2, row)
        elif pattern == FALLING_GREENS:
            _interleave(source, 3, 1, row)
        elif y % 2 == 0:
            _interleave(source, 2, 0, row)
        else:
            _interleave(source, 1, 3, row)


def join(cells: Array, pattern: int, height: int, width: int) -> Array:
    """The reverse of `split`."""
    slices = np.empty((len(cells), height, width, 1), cells.dtype)
    if cells.flags.c_contiguous and cells.dtype in (np.uint8, np.uint16):
        rows = read_only(cells.reshape(*cells.shape[:2], 4 * cells.shape[2]))
        _join_rows(rows, pattern, slices.reshape(len(cells), height, width))
        return slices
    for channel, (y, x) in enumerate(_PLACES[pattern]):
        samples = slices[:, y::2, x::2, 0]
        samples[...] = cells[:, : samples.shape[1], : samples.shape[2], channel]
    return slices
