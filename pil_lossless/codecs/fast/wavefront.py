"""Restores a band of rows of one plane, all of them at once.

A sample needs its western neighbour and three in the row above. So if each row runs two columns
behind the one above it, a step can make one sample of every row, in one vector. Errors come in
and samples go out in blocks that are transposed on the way.
"""

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.prediction import GRADIENT, MEDIAN, SLOPED, SMOOTH, predict
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.simd import Vector, lane_numbers, load, shuffler, store, where

ROWS = 32
LAG = 2
_STEPS = 16  # of a block, which is two squares of that side
_CACHE_LINE = 64
_BLOCK = ROWS * _STEPS
WORK_ROOM = 2 * _BLOCK


def band_pitch(width: int) -> int:
    """Room for the last row's late start and for whole vectors.

    An odd multiple of a cache line keeps a column's samples in different sets of the cache.
    """
    return (((width + LAG * ROWS + 2 * _STEPS) // _CACHE_LINE + 1) | 1) * _CACHE_LINE


def _zipped(half: int) -> list[int]:
    """In each square, one half of the lanes of two vectors, alternately."""
    return [
        vector + square + half * _STEPS // 2 + index
        for square in (0, _STEPS)
        for index in range(_STEPS // 2)
        for vector in (0, ROWS)
    ]


_zip_low, _zip_high = shuffler(_zipped(0)), shuffler(_zipped(1))
_side_by_side = shuffler(range(ROWS))
_upper_square, _lower_square = shuffler(range(_STEPS)), shuffler(range(_STEPS, ROWS))
_one_row_down = shuffler(range(ROWS - 1, 2 * ROWS - 1))


@helper
def _zip_four(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Makes vectors 4i to 4i + 3 from i, i + 4, i + 8 and i + 12. Twice, that is a transpose."""
    low, high = (_zip_low(a, c), _zip_low(b, d)), (_zip_high(a, c), _zip_high(b, d))
    return _zip_low(*low), _zip_high(*low), _zip_low(*high), _zip_high(*high)


@helper
def _zip_from(work: Array, start: int) -> tuple[Vector, Vector, Vector, Vector]:
    a, b = load(work, start, ROWS), load(work, start + 4 * ROWS, ROWS)
    return _zip_four(a, b, load(work, start + 8 * ROWS, ROWS), load(work, start + 12 * ROWS, ROWS))


@helper
def _store_four(work: Array, start: int, vectors: tuple[Vector, ...]) -> None:
    for index in range(4):
        store(work, start + index * ROWS, vectors[index])


@helper
def _two_rows(band: Array, start: int, pitch: int) -> Vector:
    return _side_by_side(load(band, start, _STEPS), load(band, start + _STEPS * pitch, _STEPS))


@helper
def _load_block(band: Array, start: int, pitch: int, work: Array) -> None:
    """Leaves a vector for each step at the start of `work`."""
    for row in range(4):
        zipped = _zip_four(
            _two_rows(band, start + row * pitch, pitch),
            _two_rows(band, start + (row + 4) * pitch, pitch),
            _two_rows(band, start + (row + 8) * pitch, pitch),
            _two_rows(band, start + (row + 12) * pitch, pitch),
        )
        _store_four(work, _BLOCK + 4 * row * ROWS, zipped)
    for index in range(4):
        _store_four(work, 4 * index * ROWS, _zip_from(work, _BLOCK + index * ROWS))


@helper
def _store_block(work: Array, band: Array, start: int, pitch: int) -> None:
    for index in range(4):
        _store_four(work, _BLOCK + 4 * index * ROWS, _zip_from(work, index * ROWS))
    for quarter in range(4):
        rows = _zip_from(work, _BLOCK + quarter * ROWS)
        for index in range(4):
            place = start + (4 * quarter + index) * pitch
            store(band, place, _upper_square(rows[index], rows[index]))
            store(band, place + _STEPS * pitch, _lower_square(rows[index], rows[index]))


@helper
def _take_steps(
    predictor: int, first: int, width: int, above: Array, state: tuple[Vector, ...], work: Array
) -> tuple[Vector, Vector, Vector]:
    """Turns a block's errors into samples.

    Until its row starts, a lane follows the row above. After the end, it keeps its last sample.
    That gives the neighbours beyond the edges.
    """
    west, north, north_west = state
    starts = lane_numbers(west) * LAG
    is_inside = LAG * ROWS <= first <= width - _STEPS
    for step in range(first, first + _STEPS):
        north_east = _one_row_down(load(above, step + 2, ROWS), west)
        here = load(work, (step - first) * ROWS, ROWS)
        here += predict(predictor, west, north, north_west, north_east)
        if not is_inside:
            here = where(starts > min(step, 255), north_east, here)
            here = where(starts < max(step + 1 - width, 0), west, here)
        store(work, (step - first) * ROWS, here)
        west, north, north_west = here, north_east, north
    return west, north, north_west


@subroutine
def restore_band(
    predictor: int, band: Array, width: int, rows: int, above: Array, work: Array
) -> None:
    """Turns errors into samples. Row `r` of the band starts at `r * (its pitch + LAG)`.

    `above` has the row before the band from index ROWS on, padded at both ends.
    """
    pitch = len(band) // ROWS
    zeros = load(above, 0, ROWS) & 0
    state = zeros | above[ROWS], zeros | above[ROWS], zeros | above[ROWS - 1]
    for first in range(0, width + LAG * (rows - 1), _STEPS):
        _load_block(band, first, pitch, work)
        # A constant gives each predictor its own loop.
        if predictor == MEDIAN:
            state = _take_steps(MEDIAN, first, width, above, state, work)
        elif predictor == SMOOTH:
            state = _take_steps(SMOOTH, first, width, above, state, work)
        elif predictor == SLOPED:
            state = _take_steps(SLOPED, first, width, above, state, work)
        else:
            state = _take_steps(GRADIENT, first, width, above, state, work)
        _store_block(work, band, first, pitch)
