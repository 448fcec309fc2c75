"""The colour transforms. Samples wrap around, so they keep their type and their places."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.lanes import mean_up, middle
from pil_lossless.codecs.fast.raster import SLACK, copy_items, read_ahead
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.simd import Vector, load, shuffler, store, where
from pil_lossless.wire import Reader

UNCHANGED = 0
GREEN = 1  # R - G, G, B - G
MEAN = 2  # R - G, G, B - (R + G) / 2
COLOUR_TRANSFORMS = 3

_LANES = 32
_shift_down = shuffler(range(1, _LANES + 1))
_shift_up = shuffler(range(_LANES - 1, 2 * _LANES - 1))
# For three channels and for four, the first lane of each whole pixel of a vector.
_IS_RED = np.array(
    [lane % channels == 0 and lane < _LANES - 2 for channels in (3, 4) for lane in range(_LANES)],
    np.uint8,
)


def read_transform(reader: Reader, channels: int) -> int:
    return reader.ranged("the colour transform", 0, MEAN if channels >= 3 else UNCHANGED)


@helper
def _lane_before(values: Vector) -> Vector:
    return _shift_up(values & 0, values)


@helper
def _transform(
    source: Array, target: Array, count: int, channels: int, colours: int, is_inverse: bool
) -> int:
    """Returns how many samples it took, at least `count`. It reads two vectors beyond those."""
    ahead = load(source, 0, _LANES)
    red = where(load(_IS_RED, (channels - 3) * _LANES, _LANES) != 0, ahead | -1, 0)
    blue = _lane_before(_lane_before(red))
    # Centring the differences keeps grey away from where they wrap around.
    centre = middle(red) & (red | blue)
    step, index = _LANES - _LANES % channels, 0
    while index < count:
        read_ahead(source, index)
        # The next vector is loaded first, since loading what overlaps a recent store is slow.
        values, ahead = ahead, load(source, index + step, _LANES)
        green = _shift_down(values, values & 0) & red
        if is_inverse:
            values = (values ^ centre) + green
        base = _lane_before(values)
        if colours == MEAN:
            base = mean_up(base, _lane_before(base))
        if is_inverse:
            store(target, index, values + (base & blue))
        else:
            store(target, index, (values ^ centre) - green - (base & blue))
        index += step
    return index


@helper
def transform_with_slack(
    source: Array, target: Array, count: int, channels: int, colours: int
) -> None:
    """Both arrays have slack after `count` samples."""
    if colours == UNCHANGED:
        copy_items(source, 0, target, 0, count)
    else:
        _transform(source, target, count, channels, colours, False)


@kernel
def load_colours(source: Array, samples: Array, start: int, channels: int, colours: int) -> None:
    """Copies samples into a raster's, from `start` on, and transforms them on the way."""
    target, done = samples[start:], 0
    if colours != UNCHANGED and len(source) > 2 * _LANES:
        done = _transform(source, target, len(source) - 2 * _LANES, channels, colours, False)
    # The source has no slack, so its last samples are transformed in place.
    rest = target[done:]
    copy_items(source, done, rest, 0, len(source) - done)
    rest[len(source) - done : len(source) - done + SLACK // samples.itemsize] = 0
    if colours != UNCHANGED:
        _transform(rest, rest, len(source) - done, channels, colours, False)


@kernel
def restore_colours(samples: Array, start: int, count: int, channels: int, colours: int) -> None:
    """In place."""
    _transform(samples[start:], samples[start:], count, channels, colours, True)
