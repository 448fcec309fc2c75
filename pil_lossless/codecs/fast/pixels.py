"""Codes pixels: a colour transform, then steps, then residuals for what those leave."""

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.codecs.fast import blocks
from pil_lossless.codecs.fast.byte_planes import join, split
from pil_lossless.codecs.fast.choices import Choices
from pil_lossless.codecs.fast.colours import (
    UNCHANGED,
    load_colours,
    read_transform,
    restore_colours,
)
from pil_lossless.codecs.fast.prediction import NONE, PREDICTORS, find_residuals
from pil_lossless.codecs.fast.raster import SLACK, Raster, blank_raster, read_only
from pil_lossless.codecs.fast.search import find_steps
from pil_lossless.codecs.fast.standard_codes import STEP_KINDS
from pil_lossless.codecs.fast.steps import CACHE_BITS, follow_steps, read_steps
from pil_lossless.codecs.fast.streams import Sink, Source
from pil_lossless.codecs.fast.zstd import QUICK_SEARCH


def _load_earlier(raster: Raster, samples: Array, earlier: Array, colours: int) -> None:
    if len(earlier):
        last = read_only(earlier[-1]).reshape(-1)
        start = raster.start // samples.itemsize - len(last)
        load_colours(last, samples, start, earlier.shape[3], colours)


def encode(sink: Sink, slices: Array, earlier: Array, choices: Choices) -> None:
    colours, predictor = choices.colours, choices.predictor
    raster = blank_raster(slices.shape, slices.itemsize, len(earlier) > 0)
    samples, channels = raster.data.view(slices.dtype), slices.shape[3]
    _load_earlier(raster, samples, earlier, colours)
    load_colours(slices.reshape(-1), samples, raster.start // slices.itemsize, channels, colours)
    predicted = slices.size // channels
    if choices.has_repeats:
        (steps, bounds, runs), predicted = find_steps(raster, predictor)
        sizes = [end - start for start, end in bounds.tolist()]
        sink.fields(colours, predictor, predicted, *sizes[:4])
        if sizes[0]:
            sink.group(steps, bounds, sum(sizes), STEP_KINDS, None)
    else:
        runs = np.array([[raster.start, raster.end]], np.int32)
        sink.fields(colours, predictor, predicted, 0, 0, 0, 0)
    find_residuals(raster, samples, predictor, runs)
    planes, size = raster.data, predicted * raster.pixel_bytes
    if raster.pixel_bytes > 1:
        planes = np.empty(size + SLACK, np.uint8)
        split(raster.pixel_bytes, raster.data, planes, predicted)
    del raster, samples  # so that the next array gets this memory, which is in the cache
    # Residuals seldom repeat, but samples that are stored as they are do, as in dithering.
    blocks.encode(sink, planes, size, QUICK_SEARCH if predictor == NONE else None)


def decode(source: Source, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    depth, height, width, channels = shape
    pixels = depth * height * width
    colours = read_transform(source, channels)
    predictor = source.ranged("the predictor", 0, PREDICTORS - 1)
    predicted = source.ranged("the count of predicted pixels", 0, pixels)
    steps = read_steps(source, pixels)
    raster = blank_raster(shape, dtype.itemsize, len(earlier) > 0)
    samples, size = raster.data.view(dtype), predicted * raster.pixel_bytes
    _load_earlier(raster, samples, earlier, colours)
    residuals = np.empty(size + SLACK, np.uint8)
    if raster.pixel_bytes == 1:
        blocks.decode(source, size, residuals)
    else:
        planes = raster.data[raster.start :]
        blocks.decode(source, size, planes)
        join(raster.pixel_bytes, residuals, planes, predicted)
    cache = np.zeros(1 << CACHE_BITS, np.int64)
    if not follow_steps(raster, samples, steps, predictor, residuals.view(dtype), size, cache):
        raise source.error("its steps do not fit the tile")
    start, count = raster.start // dtype.itemsize, pixels * channels
    if colours != UNCHANGED:
        restore_colours(samples, start, count, channels, colours)
    return samples[start : start + count].reshape(shape)
