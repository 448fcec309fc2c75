"""The pixels around a place, as numbers and as the lanes of a vector."""

from typing import NamedTuple

import numpy as np

from pil_lossless.jit import helper, simd
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light.canvas import Canvas, pixel_at

#: The lanes of `as_lanes`.
W, N, NW, NE, WW, NN = range(6)
_lefts = simd.shuffler([W, W, N, W, N, W, W, W])
_rights = simd.shuffler([N, NW, NW, WW, NN, N, N, N])


class Around(NamedTuple):
    west: int
    far_west: int
    north: int
    north_west: int
    north_east: int
    far_north: int


@helper
def look_around(canvas: Canvas, place: int, west: int, far_west: int) -> Around:
    """The caller keeps the pixels to the west: it is slow to read what was just written."""
    up, step = place - canvas.row, canvas.step
    north_west, north_east = pixel_at(canvas, up - step), pixel_at(canvas, up + step)
    far_north = pixel_at(canvas, up - canvas.row)
    return Around(west, far_west, pixel_at(canvas, up), north_west, north_east, far_north)


@helper
def as_lanes(around: Around) -> Vector:
    """In this form the neighbours take one register, and are compared all at once."""
    lanes = simd.with_lane(simd.splat(0, np.uint32, 8), W, around.west)
    lanes = simd.with_lane(simd.with_lane(lanes, N, around.north), NW, around.north_west)
    lanes = simd.with_lane(simd.with_lane(lanes, NE, around.north_east), WW, around.far_west)
    return simd.with_lane(lanes, NN, around.far_north)


@helper
def pattern_of(lanes: Vector) -> int:
    """Which of five pairs of neighbours are equal."""
    return simd.mask_bits(_lefts(lanes, lanes) == _rights(lanes, lanes)) & 31
