"""The layout of a band of rows in memory.

Lane `i` of a band is its row `i`, and reaches column `x` at time `x + SKEW * i`. A band is stored
by time, so any neighbour of all the lanes is one vector load at a fixed offset. Each plane's band
starts one row above the previous plane's, which lets it see the row below in that plane.
"""

from pil_lossless.jit import helper

LANES = 16
SKEW = 3
#: The last rows of the band above are kept in front of the lanes.
HALO = 4
#: How long after the first lane the first lane of the next band would follow.
BAND_DELAY = SKEW * LANES
#: Times that are stored before 0, and after the last one.
MARGIN = 20

# The fields of a plane, as offsets.
_COLUMN = HALO + LANES
VALUE = 0  # the rank, minus the first plane's if the plane is relative
ERROR = _COLUMN
MAGNITUDE = 2 * _COLUMN  # of the error
AVERAGE = 3 * _COLUMN  # of the magnitudes, fading with distance
#: From one time to the next.
TICK = 4 * _COLUMN

EAST = TICK
SOUTH = SKEW * TICK + 1
WEST = -EAST
NORTH = -SOUTH
NORTH_WEST = NORTH + WEST
NORTH_EAST = NORTH + EAST


def plane_size(width: int) -> int:
    return (width + BAND_DELAY + 2 * MARGIN) * TICK


def to_earlier_plane(width: int) -> int:
    """The offset of the same pixel in the previous plane."""
    return NORTH - plane_size(width)


@helper
def position(plane_start: int, time: int) -> int:
    """Where the first lane's value is."""
    return plane_start + (time + MARGIN) * TICK + HALO
