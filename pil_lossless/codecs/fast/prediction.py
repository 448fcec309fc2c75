"""The predictors. They work on vectors of samples, which wrap around."""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.lanes import LANES, mean_down, mean_up, middle
from pil_lossless.codecs.fast.raster import Raster
from pil_lossless.entropy.zigzag_lanes import fold_unsigned_lanes, unfold_lanes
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


class Span(NamedTuple):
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
    return fold_unsigned_lanes(here - predict(predictor, west, north, north_west, north_east))


@helper
def _find_span(predictor: int, span: Span, samples: Array) -> None:
    index, end, channels, row, lag = span
    while index < end:
        store(samples, index - lag, errors_at(predictor, samples, index, channels, row))
        index += LANES


@subroutine
def find_span(predictor: int, span: Span, samples: Array) -> None:
    """Stores the residuals in the same array. A constant gives each predictor its own loop."""
    if predictor == MEDIAN:
        _find_span(MEDIAN, span, samples)
    elif predictor == SMOOTH:
        _find_span(SMOOTH, span, samples)
    elif predictor == SLOPED:
        _find_span(SLOPED, span, samples)
    elif predictor == GRADIENT:
        _find_span(GRADIENT, span, samples)
    else:
        _find_span(NONE, span, samples)


@kernel
def find_residuals(raster: Raster, samples: Array, predictor: int, spans: Array) -> None:
    """Puts the residuals of spans, given as (start, end), at the very front of the raster.

    There they overwrite only pixels that no later prediction needs. `samples` is the raster's
    data in the type of the samples.
    """
    shift = samples.itemsize - 1  # from bytes to samples
    channels, row = raster.pixel_bytes >> shift, raster.row_bytes >> shift
    second_row = (raster.start >> shift) + row
    found = 0
    for number in range(len(spans)):
        start, end = spans[number, 0] >> shift, spans[number, 1] >> shift
        lag = start - found
        found += end - start
        if start < second_row:
            first_row = Span(start, min(end, second_row), channels, row, lag)
            find_span(_first_row_predictor(predictor), first_row, samples)
        find_span(predictor, Span(max(start, second_row), end, channels, row, lag), samples)


@helper
def _restore_span(predictor: int, span: Span, residuals: Array, samples: Array) -> None:
    """Each pixel waits for the one before, so a vector holds one pixel.

    Any lanes beyond its channels hold meaningless values, which the next pixel overwrites.
    """
    index, end, channels, row, lag = span
    west = load(samples, index - channels, _PIXEL_LANES)
    north_west = load(samples, index - row - channels, _PIXEL_LANES)
    while index < end:
        error = load(residuals, index - lag, _PIXEL_LANES)
        if predictor != NONE:
            error = unfold_lanes(error)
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
    lag = (start - first_residual) >> shift
    second_row = raster.start + raster.row_bytes
    while start < end:
        used, stop = predictor, end
        if start < second_row:
            used, stop = _first_row_predictor(predictor), min(end, second_row)
        span = Span(start >> shift, stop >> shift, channels, row, lag)
        # A constant gives each common predictor its own loop.
        if used == MEDIAN:
            _restore_span(MEDIAN, span, residuals, samples)
        elif used == SMOOTH:
            _restore_span(SMOOTH, span, residuals, samples)
        elif used == SLOPED:
            _restore_span(SLOPED, span, residuals, samples)
        else:
            _restore_span(used, span, residuals, samples)
        start = stop
