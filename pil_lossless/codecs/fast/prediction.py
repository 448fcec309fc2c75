"""The predictors. They work on vectors of samples, which wrap around."""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.lanes import LANES, fold, mean_down, mean_up, middle, unfold
from pil_lossless.codecs.fast.raster import Raster
from pil_lossless.jit import helper, kernel, subroutine
from pil_lossless.jit.simd import Vector, load, maximum, minimum, store

_PIXEL_LANES = 4

MEDIAN = 0  # for edges
SMOOTH = 1  # for noise
SLOPED = 2  # between those two
GRADIENT = 3  # for surfaces without noise
NONE = 4  # for indices into a palette
PREDICTORS = 5


@helper
def predict(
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


class Run(NamedTuple):
    """Pixels to predict. Everything counts samples."""

    start: int
    end: int
    channels: int
    row: int
    lag: int  # from a residual's index to its sample's


@helper
def errors_at(predictor: int, samples: Array, index: int, channels: int, row: int) -> Vector:
    """A vector of residuals: errors folded, but under NONE the samples as they are."""
    here = load(samples, index, LANES)
    if predictor == NONE:
        return here
    west, north = load(samples, index - channels, LANES), load(samples, index - row, LANES)
    north_west = load(samples, index - row - channels, LANES)
    north_east = load(samples, index - row + channels, LANES)
    return fold(here - predict(predictor, west, north, north_west, north_east))


@helper
def _find_run(predictor: int, run: Run, samples: Array) -> None:
    index, end, channels, row, lag = run
    while index < end:
        store(samples, index - lag, errors_at(predictor, samples, index, channels, row))
        index += LANES


@subroutine
def find_run(predictor: int, run: Run, samples: Array) -> None:
    """Stores the residuals in the same array. A constant gives each predictor its own loop."""
    if predictor == MEDIAN:
        _find_run(MEDIAN, run, samples)
    elif predictor == SMOOTH:
        _find_run(SMOOTH, run, samples)
    elif predictor == SLOPED:
        _find_run(SLOPED, run, samples)
    elif predictor == GRADIENT:
        _find_run(GRADIENT, run, samples)
    else:
        _find_run(NONE, run, samples)


@kernel
def find_residuals(raster: Raster, samples: Array, predictor: int, runs: Array) -> None:
    """Puts the residuals of runs, given as (start, end), at the very front of the raster.

    There they overwrite only pixels that no later prediction needs. `samples` is the raster's
    data in the type of the samples.
    """
    shift = samples.itemsize - 1  # from bytes to samples
    channels, row = raster.pixel_bytes >> shift, raster.row_bytes >> shift
    second_row = (raster.start >> shift) + row
    found = 0
    for number in range(len(runs)):
        start, end = runs[number, 0] >> shift, runs[number, 1] >> shift
        lag = start - found
        found += end - start
        if start < second_row:
            first_row = Run(start, min(end, second_row), channels, row, lag)
            find_run(_first_row_predictor(predictor), first_row, samples)
        find_run(predictor, Run(max(start, second_row), end, channels, row, lag), samples)


@helper
def _restore_run(predictor: int, run: Run, residuals: Array, samples: Array) -> None:
    """Each pixel waits for the one before, so a vector holds one pixel.

    Any lanes beyond its channels hold rubbish, which the next pixel overwrites.
    """
    index, end, channels, row, lag = run
    west = load(samples, index - channels, _PIXEL_LANES)
    north_west = load(samples, index - row - channels, _PIXEL_LANES)
    while index < end:
        error = load(residuals, index - lag, _PIXEL_LANES)
        if predictor != NONE:
            error = unfold(error)
        north = load(samples, index - row, _PIXEL_LANES)
        north_east = load(samples, index - row + channels, _PIXEL_LANES)
        west = error + predict(predictor, west, north, north_west, north_east)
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
        run = Run(start >> shift, stop >> shift, channels, row, lag)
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
