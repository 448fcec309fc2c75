"""The pixels that a raster scan has already seen around the current one (formats/planes.md)."""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import widen


class Neighbours(NamedTuple):
    west: int
    west_west: int
    north: int
    north_north: int
    north_west: int
    north_east: int
    north_east_east: int
    north_north_east: int


@helper
def neighbours_of(plane: Array, y: int, x: int) -> Neighbours:
    """A neighbour outside the plane is replaced by the nearest known pixel.

    The compiler drops the loads of those that the caller does not use.
    """
    if y == 0:
        west = widen(plane[0, x - 1]) if x > 0 else 0
        west_west = widen(plane[0, x - 2]) if x > 1 else west
        return Neighbours(west, west_west, west, west, west, west, west, west)
    last, two_above = plane.shape[1] - 1, max(y - 2, 0)
    north = widen(plane[y - 1, x])
    west = widen(plane[y, x - 1]) if x > 0 else north
    return Neighbours(
        west,
        widen(plane[y, x - 2]) if x > 1 else west,
        north,
        widen(plane[two_above, x]),
        widen(plane[y - 1, max(x - 1, 0)]),
        widen(plane[y - 1, min(x + 1, last)]),
        widen(plane[y - 1, min(x + 2, last)]),
        widen(plane[two_above, min(x + 1, last)]),
    )


def range_shift(top: int) -> int:
    """How many bits a plane has beyond eight: thresholds made for 8 bits are scaled by this."""
    return max(top.bit_length() - 8, 0)
