"""How rows lie in memory while they are coded.

A band is sixteen rows, one in each vector lane. Lane `i` reaches column `x` at time
`x + SKEW * i`. A band is stored by time, so any neighbour of all the lanes is one vector load at a
fixed offset. The *tape* is an array of floats that is cut into equal *sheets*, each of which holds
one quantity of one plane: the current band of a lone picture, or every band of a slice.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, SlicesShape
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import divide, widen
from pil_lossless.jit.simd import Vector

LANES = 16
TWICE_LANES = 2 * LANES  # a lane count must be a plain constant
SKEW = 3
#: The last rows of the band above are kept in front of the lanes, and the row below behind them.
_HALO = 4
_COLUMN = 24  # leaves the lanes aligned
_TIMES_BEFORE, _TIMES_AFTER = 16, 4
#: How long after the first lane the first lane of the next band would follow.
_BAND_DELAY = SKEW * LANES
#: In bytes. Arrays are made this many items too long, so that they can start on a cache line.
ALIGNMENT = 64

EAST = _COLUMN
SOUTH = SKEW * _COLUMN + 1
WEST = -EAST
NORTH = -SOUTH
NORTH_WEST = NORTH + WEST
NORTH_EAST = NORTH + EAST

# A plane's sheets. The values of this slice and the earlier ones take turns in a ring.
_ERROR = 0
_AVERAGE = 1  # of the errors' magnitudes, fading with distance
_RING = 2


class Layout(NamedTuple):
    """The samples are `known` slices, then `depth` to be coded, as little-endian bytes."""

    known: int
    depth: int
    height: int
    width: int
    channels: int
    sample_bytes: int
    lags: int  # how many slices before the current one are kept
    band_step: int  # from a band to the next; 0 if they share their place
    sheet_size: int


class Plane(NamedTuple):
    """One channel of one slice."""

    first_sample: int  # in bytes
    least: int  # is taken from each sample
    value: int  # where its values' sheet starts
    base: int  # the same for the plane that is taken from it, or -1


class Sheets(NamedTuple):
    """Where the sheets start that a plane reads. A guide is an earlier plane or slice."""

    error: int
    average: int
    guides: int  # 0 to 2
    guide_error: int
    guide_average: int
    far_error: int  # of the second guide
    far_average: int
    guide_value: int  # of the plane before, or -1
    first_value: int  # of the first plane


class Front(NamedTuple):
    """The lanes of a band at one time."""

    band: int
    time: int
    here: int  # where the first lane is in any sheet
    first: int  # the first lane that is inside the tile
    end: int  # the lane after the last
    rows: int


def _times(width: int) -> int:
    return _TIMES_BEFORE + width + _BAND_DELAY + _TIMES_AFTER


def column_count(shape: SlicesShape) -> int:
    """How many times the values of a whole slice take."""
    _, height, width, channels = shape
    return channels * -(-height // LANES) * _times(width)


def new_layout(shape: SlicesShape, sample_bytes: int, known: int, lags: int) -> Layout:
    band_size = _times(shape[2]) * _COLUMN
    if lags == 0:
        return Layout(known, *shape, sample_bytes, 0, 0, band_size)
    sheet_size = -(-shape[1] // LANES) * band_size
    return Layout(known, *shape, sample_bytes, lags, band_size, sheet_size)


def new_tape(layout: Layout) -> Array:
    sheets = layout.channels * (_RING + layout.lags + 1)
    return np.zeros(sheets * layout.sheet_size + ALIGNMENT, np.float32)


def as_bytes(samples: Array) -> Array:
    """One kernel then serves both types of sample."""
    return np.frombuffer(samples, np.uint8)


def as_read_only_bytes(samples: Array) -> Array:
    return np.frombuffer(np.ascontiguousarray(samples).data.toreadonly(), np.uint8)


@helper
def first_aligned(array: Array) -> int:
    """The first item that starts a cache line."""
    return divide(-widen(array.ctypes.data) & ALIGNMENT - 1, array.itemsize)


@helper
def at(array: Array, index: int) -> Vector:
    return simd.load(array, index, LANES)


@helper
def _sheet(layout: Layout, plane: int, kind: int) -> int:
    return (plane * (_RING + layout.lags + 1) + kind) * layout.sheet_size


@helper
def values(layout: Layout, plane: int, index: int) -> int:
    """Where the values of a slice start. They are zeros for the slices before the first."""
    return _sheet(layout, plane, _RING + index % (layout.lags + 1))


@helper
def sheets_of(layout: Layout, plane: int, index: int) -> Sheets:
    # Until a place is recorded, a plane's own sheets still hold the slice before.
    has_past = layout.lags > 0 and index > layout.known
    near, far = max(plane - 1, 0), plane - 2 if plane > 1 else plane
    return Sheets(
        _sheet(layout, plane, _ERROR),
        _sheet(layout, plane, _AVERAGE),
        min(plane + has_past, 2),
        _sheet(layout, near, _ERROR),
        _sheet(layout, near, _AVERAGE),
        _sheet(layout, far, _ERROR),
        _sheet(layout, far, _AVERAGE),
        values(layout, near, index) if plane > 0 else -1,
        values(layout, 0, index),
    )


@helper
def _position(layout: Layout, band: int, time: int) -> int:
    return band * layout.band_step + (_TIMES_BEFORE + time + 1) * _COLUMN - LANES


@helper
def band_count(layout: Layout) -> int:
    return divide(layout.height + LANES - 1, LANES)


@helper
def row_count(layout: Layout, band: int) -> int:
    return min(layout.height - band * LANES, LANES)


@helper
def end_time(layout: Layout, band: int) -> int:
    """A band's times start at -SKEW, and end here."""
    return layout.width + SKEW * row_count(layout, band)


