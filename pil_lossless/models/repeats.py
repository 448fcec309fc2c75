"""The model for deep images in which a few values recur locally (formats/repeats-model.md).

Scans that were once compressed with loss, and depth maps, are like that. A sample is coded as one
of the values in a window around it, or else by the residual coder.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.entropy import range_coder
from pil_lossless.entropy.contexts import half_octaves
from pil_lossless.entropy.range_coder import CERTAIN, Coder, code_bit, is_decoding, narrow, peek
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import divide, widen
from pil_lossless.predict.context_model import (
    ContextModel,
    energy_at,
    new_context_model,
    note_magnitude,
)
from pil_lossless.predict.med_dwa import Dwa
from pil_lossless.predict.scan import Pixel, code_error, scan
from pil_lossless.transform.planes import Plane, decode_planes, encode_planes

_ROWS, _COLUMNS = 8, 8
_WINDOW = _ROWS * _COLUMNS
_WEIGHT_CLASSES = 2 * 16
_MISS_PATTERNS = 8
_LARGEST = 0xFFFF  # of a value in the window
_RATE = 6


class _Repeats(NamedTuple):
    fallback: ContextModel
    past: Array  # the plane's low 16 bits, with margins of zeros
    values: Array  # the current window
    weights: Array
    chances: Array  # that the sample is in the window
    misses: Array  # for each column, whether its latest sample was not


def _nearness() -> Array:
    """The window is the 8 samples to the left, and columns -4 to 3 of the 7 rows above."""
    up, across = np.indices((_ROWS, _COLUMNS))
    across -= np.where(up == 0, _COLUMNS, _COLUMNS // 2)
    return (1 + 1016 // ((up**2 + across**2) * (3 + up + abs(across)))).astype(np.uint16).ravel()


_NEARNESS = _nearness()


@helper
def _weigh_window(model: _Repeats, pixel: Pixel) -> int:
    """A value counts more the nearer it lies, in the image and to the prediction."""
    stride = model.past.shape[1]
    reach = min((3 * energy_at(model.fallback.magnitudes, pixel)) >> 1, _LARGEST)
    for up in range(_ROWS):
        start = (pixel.y + _ROWS - 1 - up) * stride + pixel.x + (_COLUMNS // 2 if up else 0)
        simd.store(model.values, up * _COLUMNS, simd.load(model.past, start, _COLUMNS))
    values = simd.load(model.values, 0, _WINDOW)
    distance = simd.maximum(values, pixel.prediction) - simd.minimum(values, pixel.prediction)
    likeness = 255 - ((simd.minimum(distance, reach) * divide(_LARGEST, reach)) >> 8)
    likeness = (likeness * likeness) >> 8
    likeness = (likeness * likeness) >> 8
    weights = ((likeness * simd.load(_NEARNESS, 0, _WINDOW)) >> 4) + 1
    simd.store(model.weights, 0, weights)
    return widen(simd.total(weights))


@helper
def _range_of(model: _Repeats, value: int) -> tuple[int, int]:
    """The weight of the window's values below this one, and of those equal to it."""
    values, weights = simd.load(model.values, 0, _WINDOW), simd.load(model.weights, 0, _WINDOW)
    below = widen(simd.total(simd.where(values < value, weights, 0)))
    return below, widen(simd.total(simd.where(values == value, weights, 0)))


@helper
def _find(model: _Repeats, point: int, start: int) -> tuple[int, int, int]:
    """The value whose range holds `point`, and that range. It walks there from `start`."""
    value = start
    while True:
        below, equal = _range_of(model, value)
        if below <= point < below + equal:
            return value, below, equal
        # Distances wrap, so the nearest value on the wanted side has the least.
        values = simd.load(model.values, 0, _WINDOW)
        if point < below:
            value -= 1 + widen(simd.least(value - 1 - values))
        else:
            value += 1 + widen(simd.least(values - (value + 1)))


@code_error.register(_Repeats)
def _code_sample(model: _Repeats, coder: Coder, pixel: Pixel, actual: int) -> tuple[Coder, int]:
    total = _weigh_window(model, pixel)
    value, below, equal = widen(actual), 0, 0
    if not is_decoding(coder) and value <= _LARGEST:
        below, equal = _range_of(model, value)
    x, context = pixel.x, half_octaves(total) * _MISS_PATTERNS
    context += model.misses[x] + 2 * model.misses[x + 1] + 4 * model.misses[x + 2]
    chance = model.chances[context]
    coder, is_repeat = code_bit(coder, widen(equal > 0), chance)
    model.chances[context] = chance + (((CERTAIN - 1 if is_repeat else 1) - chance) >> _RATE)
    if is_repeat:
        unit = divide(coder.width, total)
        if is_decoding(coder):
            value, below, equal = _find(model, peek(coder, unit, total), pixel.near.west & _LARGEST)
        coder = narrow(coder, unit * below, unit * equal)
        note_magnitude(model.fallback.magnitudes, pixel, value - pixel.prediction)
    else:
        coder, value = code_error(model.fallback, coder, pixel, actual)
    model.misses[x + 1] = 1 - is_repeat
    model.past[pixel.y + _ROWS - 1, x + _COLUMNS] = value
    return coder, value


def _code_plane(coder: Coder, plane: Plane) -> Coder:
    height, width = plane.values.shape
    model = _Repeats(
        fallback=new_context_model(plane.top, np.zeros((height, width), np.int8)),
        past=np.zeros((height + _ROWS - 1, width + 2 * _COLUMNS), np.uint16),
        values=np.zeros(_WINDOW, np.uint16),
        weights=np.zeros(_WINDOW, np.uint16),
        chances=np.full(_WEIGHT_CLASSES * _MISS_PATTERNS, CERTAIN // 2, np.int32),
        misses=np.zeros(width + 2, np.int32),
    )
    return scan(Dwa(), model, coder, plane.values)


def _encode_plane(plane: Plane) -> bytes:
    return range_coder.finish(_code_plane(range_coder.new_encoder(8 * plane.values.size), plane))


def _decode_plane(data: bytes, plane: Plane) -> None:
    range_coder.check_not_exhausted(_code_plane(range_coder.new_decoder(data), plane))


def encode(tile: Array) -> bytes:
    return encode_planes(tile, _encode_plane)


def decode(data: bytes, shape: Shape, dtype: DType) -> Array:
    return decode_planes(data, shape, dtype, _decode_plane)
