"""The experiments of Abbasi's thesis, chapter 3, as arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.analysis.errors import PREDICTORS, entropy, grey_plane, residuals
from pil_lossless.predict.med_dwa import DWA_WINS
from pil_lossless.predict.med_dwa_fit import count_wins
from pil_lossless.predict.neighbours import range_shift


def entropies(array: Any, predictors: Iterable[str] = PREDICTORS) -> dict[str, float]:
    """The zero-order entropy of each predictor's errors, in bits a pixel."""
    return {name: entropy(residuals(array, name)) for name in predictors}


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


def dwa_share(array: Any) -> tuple[Array, Array, Array]:
    """The edge levels with any winner, DWA's share of the wins there, and their number (3.6.4)."""
    plane = grey_plane(array)
    shift = range_shift(plane.top)
    wins = count_wins(plane.values, shift, diagonals=False)
    levels = np.flatnonzero(wins.sum(axis=1))
    decided = wins[levels].sum(axis=1)
    return levels << shift, wins[levels, DWA_WINS] / decided, decided
