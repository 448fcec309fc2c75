"""A tile as one line of pixels, with margins, so that no kernel has a case for the edges."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, Shape

#: Bytes after the last pixel or residual, which whole vectors may read and overwrite.
SLACK = 128


class Raster(NamedTuple):
    """A row and a pixel of zeros, the pixels, then the slack. Positions count bytes.

    Most kernels need only the bytes, and so one compilation serves both sample types.
    """

    data: Array
    pixel_bytes: int
    row_bytes: int
    start: int
    end: int


def blank_raster(shape: Shape, dtype: DType) -> Raster:
    """Only the margin in front is initialised. A single column is taken as a single row."""
    height, width, channels = shape
    pixel_bytes = channels * dtype.itemsize
    row_bytes = (width if width > 1 else height) * pixel_bytes
    start = row_bytes + pixel_bytes
    end = start + height * width * pixel_bytes
    data = np.empty(end + SLACK, np.uint8)
    data[:start] = 0
    return Raster(data, pixel_bytes, row_bytes, start, end)


def raster_of(tile: Array) -> Raster:
    raster = blank_raster(tile.shape, tile.dtype)
    raster.data[raster.start : raster.end] = tile.reshape(-1).view(np.uint8)
    raster.data[raster.end :] = 0
    return raster


def blank_residuals(raster: Raster, dtype: DType) -> Array:
    """Room for a residual of each sample, and slack."""
    return np.empty((raster.end - raster.start + SLACK) // dtype.itemsize, dtype)


def read_only(array: Array) -> Array:
    """To numba a writable array is another type, and so another compilation."""
    view = array.view()
    view.flags.writeable = False
    return view
