"""The predictors. They work on vectors of samples, which wrap around."""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.lanes import mean_down, mean_up, middle
from pil_lossless.codecs.fast.raster import Raster
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.simd import Vector, load, maximum, minimum, store, where

_LANES = 32
_PIXEL_LANES = 4

MEDIAN = 0  # for edges
SMOOTH = 1  # for noise
SLOPED = 2  # between those two
GRADIENT = 3  # for surfaces without noise
NONE = 4  # for indices into a palette
PREDICTORS = 5


@helper
def _predict(
    predictor: int, west: Vector, north: Vector, north_west: Vector, north_east: Vector
) -> Vector:
    if predictor == MEDIAN:
        return (
            west + north - minimum(maximum(north_west, minimum(west, north)), maximum(west, north))
        )
    if predictor == SMOOTH:
        return mean_up(west, mean_down(north, north_east))
    if predictor == SLOPED:
        # A quarter of north_east - north_west, without leaving the range of a lane.
        half = mean_down(north_east, north_west ^ -1)
        quarter = half - (half >> 1) - (middle(half) >> 1)
        return mean_up(west, north) + quarter
    if predictor == GRADIENT:
        return west + (north - north_west)
    return west & 0


@helper
def _first_row_predictor(predictor: int) -> int:
    """Under the zeros of the margin, GRADIENT gives the western pixel, the only one there is."""
    return NONE if predictor == NONE else GRADIENT


@kernel
def find_residuals(raster: Raster, samples: Array, predictor: int, residuals: Array) -> None:
    """Errors of 0, -1, 1, -2, ... become 0, 1, 2, 3, ... Under NONE, samples stay as they are.

    `samples` is the raster's data in the type of the residuals.
    """
    shift = samples.itemsize - 1  # from bytes to samples
    first, row = raster.start >> shift, raster.row_bytes >> shift
    channels = raster.pixel_bytes >> shift
    for start, end, used in (
        (first, first + row, _first_row_predictor(predictor)),
        (first + row, raster.end >> shift, predictor),
    ):
        for index in range(start, end, _LANES):
            error = load(samples, index, _LANES) - _predict(
                used,
                load(samples, index - channels, _LANES),
                load(samples, index - row, _LANES),
                load(samples, index - row - channels, _LANES),
                load(samples, index - row + channels, _LANES),
            )
            if used != NONE:
                error = where(error >= middle(error), (error + error) ^ -1, error + error)
            store(residuals, index - first, error)


class _Run(NamedTuple):
    """Pixels to restore. Everything counts samples."""

    start: int
    end: int
    channels: int
    row: int
    lag: int  # from a residual's index to its sample's


@helper
def _restore_run(predictor: int, run: _Run, residuals: Array, samples: Array) -> None:
    """Each pixel waits for the one before, so a vector holds one pixel.

    Any lanes beyond its channels hold rubbish, which the next pixel overwrites.
    """
    index, end, channels, row, lag = run
    west = load(samples, index - channels, _PIXEL_LANES)
    north_west = load(samples, index - row - channels, _PIXEL_LANES)
    while index < end:
        error = load(residuals, index - lag, _PIXEL_LANES)
        if predictor != NONE:
            error = (error >> 1) ^ (0 - (error & 1))
        north = load(samples, index - row, _PIXEL_LANES)
        north_east = load(samples, index - row + channels, _PIXEL_LANES)
        west = error + _predict(predictor, west, north, north_west, north_east)
        store(samples, index, west)
        north_west = north
        index += channels


@helper
def restore_pixels(
    raster: Raster,
    samples: Array,
    predictor: int,
    start: int,
    end: int,
    residuals: Array,
    first_residual: int,
) -> None:
    """The reverse of `find_residuals`, from `start` to `end`. All positions count bytes."""
    shift = samples.itemsize - 1
    channels, row = raster.pixel_bytes >> shift, raster.row_bytes >> shift
    lag = start - first_residual >> shift
    second_row = raster.start + raster.row_bytes
    while start < end:
        used, stop = predictor, end
        if start < second_row:
            used, stop = _first_row_predictor(predictor), min(end, second_row)
        run = _Run(start >> shift, stop >> shift, channels, row, lag)
        # A constant gives each common predictor its own loop.
        if used == MEDIAN:
            _restore_run(MEDIAN, run, residuals, samples)
        elif used == SMOOTH:
            _restore_run(SMOOTH, run, residuals, samples)
        elif used == SLOPED:
            _restore_run(SLOPED, run, residuals, samples)
        else:
            _restore_run(used, run, residuals, samples)
        start = stop
