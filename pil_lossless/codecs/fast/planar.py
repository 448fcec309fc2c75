"""Codes photographs and scans channel by channel, with one fixed predictor.

Between the pixels and the planes of residuals, only a few rows are held, so each direction is one
pass over memory. Slices go one below the other.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.codecs.fast import blocks
from pil_lossless.codecs.fast.byte_planes import join_narrow, split_narrow
from pil_lossless.codecs.fast.choices import Choices
from pil_lossless.codecs.fast.colours import MEAN, UNCHANGED, read_transform
from pil_lossless.codecs.fast.lanes import (
    LANES,
    load_errors,
    mean_up,
    middle,
    store_errors,
    vector_start,
)
from pil_lossless.codecs.fast.prediction import GRADIENT, MEDIAN, SLOPED, SMOOTH, predict
from pil_lossless.codecs.fast.raster import SLACK, copy_items
from pil_lossless.codecs.fast.streams import PayloadReader, PayloadWriter
from pil_lossless.codecs.fast.wavefront import LAG, ROWS, WORK_ROOM, band_pitch, restore_band
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.simd import load, store


@helper
def _transform_row(colours: int, is_inverse: bool, planes: Array, pitch: int, width: int) -> None:
    """In place, on red, green and blue at distances of `pitch`."""
    for x in range(0, width if colours != UNCHANGED else 0, LANES):
        red, green = load(planes, x, LANES), load(planes, pitch + x, LANES)
        blue, centre = load(planes, 2 * pitch + x, LANES), middle(red)
        if is_inverse:
            red = (red ^ centre) + green
        base = mean_up(red, green) if colours == MEAN else green
        store(planes, x, red if is_inverse else (red ^ centre) - green)
        store(planes, 2 * pitch + x, (blue ^ centre) + (base if is_inverse else 0 - base))


class _Row(NamedTuple):
    here: Array  # from its padding on
    above: Array
    width: int
    residuals: Array  # from the row's first on
    high: int  # from a low byte to its high one, or 0


@helper
def _predict_row(predictor: int, row: _Row) -> None:
    here, above, width, residuals, high = row
    for first in range(0, width, LANES):
        x = vector_start(first, width)
        north_west, north = load(above, x, LANES), load(above, x + 1, LANES)
        west, north_east = load(here, x, LANES), load(above, x + 2, LANES)
        prediction = predict(predictor, west, north, north_west, north_east)
        store_errors(residuals, x, high, load(here, x + 1, LANES) - prediction, width)


@helper
def _predict_any_row(predictor: int, row: _Row) -> None:
    """A constant gives each predictor its own loop."""
    if predictor == MEDIAN:
        _predict_row(MEDIAN, row)
    elif predictor == SMOOTH:
        _predict_row(SMOOTH, row)
    elif predictor == SLOPED:
        _predict_row(SLOPED, row)
    else:
        _predict_row(GRADIENT, row)


@kernel
def _find_residuals(
    pixels: Array, channels: int, colours: int, predictor: int, rows: Array, residuals: Array
) -> None:
    """`rows`, zeros at first, holds each channel of two rows, which take turns."""
    height, pitch = len(pixels), rows.shape[2]
    width = pixels.shape[1] // channels
    high = pixels.size * (pixels.itemsize - 1)
    for y in range(height):
        here, above = rows[y & 1], rows[~y & 1]
        planes = here.reshape(-1)[1:]
        split_narrow(channels, pixels.reshape(-1)[y * width * channels :], planes, pitch, width)
        _transform_row(colours, False, planes, pitch, width)
        for channel in range(channels):
            here[channel, 0], here[channel, width + 1] = above[channel, 1], here[channel, width]
            target = residuals[(channel * height + y) * width :]
            row = _Row(here[channel], above[channel], width, target, high)
            _predict_any_row(predictor if y else GRADIENT, row)


@kernel
def _restore(
    residuals: Array, colours: int, predictor: int, bands: Array, edges: Array, pixels: Array
) -> None:
    """Each channel has a band and the row above it. The last row of `edges` is for working in."""
    height, width, channels = pixels.shape
    band_size, top = bands.shape[1], 0
    row_step, high = band_size // ROWS + LAG, pixels.size * (pixels.itemsize - 1)
    while top < height:
        rows = min(ROWS, height - top) if top else 1
        for channel in range(channels):
            band, edge = bands[channel], edges[channel]
            for row in range(rows):
                start = (channel * height + top + row) * width
                for x in range(0, width, LANES):
                    errors = load_errors(residuals, start + x, high, band.dtype.type)
                    store(band, row * row_step + x, errors)
            if top:
                restore_band(predictor, band, width, rows, edge, edges[channels])
            else:
                for x in range(1, width):
                    band[x] += band[x - 1]
            edge[ROWS - 1] = band[(rows - 2) * row_step] if rows > 1 else 0
            copy_items(band, (rows - 1) * row_step, edge, ROWS, width)
            edge[ROWS + width] = edge[ROWS + width - 1]
        for row in range(rows):
            planes = bands.reshape(-1)[row * row_step :]
            _transform_row(colours, True, planes, band_size, width)
            join_narrow(channels, pixels[top + row].reshape(-1), planes, band_size, width)
        top += rows


def encode(writer: PayloadWriter, slices: Array, choices: Choices) -> None:
    _, _, width, channels = slices.shape
    writer.fields(choices.colours, choices.predictor)
    rows = np.zeros((2, channels, width + 2 * LANES), slices.dtype)
    residuals = np.empty(slices.nbytes + SLACK, np.uint8)
    pixels = slices.reshape(-1, width * channels)
    _find_residuals(pixels, channels, choices.colours, choices.predictor, rows, residuals)
    blocks.encode(writer, residuals, slices.nbytes, None)


def decode(reader: PayloadReader, shape: SlicesShape, dtype: DType) -> Array:
    depth, height, width, channels = shape
    colours = read_transform(reader, channels)
    predictor = reader.ranged("the predictor", 0, GRADIENT)
    pixels = np.empty((depth * height, width, channels), dtype)
    residuals = np.empty(pixels.nbytes + SLACK, np.uint8)
    blocks.decode(reader, pixels.nbytes, residuals)
    pitch = band_pitch(width)
    bands = np.empty((channels, ROWS * pitch), dtype)
    edges = np.empty((channels + 1, max(pitch, WORK_ROOM)), dtype)
    _restore(residuals, colours, predictor, bands, edges, pixels)
    return pixels.reshape(shape)
