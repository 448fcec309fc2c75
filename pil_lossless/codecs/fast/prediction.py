"""The predictors. They work on vectors of samples, which wrap around."""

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


@kernel
def find_residuals(raster: Raster, samples: Array, predictor: int, residuals: Array) -> None:
    """Errors of 0, -1, 1, -2, ... become 0, 1, 2, 3, ... Under NONE, samples stay as they are.

    `samples` is the raster's data in the type of the residuals.
    """
    size = samples.itemsize
    first, row, channels = (
        raster.start // size,
        raster.row_bytes // size,
        raster.pixel_bytes // size,
    )
    # Under the zeros of the margin, GRADIENT gives the western pixel, the only one that there is.
    for start, end, used in (
        (first, first + row, max(predictor, GRADIENT)),
        (first + row, raster.end // size, predictor),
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
    """The reverse of `find_residuals`, from `start` to `end`. All positions count bytes.

    Each pixel waits for the one before, so a vector holds one pixel. Any lanes beyond its
    channels hold rubbish, which the next pixel overwrites.
    """
    size = samples.itemsize
    row, channels = raster.row_bytes // size, raster.pixel_bytes // size
    index, lag = start // size, (start - first_residual) // size
    second_row = raster.start // size + row
    west = load(samples, index - channels, _PIXEL_LANES)
    north_west = load(samples, index - row - channels, _PIXEL_LANES)
    while index < end // size:
        used, stop = predictor, end // size
        if index < second_row:
            used, stop = max(predictor, GRADIENT), min(stop, second_row)
        while index < stop:
            error = load(residuals, index - lag, _PIXEL_LANES)
            if used != NONE:
                error = (error >> 1) ^ (0 - (error & 1))
            north = load(samples, index - row, _PIXEL_LANES)
            north_east = load(samples, index - row + channels, _PIXEL_LANES)
            west = error + _predict(used, west, north, north_west, north_east)
            store(samples, index, west)
            north_west = north
            index += channels
