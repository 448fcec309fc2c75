"""The colour transforms. Samples wrap around, so they keep their type and their places."""

from functools import cache

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.codecs.fast.lanes import mean_up, middle
from pil_lossless.codecs.fast.raster import SLACK, Raster
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.simd import Vector, load, shuffler, store

UNCHANGED = 0
GREEN = 1  # R - G, G, B - G
MEAN = 2  # R - G, G, B - (R + G) / 2
COLOUR_TRANSFORMS = 3

_LANES = 32
_shift_down = shuffler(range(1, _LANES + 1))
_shift_up = shuffler(range(_LANES - 1, 2 * _LANES - 1))


@helper
def _lane_before(values: Vector) -> Vector:
    return _shift_up(values & 0, values)


@kernel
def _transform_colours(
    samples: Array, channels: int, red_lanes: Array, colours: int, is_inverse: bool
) -> None:
    red = load(red_lanes, 0, _LANES)
    blue = _lane_before(_lane_before(red))
    # Centring the differences keeps grey away from where they wrap around.
    centre = middle(red) & (red | blue)
    step = _LANES - _LANES % channels
    ahead = load(samples, 0, _LANES)
    for index in range(0, len(samples) - SLACK // samples.itemsize, step):
        # Vectors may overlap, and a load that overlaps the store before it would stall.
        values, ahead = ahead, load(samples, index + step, _LANES)
        green = _shift_down(values, values & 0) & red
        if is_inverse:
            values = (values ^ centre) + green
        base = _lane_before(values)
        if colours == MEAN:
            base = mean_up(base, _lane_before(base))
        if is_inverse:
            store(samples, index, values + (base & blue))
        else:
            store(samples, index, (values ^ centre) - green - (base & blue))


@cache
def _red_lanes(channels: int, dtype: DType) -> Array:
    """All ones in the first channel of each whole pixel of a vector."""
    lanes = np.zeros(_LANES, dtype)
    lanes[: _LANES - channels + 1 : channels] = np.iinfo(dtype).max
    return lanes


def transform_colours(raster: Raster, dtype: DType, colours: int, is_inverse: bool = False) -> None:
    """In place."""
    if colours != UNCHANGED:
        samples, channels = (
            raster.data[raster.start :].view(dtype),
            raster.pixel_bytes // dtype.itemsize,
        )
        _transform_colours(samples, channels, _red_lanes(channels, dtype), colours, is_inverse)
