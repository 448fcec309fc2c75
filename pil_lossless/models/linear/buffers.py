"""How rows lie in memory while they are coded.

A band is sixteen rows, one in each vector lane. Lane `i` reaches column `x` at time
`x + SKEW * i`. A band is stored by time, so any neighbour of all the lanes is one vector load at a
fixed offset. The *buffer* is an array of floats that is cut into equal *sections*, each of which
holds one quantity of one plane: for the current band of a picture, or for every band of a slice.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, SlicesShape
from pil_lossless.jit import helper, read_only, simd, subroutine
from pil_lossless.jit.bits import divide, widen
from pil_lossless.jit.simd import Vector

LANES = 16
TWICE_LANES = 2 * LANES  # a lane count must be a plain constant
SKEW = 3
#: The last rows of the band above are kept in front of the lanes, and the row below behind them.
_HALO = 4
_COLUMN = 24  # the items of one time: the halo and the lanes, padded to keep them aligned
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

# A plane's sections. The values of this slice and the earlier ones take turns in a ring.
_ERROR = 0
_AVERAGE = 1  # of the errors' magnitudes, fading with distance
_RING = 2

_joined = simd.shuffler(range(LANES))


class Geometry(NamedTuple):
    """The sizes of the samples and of the buffer.

    The samples are `known` earlier slices and then `depth` to be coded, as little-endian bytes.
    """

    known: int
    depth: int
    height: int
    width: int
    channels: int
    sample_bytes: int
    lags: int  # how many slices before the current one are kept
    band_step: int  # from a band to the next; 0 if they share their place
    section_size: int


class Plane(NamedTuple):
    """One channel of one slice."""

    first_sample: int  # in bytes
    least: int  # it is subtracted from each sample
    value: int  # where its values' section starts
    base: int  # the same for the plane that is subtracted from it, or -1


class Sections(NamedTuple):
    """Where the sections start that a plane reads. A reference is an earlier plane or slice."""

    error: int
    average: int
    references: int  # 0 to 2
    near_error: int  # of the first reference
    near_average: int
    far_error: int  # of the second
    far_average: int
    previous_value: int  # of the plane before, or -1
    first_value: int  # of the first plane


class Front(NamedTuple):
    """The lanes of a band at one time."""

    band: int
    time: int
    here: int  # where the first lane is in any section
    first: int  # the first lane that is inside the tile
    end: int  # the lane after the last
    rows: int


def _times(width: int) -> int:
    return _TIMES_BEFORE + width + _BAND_DELAY + _TIMES_AFTER


def column_count(shape: SlicesShape) -> int:
    """How many columns of the buffer the values of a whole slice take: one for each time."""
    _, height, width, channels = shape
    return channels * -(-height // LANES) * _times(width)


def new_geometry(shape: SlicesShape, sample_bytes: int, known: int, lags: int) -> Geometry:
    band_size = _times(shape[2]) * _COLUMN
    if lags == 0:
        return Geometry(known, *shape, sample_bytes, 0, 0, band_size)
    section_size = -(-shape[1] // LANES) * band_size
    return Geometry(known, *shape, sample_bytes, lags, band_size, section_size)


def new_buffer(geometry: Geometry) -> Array:
    sections = geometry.channels * (_RING + geometry.lags + 1)
    return np.zeros(sections * geometry.section_size + ALIGNMENT, np.float32)


def as_bytes(samples: Array) -> Array:
    """Kernels take the samples as bytes, so that one compilation serves both sample types."""
    return np.frombuffer(samples, np.uint8)


def as_read_only_bytes(samples: Array) -> Array:
    return read_only(as_bytes(np.ascontiguousarray(samples)))


@helper
def first_aligned(array: Array) -> int:
    """The first item that starts a cache line."""
    return divide(-widen(array.ctypes.data) & (ALIGNMENT - 1), array.itemsize)


@helper
def at(array: Array, index: int) -> Vector:
    return simd.load(array, index, LANES)


@helper
def _section(geometry: Geometry, plane: int, kind: int) -> int:
    return (plane * (_RING + geometry.lags + 1) + kind) * geometry.section_size


@helper
def values(geometry: Geometry, plane: int, index: int) -> int:
    """Where the values of a slice start. They are zeros for the slices before the first."""
    return _section(geometry, plane, _RING + index % (geometry.lags + 1))


@helper
def sections_of(geometry: Geometry, plane: int, index: int) -> Sections:
    # Until a place is recorded, a plane's own sections still hold the slice before.
    has_past = geometry.lags > 0 and index > geometry.known
    near, far = max(plane - 1, 0), plane - 2 if plane > 1 else plane
    return Sections(
        _section(geometry, plane, _ERROR),
        _section(geometry, plane, _AVERAGE),
        min(plane + has_past, 2),
        _section(geometry, near, _ERROR),
        _section(geometry, near, _AVERAGE),
        _section(geometry, far, _ERROR),
        _section(geometry, far, _AVERAGE),
        values(geometry, near, index) if plane > 0 else -1,
        values(geometry, 0, index),
    )


@helper
def _position(geometry: Geometry, band: int, time: int) -> int:
    return band * geometry.band_step + (_TIMES_BEFORE + time + 1) * _COLUMN - LANES


@helper
def band_count(geometry: Geometry) -> int:
    return divide(geometry.height + LANES - 1, LANES)


@helper
def row_count(geometry: Geometry, band: int) -> int:
    return min(geometry.height - band * LANES, LANES)


@helper
def end_time(geometry: Geometry, band: int) -> int:
    """A band's times start at -SKEW, and end here."""
    return geometry.width + SKEW * row_count(geometry, band)


