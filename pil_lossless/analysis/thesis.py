"""The experiments of Abbasi's thesis, chapters 3 and 4, as arrays."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.analysis.errors import PREDICTORS, entropy, grey_plane, residuals
from pil_lossless.predict.med_dwa import DWA_WINS, MED_WINS
from pil_lossless.predict.med_dwa_fit import count_wins, edge_levels
from pil_lossless.predict.neighbours import range_shift

_PROFILES, _PROFILE_LENGTH = 3, 17  # as in figure 3-7


class AxisHits(NamedTuple):
    lower: int
    higher: int
    total: int


class Profiles(NamedTuple):
    left: int
    top: int
    rows: Array
    columns: Array


def entropies(array: Any, predictors: Iterable[str] = PREDICTORS) -> dict[str, float]:
    """The zero-order entropy of each predictor's errors, in bits a pixel."""
    return {name: entropy(residuals(array, name)) for name in predictors}


def hit_counts(array: Any, predictors: Iterable[str] = PREDICTORS) -> dict[str, int]:
    """How many pixels each predictor gets exactly right (figure 3-10)."""
    return {name: int(np.count_nonzero(residuals(array, name) == 0)) for name in predictors}


def axis_hits(array: Any) -> AxisHits:
    """How often a pixel equals its neighbour on the axis of the lower or higher difference.

    As in table 5, the first two rows and columns are left out. A pixel that equals both neighbours
    counts for the lower only, and one whose differences are equal for neither.
    """
    values = grey_plane(array).values
    here, west, north = values[2:, 2:], values[2:, 1:-1], values[1:-1, 2:]
    dx, dy = np.abs(west - values[2:, :-2]), np.abs(north - values[:-2, 2:])
    lower = (dx != dy) & (here == np.where(dx < dy, west, north))
    higher = (dx != dy) & (here == np.where(dx < dy, north, west)) & ~lower
    return AxisHits(int(lower.sum()), int(higher.sum()), here.size)


def profiles(array: Any, corner: tuple[int, int] | None = None) -> Profiles:
    """The grey levels along the first three rows and columns of a 17 x 17 square (section 3.3).

    `corner` is the square's `(left, top)`. By default it lies in the middle of the image.
    """
    plane = grey_plane(array)
    height, width = plane.values.shape
    left, top = corner or (max(side - _PROFILE_LENGTH, 0) // 2 for side in (width, height))
    if not (0 <= left < width and 0 <= top < height):
        raise ValueError(f"({left}, {top}) lies outside the image of {width} x {height} pixels")
    grey = np.asarray(array).reshape(height, width)
    square = grey[top : top + _PROFILE_LENGTH, left : left + _PROFILE_LENGTH]
    square = square.astype(np.uint8 if square.dtype == bool else square.dtype)
    return Profiles(left, top, square[:_PROFILES], square.T[:_PROFILES])


def difference_image(array: Any, predictor: str) -> Array:
    """How far off the predictor is at each pixel (section 3.2)."""
    return np.abs(residuals(array, predictor))


def proximity_map(array: Any, radius: int = 5) -> Array:
    """The mean absolute difference between pixels at each offset (section 3.1).

    Entry `[radius + dy, radius + dx]` is for the offset `(dy, dx)`. It is NaN where the image is
    too small to have such a pair.
    """
    if radius < 1:
        raise ValueError(f"radius must be at least 1, not {radius}")
    values = grey_plane(array).values
    height, width = values.shape
    means = np.full((2 * radius + 1, 2 * radius + 1), np.nan)
    reach = min(radius, width - 1)
    for dy in range(min(radius, height - 1) + 1):
        for dx in range(-reach, reach + 1):
            here = values[: height - dy, max(-dx, 0) : width - max(dx, 0)]
            there = values[dy:, max(dx, 0) : width - max(-dx, 0)]
            mean = np.abs(here - there).mean()
            means[radius + dy, radius + dx] = means[radius - dy, radius - dx] = mean
    return means


def winners(array: Any) -> Array:
    """For each pixel, 1 where DWA is nearer, -1 where MED is, and 0 for a tie (section 3.5.3)."""
    return np.sign(difference_image(array, "med") - difference_image(array, "dwa")).astype(np.int8)


def wins_by_level(array: Any) -> tuple[Array, Array, Array]:
    """The edge levels with any winner, and MED's and DWA's hits there (figure 3-16a)."""
    plane = grey_plane(array)
    shift = range_shift(plane.top)
    wins = count_wins(plane.values, shift, diagonals=False)
    levels = np.flatnonzero(wins.sum(axis=1))
    return levels << shift, wins[levels, MED_WINS], wins[levels, DWA_WINS]


def dwa_share(array: Any) -> tuple[Array, Array, Array]:
    """The edge levels with any winner, DWA's share of the wins there, and their number (3.6.4)."""
    levels, med, dwa = wins_by_level(array)
    return levels, dwa / (med + dwa), med + dwa


def cumulative_edge_levels(array: Any, *, ties: bool = False) -> tuple[Array, Array]:
    """The edge levels that occur, and the share of the pixels at or below each (table 8).

    The table's figures are those of the pixels that MED or DWA wins. With `ties`, all count that
    lie beyond the first row and column.
    """
    if ties:
        plane = grey_plane(array)
        shift = range_shift(plane.top)
        levels, counts = np.unique(edge_levels(plane.values, shift) << shift, return_counts=True)
    else:
        levels, _, counts = dwa_share(array)
    return levels, counts.cumsum() / max(counts.sum(), 1)
