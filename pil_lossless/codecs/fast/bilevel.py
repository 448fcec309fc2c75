"""Codes a plane of zeros and ones, eight rows to a row of bytes.

A byte is a column of eight pixels, not a row of them: then a shape gives the same bytes wherever
it stands on a line, and Zstandard finds it again.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.frames import DEEP_SEARCH, Section, read_array
from pil_lossless.jit import kernel
from pil_lossless.wire import Reader

BAND_ROWS = 8


@kernel
def _pack(plane: Array, bands: Array) -> None:
    for y in range(plane.shape[0]):
        weight = np.uint8(1 << y % BAND_ROWS)
        for x in range(plane.shape[1]):
            bands[y // BAND_ROWS, x] |= weight if plane[y, x] else np.uint8(0)


@kernel
def _unpack(bands: Array, plane: Array) -> None:
    for y in range(plane.shape[0]):
        weight = np.uint8(1 << y % BAND_ROWS)
        for x in range(plane.shape[1]):
            plane[y, x] = np.uint8(bands[y // BAND_ROWS, x] & weight) != 0


def encode(tile: Array) -> list[Section]:
    height, width, _ = tile.shape
    bands = np.zeros((-(-height // BAND_ROWS), width), np.uint8)
    _pack(tile.reshape(height, width), bands)
    return [Section(bands.reshape(-1).data, DEEP_SEARCH)]


def decode(content: Reader, height: int, width: int) -> Array:
    bands = read_array(content, -(-height // BAND_ROWS) * width).reshape(-1, width)
    plane = np.empty((height, width), np.uint8)
    _unpack(bands, plane)
    return plane.reshape(height, width, 1)
