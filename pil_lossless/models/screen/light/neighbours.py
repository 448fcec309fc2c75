"""The eight pixels around a place, as the lanes of a vector.

In this form they take one register, and are compared or hashed all at once.
"""

import numpy as np

from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import load_word, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light.canvas import Canvas, pixel_mask

#: The lanes, by the points of the compass. WW is west of W, and so on. The hash of a patch takes
#: them two by two, so their order is part of the bitstream.
W, N, WW, NN, NE, NW, NEE, NWW = range(8)
_one_pixel_on = simd.shuffler([W, NE, WW, NN, NEE, N, NEE, NW])
# The pairs that are compared. The first five make the pattern, and the last two only fill lanes.
_lefts = simd.shuffler([W, W, N, W, N, N, W, W])
_rights = simd.shuffler([N, NW, NW, WW, NN, NE, N, N])
_ALL_PAIRS, _PATTERN_PAIRS, _N_AND_NN = 0b11111111, 0b11111, 0b10000


@helper
def _completed(canvas: Canvas, place: int, above: Vector) -> Vector:
    """Adds the two neighbours that the pixel before did not have."""
    data, up = canvas.data, place - canvas.row
    above = simd.with_lane(above, NN, load_word(data, up - canvas.row))
    above = simd.with_lane(above, NEE, load_word(data, up + 2 * canvas.step))
    return above & pixel_mask(canvas)


@helper
def look_above(canvas: Canvas, place: int) -> Vector:
    """The neighbours in the rows above. The lanes W and WW are 0."""
    data, step, up = canvas.data, canvas.step, place - canvas.row
    above = simd.with_lane(simd.splat(0, np.uint32, 8), N, load_word(data, up))
    above = simd.with_lane(above, NE, load_word(data, up + step))
    above = simd.with_lane(above, NW, load_word(data, up - step))
    above = simd.with_lane(above, NWW, load_word(data, up - 2 * step))
    return _completed(canvas, place, above)


@helper
def look_further(canvas: Canvas, place: int, last_above: Vector) -> Vector:
    """The same as `look_above`, given its result for the pixel before."""
    return _completed(canvas, place, _one_pixel_on(last_above, last_above))


@helper
def with_west(above: Vector, west: int, far_west: int) -> Vector:
    """The caller keeps the pixels to the west: it is slow to read what was just written."""
    return simd.with_lane(simd.with_lane(above, WW, far_west), W, west)


@helper
def lane_of(vector: Vector, index: int) -> int:
    """For lanes that are not negative."""
    return widen(np.uint32(simd.lane(vector, index)))


@helper
def _equal_pairs(around: Vector) -> int:
    return simd.mask_bits(_lefts(around, around) == _rights(around, around))


@helper
def pattern_of(around: Vector) -> int:
    """Which of five pairs of neighbours are equal."""
    return _equal_pairs(around) & _PATTERN_PAIRS


@helper
def are_flat(around: Vector) -> bool:
    """Whether W, WW, N, NW and NE are all equal."""
    return _equal_pairs(around) | _N_AND_NN == _ALL_PAIRS
