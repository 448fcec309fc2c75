"""Codes a plane of zeros and ones, eight rows to a row of bytes.

A byte is a column of eight pixels, not a row of them: then a shape gives the same bytes wherever
it stands on a line, and Zstandard finds it again.
"""

import numpy as np

from pil_lossless.aliases import Array, SlicesShape
from pil_lossless.codecs.fast.standard_codes import BAND_KIND
from pil_lossless.codecs.fast.streams import PayloadReader, PayloadWriter
from pil_lossless.codecs.fast.zstd import DEEP_SEARCH
from pil_lossless.jit import kernel

BAND_ROWS = 8


@kernel
def _pack(plane: Array, bands: Array) -> None:
    for y in range(plane.shape[0]):
        weight = np.uint8(1 << (y % BAND_ROWS))
        for x in range(plane.shape[1]):
            bands[y // BAND_ROWS, x] |= weight if plane[y, x] else np.uint8(0)


@kernel
def _unpack(bands: Array, plane: Array) -> None:
    for y in range(plane.shape[0]):
        weight = np.uint8(1 << (y % BAND_ROWS))
        for x in range(plane.shape[1]):
            plane[y, x] = np.uint8(bands[y // BAND_ROWS, x] & weight) != 0


def encode(writer: PayloadWriter, slices: Array) -> None:
    """Slices go one below the other, so that Zstandard finds what they share."""
    plane = slices.reshape(-1, slices.shape[2])
    bands = np.zeros((-(-len(plane) // BAND_ROWS), plane.shape[1]), np.uint8)
    _pack(plane, bands)
    writer.equal_streams(bands.reshape(1, -1), BAND_KIND, DEEP_SEARCH)


def decode(reader: PayloadReader, shape: SlicesShape) -> Array:
    depth, height, width, _ = shape
    plane = np.empty((depth * height, width), np.uint8)
    bands = reader.equal_streams(1, -(-len(plane) // BAND_ROWS) * width, BAND_KIND)
    _unpack(bands.reshape(-1, width), plane)
    return plane.reshape(shape)
