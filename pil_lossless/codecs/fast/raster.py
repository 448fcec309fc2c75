"""Slices as one line of pixels, with margins, so that no kernel has a case for the edges."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, SlicesShape
from pil_lossless.jit import helper
from pil_lossless.jit.hints import prefetch
from pil_lossless.jit.simd import load, store

#: Bytes beside pixels or residuals, which whole vectors may read and overwrite.
SLACK = 256
_COPIED_LANES = 32
_READ_AHEAD = 2048  # bytes


class Raster(NamedTuple):
    """Slack, a row and a pixel of zeros, maybe an earlier slice, the pixels, then slack.

    Positions count bytes. Most kernels need only those, and so one compilation serves both
    sample types.
    """

    data: Array
    pixel_bytes: int
    row_bytes: int
    slice_bytes: int  # 0 if there is only one slice, and no earlier one
    start: int
    end: int


def blank_raster(shape: SlicesShape, sample_bytes: int, has_earlier: bool) -> Raster:
    """Only what lies before the slices is initialised. A single column is taken as a row."""
    depth, height, width, channels = shape
    pixel_bytes = channels * sample_bytes
    row_bytes = (width if width > 1 else depth * height) * pixel_bytes
    slice_bytes = height * width * pixel_bytes
    margin = SLACK + row_bytes + pixel_bytes
    start = margin + has_earlier * slice_bytes
    end = start + depth * slice_bytes
    data = np.empty(end + SLACK, np.uint8)
    data[:margin] = 0
    is_stack = has_earlier or depth > 1
    return Raster(data, pixel_bytes, row_bytes, is_stack * slice_bytes, start, end)


@helper
def read_ahead(source: Array, index: int) -> None:
    """Speeds up a pass over uncached memory. A processor reads ahead only within a page."""
    prefetch(source, index + _READ_AHEAD // source.itemsize)


@helper
def copy_items(source: Array, first: int, target: Array, start: int, count: int) -> None:
    """Exactly so many, between places that do not overlap."""
    whole = count & -_COPIED_LANES
    for index in range(0, whole, _COPIED_LANES):
        store(target, start + index, load(source, first + index, _COPIED_LANES))
    for index in range(whole, count):
        target[start + index] = source[first + index]