@helper
def front_at(geometry: Geometry, band: int, time: int) -> Front:
    here, rows = _position(geometry, band, time), row_count(geometry, band)
    if _BAND_DELAY <= time < geometry.width:
        return Front(band, time, here, 0, rows, rows)
    first = divide(max(time - geometry.width + SKEW, 0), SKEW)
    return Front(band, time, here, first, min(divide(time + SKEW, SKEW), rows), rows)


@helper
def is_inside(front: Front) -> Vector:
    lanes = simd.lane_numbers(simd.splat(0, np.int32, LANES))
    return (lanes >= front.first) & (lanes < front.end)


@helper
def fill_outside(buffer: Array, front: Front, start: int, column: Vector) -> Vector:
    """Lanes outside the tile copy a neighbour, so that no other step needs to know of edges."""
    lanes, here = simd.lane_numbers(simd.splat(0, np.int32, LANES)), start + front.here
    column = simd.where(lanes < front.first, at(buffer, here + WEST), column)
    column = simd.where(lanes >= front.end, at(buffer, here + NORTH_EAST), column)
    return simd.where(lanes >= front.rows, at(buffer, here + NORTH), column)


@helper
def _rows_above(buffer: Array, geometry: Geometry, here: int) -> Vector:
    return simd.load(buffer, here - geometry.band_step + _BAND_DELAY * EAST + LANES - _HALO, _HALO)


@subroutine
def open_band(buffer: Array, geometry: Geometry, band: int, start: int) -> None:
    """Brings in the rows above, for the times before a band's first."""
    for time in range(-SKEW * _HALO, -SKEW):
        here = start + _position(geometry, band, time)
        halo = _rows_above(buffer, geometry, here) if band else simd.splat(0, np.float32, _HALO)
        simd.store(buffer, here - _HALO, halo)


@helper
def record(buffer: Array, geometry: Geometry, front: Front, start: int, column: Vector) -> None:
    """Stores the lanes of one time, and the rows above them."""
    here = start + front.here
    simd.store(buffer, here, column)
    halo = simd.splat(0, np.float32, _HALO)
    if front.band == 0:  # there are none, so the first lane stands in
        halo = simd.splat(simd.lane(column, 0), np.float32, _HALO)
    elif front.time < geometry.width:
        halo = _rows_above(buffer, geometry, here)
    simd.store(buffer, here - _HALO, halo)


@subroutine
def close_band(buffer: Array, geometry: Geometry, band: int, start: int) -> None:
    """Gives later slices the row below a band. Until that is known, the last row stands in."""
    first = start + _position(geometry, band, 0)
    for here in range(first, first + geometry.width * EAST, EAST):
        below = here + _BAND_DELAY * EAST + LANES
        buffer[below] = buffer[below + NORTH]
        if band > 0:
            buffer[below - geometry.band_step] = buffer[here]


@helper
def sample_places(geometry: Geometry, plane: Plane, front: Front) -> tuple[int, int]:
    """In bytes: where the first lane's sample is, and how far on the next lane's."""
    pixel = geometry.channels * geometry.sample_bytes
    first = plane.first_sample + (front.band * LANES * geometry.width + front.time) * pixel
    return first, (geometry.width - SKEW) * pixel


@helper
def _read_half(samples: Array, first: int, lane_step: int, size: int, is_clamped: bool) -> Vector:
    """Eight lanes' samples, which are put together in a register."""
    half = simd.splat(0, np.uint16, 8)
    for lane in range(8):
        low = first + lane * lane_step
        if is_clamped:
            low = min(max(low, 0), len(samples) - size)
        if size == 2:
            sample = simd.lane(simd.reinterpret(simd.load(samples, low, 2), np.uint16), 0)
        else:
            sample = np.uint16(samples[low])
        half = simd.with_lane(half, lane, sample)
    return half


@helper
def _read_lanes(samples: Array, first: int, lane_step: int, size: int, is_clamped: bool) -> Vector:
    lower = _read_half(samples, first, lane_step, size, is_clamped)
    upper = _read_half(samples, first + 8 * lane_step, lane_step, size, is_clamped)
    return simd.convert(_joined(lower, upper), np.float32)


@subroutine
def load_band(buffer: Array, geometry: Geometry, band: int, plane: Plane, samples: Array) -> None:
    """Puts samples in the buffer just as decoding them would."""
    open_band(buffer, geometry, band, plane.value)
    for time in range(-SKEW, end_time(geometry, band)):
        front = front_at(geometry, band, time)
        first, lane_step = sample_places(geometry, plane, front)
        last = first + (LANES - 1) * lane_step
        # Lanes outside the tile may read any sample. Constants give the usual cases their own code.
        if min(first, last) < 0 or max(first, last) >= len(samples):
            column = _read_lanes(samples, first, lane_step, geometry.sample_bytes, True)
        elif geometry.sample_bytes == 1:
            column = _read_lanes(samples, first, lane_step, 1, False)
        else:
            column = _read_lanes(samples, first, lane_step, 2, False)
        column -= plane.least
        if plane.base >= 0:
            column -= at(buffer, plane.base + front.here)
        if front.end - front.first < LANES:
            column = fill_outside(buffer, front, plane.value, column)
        record(buffer, geometry, front, plane.value, column)