@helper
def front_at(layout: Layout, band: int, time: int) -> Front:
    here, rows = _position(layout, band, time), row_count(layout, band)
    if _BAND_DELAY <= time < layout.width:
        return Front(band, time, here, 0, rows, rows)
    first = divide(max(time - layout.width + SKEW, 0), SKEW)
    return Front(band, time, here, first, min(divide(time + SKEW, SKEW), rows), rows)


@helper
def is_inside(front: Front) -> Vector:
    lanes = simd.lane_numbers(simd.splat(0, np.int32, LANES))
    return (lanes >= front.first) & (lanes < front.end)


@helper
def fill_outside(tape: Array, front: Front, start: int, column: Vector) -> Vector:
    """Lanes outside the tile copy a neighbour, so that no other step needs to know of edges."""
    lanes, here = simd.lane_numbers(simd.splat(0, np.int32, LANES)), start + front.here
    column = simd.where(lanes < front.first, at(tape, here + WEST), column)
    column = simd.where(lanes >= front.end, at(tape, here + NORTH_EAST), column)
    return simd.where(lanes >= front.rows, at(tape, here + NORTH), column)


@helper
def _rows_above(tape: Array, layout: Layout, here: int) -> Vector:
    return simd.load(tape, here - layout.band_step + _BAND_DELAY * EAST + LANES - _HALO, _HALO)


@subroutine
def open_band(tape: Array, layout: Layout, band: int, start: int) -> None:
    """Brings in the rows above, for the times before a band's first."""
    for time in range(-SKEW * _HALO, -SKEW):
        here = start + _position(layout, band, time)
        halo = _rows_above(tape, layout, here) if band else simd.splat(0, np.float32, _HALO)
        simd.store(tape, here - _HALO, halo)


@helper
def record(tape: Array, layout: Layout, front: Front, start: int, column: Vector) -> None:
    """Stores the lanes of one time, and the rows above them."""
    here = start + front.here
    simd.store(tape, here, column)
    halo = simd.splat(0, np.float32, _HALO)
    if front.band == 0:  # there are none, so the first lane stands in
        halo = simd.splat(simd.lane(column, 0), np.float32, _HALO)
    elif front.time < layout.width:
        halo = _rows_above(tape, layout, here)
    simd.store(tape, here - _HALO, halo)


@subroutine
def close_band(tape: Array, layout: Layout, band: int, start: int) -> None:
    """Gives later slices the row below a band. Until that is known, the last row stands in."""
    first = start + _position(layout, band, 0)
    for here in range(first, first + layout.width * EAST, EAST):
        below = here + _BAND_DELAY * EAST + LANES
        tape[below] = tape[below + NORTH]
        if band > 0:
            tape[below - layout.band_step] = tape[here]


@helper
def sample_places(layout: Layout, plane: Plane, front: Front) -> tuple[int, int]:
    """In bytes: where the first lane's sample is, and how far on the next lane's."""
    pixel = layout.channels * layout.sample_bytes
    first = plane.first_sample + (front.band * LANES * layout.width + front.time) * pixel
    return first, (layout.width - SKEW) * pixel


@helper
def _read_lanes(
    into: Array, samples: Array, places: tuple[int, int], first: int, end: int, size: int
) -> None:
    for lane in range(first, end):
        low = places[0] + lane * places[1]
        into[lane] = (widen(samples[low + 1]) << 8 if size == 2 else 0) | widen(samples[low])


@subroutine
def load_band(tape: Array, layout: Layout, band: int, plane: Plane, samples: Array) -> None:
    """Puts samples on the tape just as decoding them would."""
    open_band(tape, layout, band, plane.value)
    for time in range(-SKEW, end_time(layout, band)):
        # A load that follows its lanes' stores closely has to wait, so these run ahead.
        front = front_at(layout, band, time + SKEW)
        # With constants for the usual cases, the compiler writes the loop out.
        into, places = tape[plane.value + front.here :], sample_places(layout, plane, front)
        if front.end - front.first < LANES:
            _read_lanes(into, samples, places, front.first, front.end, layout.sample_bytes)
        elif layout.sample_bytes == 1:
            _read_lanes(into, samples, places, 0, LANES, 1)
        else:
            _read_lanes(into, samples, places, 0, LANES, 2)
        front = front_at(layout, band, time)
        column = at(tape, plane.value + front.here) - plane.least
        if plane.base >= 0:
            column -= at(tape, plane.base + front.here)
        if front.end - front.first < LANES:
            column = fill_outside(tape, front, plane.value, column)
        record(tape, layout, front, plane.value, column)
