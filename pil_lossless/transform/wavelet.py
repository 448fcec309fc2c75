"""The reversible Le Gall 5/3 wavelet, for planes of any size (formats/wavelet.md).

A pyramid is a list of bands: the low band, then three bands for each level from the coarsest on.
A band may be empty. Several planes of one size go through at once as `(height, count, width)`, in
which both all their columns and all their rows lie side by side.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel

MAX_LEVELS = 16
#: The first row and column of a level's bands among its interleaved coefficients.
_DETAILS = ((0, 1), (1, 0), (1, 1))
BANDS_A_LEVEL = len(_DETAILS)


class _Step(NamedTuple):
    """Adds `sign * (before + after + rounding >> shift)` to every second sample from `first` on."""

    first: int
    sign: int
    rounding: int
    shift: int


_FORWARD = (_Step(1, -1, 0, 1), _Step(0, 1, 2, 2))
_INVERSE = tuple(step._replace(sign=-step.sign) for step in reversed(_FORWARD))


@helper
def _mirrored_neighbours(index: int, length: int) -> tuple[int, int]:
    return abs(index - 1), index + 1 if index + 1 < length else index - 1


@kernel
def _lift_columns(plane: Array, step: _Step) -> None:
    height, width = plane.shape
    for y in range(step.first, height if height > 1 else 0, 2):
        above, below = _mirrored_neighbours(y, height)
        for x in range(width):
            pair = plane[above, x] + plane[below, x]
            plane[y, x] += step.sign * (pair + step.rounding >> step.shift)


@kernel
def _lift_rows(plane: Array, step: _Step) -> None:
    height, width = plane.shape
    for y in range(height if width > 1 else 0):
        for x in range(step.first, width, 2):
            left, right = _mirrored_neighbours(x, width)
            pair = plane[y, left] + plane[y, right]
            plane[y, x] += step.sign * (pair + step.rounding >> step.shift)


def band_shapes(shape: tuple[int, ...], levels: int) -> list[tuple[int, int]]:
    height, width = shape
    details: list[tuple[int, int]] = []
    for _ in range(levels):
        details[:0] = [((height + 1 - y) // 2, (width + 1 - x) // 2) for y, x in _DETAILS]
        height, width = (height + 1) // 2, (width + 1) // 2
    return [(height, width), *details]


def parent_band(shapes: Sequence[tuple[int, ...]], band: int) -> int | None:
    """The band of the same orientation one level coarser, if there is one and it is not empty."""
    parent = band - BANDS_A_LEVEL
    return parent if parent > 0 and 0 not in shapes[parent] else None


def split_bands(coefficients: Array, shapes: Sequence[tuple[int, int]]) -> list[Array]:
    """Views of the bands in an array whose last axis holds them end to end."""
    ends = np.cumsum([height * width for height, width in shapes]).tolist()
    count = coefficients.shape[:-1]
    return [
        coefficients[..., end - height * width : end].reshape(*count, height, width).swapaxes(0, -2)
        for end, (height, width) in zip(ends, shapes, strict=True)
    ]


def _columns(plane: Array) -> Array:
    return plane.reshape(len(plane), -1)


def _rows(plane: Array) -> Array:
    return plane.reshape(-1, plane.shape[-1])


def forward(plane: Array, levels: int) -> Array:
    """The bands of each C-contiguous int32 plane, end to end. It overwrites the plane."""
    height, *count, width = plane.shape
    coefficients = np.empty((*count, height * width), np.int32)
    bands = split_bands(coefficients, band_shapes((height, width), levels))
    for _ in range(levels):
        for step in _FORWARD:
            _lift_columns(_columns(plane), step)
        for step in _FORWARD:
            _lift_rows(_rows(plane), step)
        for y, x in reversed(_DETAILS):
            bands.pop()[:] = plane[y::2, ..., x::2]
        plane = plane[::2, ..., ::2].copy()
    bands.pop()[:] = plane
    return coefficients


def inverse(bands: Sequence[Array]) -> Array:
    """The plane of a pyramid. Each level left off the end halves its sides, rounding up."""
    plane = bands[0]
    for first in range(1, len(bands), BANDS_A_LEVEL):
        details = bands[first : first + BANDS_A_LEVEL]
        low, diagonal = plane, details[-1]
        height, width = len(low) + len(diagonal), low.shape[-1] + diagonal.shape[-1]
        plane = np.empty((height, *low.shape[1:-1], width), np.int32)
        for (y, x), band in zip(((0, 0), *_DETAILS), (low, *details), strict=True):
            plane[y::2, ..., x::2] = band
        for step in _INVERSE:
            _lift_rows(_rows(plane), step)
        for step in _INVERSE:
            _lift_columns(_columns(plane), step)
    return plane
