"""A small sample of the slices, on which the encoder makes its choices."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.raster import SLACK, Raster, copy_items
from pil_lossless.jit import helper, kernel
from pil_lossless.transform.pixel_words import bytes_of

PATCH_WIDTH = 16
_FEWEST_PATCHES, _MOST_PATCHES = 16, 120
_PIXELS_PER_PATCH = 768
_GOLDEN_SECTION = 40503  # of 2**16


@helper
def spread(number: int, count: int, rows: int, columns: int) -> tuple[int, int]:
    """The row and column of one of `count` places.

    They go evenly down, and across in an order that no regular pattern keeps step with.
    """
    row = (2 * number + 1) * rows // (2 * count)
    return row, (((number * _GOLDEN_SECTION) & 0xFFFF) * columns) >> 16


@kernel
def _gather_patches(data: Array, row_bytes: int, sample: Raster) -> None:
    pixel_bytes, rows = sample.pixel_bytes, len(data) // row_bytes
    below = row_bytes if rows > 1 and row_bytes > pixel_bytes else 0
    patch_bytes = PATCH_WIDTH * pixel_bytes
    size, patches = min(patch_bytes, len(data) - below), sample.row_bytes // patch_bytes
    for patch in range(patches):
        y, x = spread(patch, patches, rows - 1, row_bytes // pixel_bytes)
        first = min(y * row_bytes + x * pixel_bytes, len(data) - below - size)
        start = sample.start + patch * patch_bytes
        copy_items(data, first, sample.data, start, size)
        copy_items(data, first + below, sample.data, start + sample.row_bytes, size)


def sample_of(slices: Array) -> Raster:
    """Patches of two rows, side by side. The data has room for two more such rasters after it."""
    _, _, width, channels = slices.shape
    patches = slices.size // (channels * _PIXELS_PER_PATCH)
    patches = min(max(patches, _FEWEST_PATCHES), _MOST_PATCHES)
    pixel_bytes = channels * slices.itemsize
    row_bytes = patches * PATCH_WIDTH * pixel_bytes
    end = SLACK + 2 * row_bytes
    sample = Raster(np.zeros(3 * end + SLACK, np.uint8), pixel_bytes, row_bytes, 0, SLACK, end)
    _gather_patches(bytes_of(slices), width * pixel_bytes, sample)
    return sample
