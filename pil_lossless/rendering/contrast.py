"""Chooses which values are black and which are white.

The choice is a list of *stops*: rising values that get evenly spaced levels from black to white.
A window has two stops, and a picture of labels has one for each label.
"""

import math
from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from pil_lossless.aliases import Array

Window: TypeAlias = tuple[float, float]  # centre, width

_CLIPPED_PERCENT = 0.5  # at each end
_SURVEYED_PIXELS = 1 << 20
_FILL_RATIO = 100
_DARK_SHARE, _GAMMA = 0.05, 2.2


def checked_window(window: Any) -> Window:
    try:
        centre, width = window
    except (TypeError, ValueError):
        centre = width = None
    if not all(isinstance(number, Real) and math.isfinite(number) for number in (centre, width)):
        raise ValueError(f"window must be two finite numbers (centre, width), not {window!r}")
    if width <= 0:
        raise ValueError(f"the window's width must be above 0, not {width}")
    return float(centre), float(width)


def window_stops(window: Window, *, are_integers: bool) -> Array:
    """DICOM's LINEAR function for integers, whose width counts values, and else LINEAR_EXACT."""
    centre, width = window
    low = centre - width / 2
    high = centre + width / 2 - (are_integers and width >= 1)
    return np.array([low, max(high, np.nextafter(low, math.inf))])


def survey(bands: Iterable[Array], pixel_count: int) -> Array:
    """`(pixels, channels)`: the finite values of evenly spread rows, with NaN for the others.

    Each band's extremes are among them, so that a few bright pixels are not overlooked.
    """
    step = pixel_count // _SURVEYED_PIXELS | 1  # an odd step meets all rows of a sensor's mosaic
    found = []
    for band in bands:
        finite = np.where(np.isfinite(band), band, np.nan)
        found.append(finite[::step].reshape(-1, band.shape[2]).copy())
        if step > 1:
            found += [extreme.reduce(finite, (0, 1))[None] for extreme in (np.fmin, np.fmax)]
    return np.concatenate(found)


def _without_fill(values: Array) -> Array:
    """Files often mark missing samples with a value such as -9999 or 1e20, and do not say so."""
    sizes = np.abs(values)
    rest = values[sizes < sizes.max()]
    is_fill = rest.size and rest.min() < rest.max() and sizes.max() / _FILL_RATIO > abs(rest).max()
    return rest if is_fill else values


def stretch_stops(values: Array) -> Array:
    """Clips the outliers, unless they are all that there is to see. One value alone is grey."""
    values = values[np.isfinite(values)]
    if values.size == 0:
        return np.array([0.0, 1.0])
    values = _without_fill(values)
    for clipped in (_CLIPPED_PERCENT, 0):
        low, high = np.percentile(values, [clipped, 100 - clipped], method="nearest")
        if low < high:
            return np.array([low, high])
    margin = max(abs(low) / 2, 1)
    return np.array([low - margin, low + margin])


def radiance_stops(values: Array) -> Array:
    """Float colour with a few lights far above the rest is linear, and needs a screen's gamma."""
    low, high = stops = stretch_stops(values)
    lit = values[values > low]
    if lit.size == 0 or np.median(lit) > low + _DARK_SHARE * (high - low):
        return stops
    return low + (high - low) * np.linspace(0, 1, 256) ** _GAMMA


def label_stops(values: Array) -> Array | None:
    """For integers that form flat regions: they name things, so their distances mean nothing."""
    values = values[np.isfinite(values)]
    labels, counts = np.unique(values, return_counts=True)
    if len(labels) < 2:
        return None
    is_foreground = values[1:] != labels[counts.argmax()]
    is_repeated = values[1:] == values[:-1]
    return labels if 3 * (is_repeated & is_foreground).sum() > 2 * is_foreground.sum() else None


def levels(values: Array, stops: Array, *, is_inverted: bool = False) -> Array:
    """From 0 to 255. NaN is black, and infinities are beyond the stops."""
    ends = (255, 0) if is_inverted else (0, 255)
    # Halved, because the distance between two floats can be too large for a float.
    exact = np.interp(values / 2, stops / 2, np.linspace(*ends, len(stops)))
    return np.nan_to_num(exact + 0.5, copy=False).astype(np.uint8)
