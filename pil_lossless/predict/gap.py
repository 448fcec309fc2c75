"""CALIC's gradient-adjusted predictor, GAP (formats/calic.md)."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import choose, widen
from pil_lossless.predict.neighbours import Neighbours, range_shift
from pil_lossless.predict.predictor import learns_nothing, predict
from pil_lossless.predict.scan import find_errors

FRACTION_BITS = 4  # every case of the formula is exact in sixteenths
MAX_SCALE = 9

_SHARP_EDGE, _EDGE, _WEAK_EDGE = 80, 32, 8
_SAMPLED_ROWS = 64
_USUAL_STEP = 12  # between neighbours in a busy 8-bit photograph, for which the thresholds are made


class Gap(NamedTuple):
    """Predicts in sixteenths of a level."""

    top: int
    scale: int  # the thresholds are multiplied by 2**scale


class _RoundedGap(NamedTuple):
    gap: Gap


learns_nothing(Gap, _RoundedGap)


@helper
def gradients(near: Neighbours) -> tuple[int, int]:
    """How much the image changes along the row, and down the column."""
    horizontal = abs(near.west - near.west_west) + abs(near.north - near.north_west)
    horizontal += abs(near.north - near.north_east)
    vertical = abs(near.west - near.north_west) + abs(near.north - near.north_north)
    vertical += abs(near.north_east - near.north_north_east)
    return horizontal, vertical


@helper
def nearest_level(sixteenths: int) -> int:
    return (sixteenths + (1 << FRACTION_BITS - 1)) >> FRACTION_BITS


@predict.register(Gap)
def _predict(gap: Gap, near: Neighbours, y: int, x: int) -> int:
    horizontal, vertical = gradients(near)
    along_edge = choose(vertical > horizontal, near.west, near.north)
    strength = abs(vertical - horizontal)
    quarters = widen(strength > _WEAK_EDGE << gap.scale) + widen(strength > _EDGE << gap.scale)
    quarters += 2 * widen(strength > _SHARP_EDGE << gap.scale)
    smooth = 2 * (near.west + near.north) + near.north_east - near.north_west
    blend = 4 * smooth + quarters * (4 * along_edge - smooth)
    return min(max(blend, 0), gap.top << FRACTION_BITS)


@predict.register(_RoundedGap)
def _predict_rounded(rounded: _RoundedGap, near: Neighbours, y: int, x: int) -> int:
    return nearest_level(predict(rounded.gap, near, y, x))


def fit_gap(values: Array, top: int) -> Gap:
    """Scales the thresholds of a deep plane, but only as far as its steps are larger too."""
    if range_shift(top) == 0:
        return Gap(top, 0)
    steps = np.abs(np.diff(values[:: max(1, len(values) // _SAMPLED_ROWS)]))
    mean_step = int(steps.sum(dtype=np.int64)) // max(steps.size, 1)
    return Gap(top, min((mean_step // _USUAL_STEP).bit_length(), range_shift(top)))


def errors(values: Array, top: int) -> Array:
    """Each pixel of an int32 plane in 0 to `top` less its prediction, before bias cancellation."""
    return find_errors(_RoundedGap(fit_gap(values, top)), values)
