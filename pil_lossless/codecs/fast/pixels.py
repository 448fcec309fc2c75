"""Codes pixels: a colour transform, then commands, then residuals for what those leave."""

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
from pil_lossless.codecs.fast.commands import CACHE_BITS, follow_commands, read_commands
from pil_lossless.codecs.fast.prediction import NONE, PREDICTORS, find_residuals
from pil_lossless.codecs.fast.raster import SLACK, Raster, blank_raster
from pil_lossless.codecs.fast.search import find_commands
from pil_lossless.codecs.fast.standard_codes import COMMAND_KINDS
from pil_lossless.codecs.fast.streams import PayloadReader, PayloadWriter
from pil_lossless.codecs.fast.zstd import QUICK_SEARCH
from pil_lossless.jit import read_only


def _load_earlier(raster: Raster, samples: Array, earlier: Array, colours: int) -> None:
    if len(earlier):
        last = read_only(earlier[-1]).reshape(-1)
        start = raster.start // samples.itemsize - len(last)
        load_colours(last, samples, start, earlier.shape[3], colours)


def encode(writer: PayloadWriter, slices: Array, earlier: Array, choices: Choices) -> None:
    colours, predictor = choices.colours, choices.predictor
    raster = blank_raster(slices.shape, slices.itemsize, len(earlier) > 0)
    samples, channels = raster.data.view(slices.dtype), slices.shape[3]
    _load_earlier(raster, samples, earlier, colours)
    load_colours(slices.reshape(-1), samples, raster.start // slices.itemsize, channels, colours)
    predicted = slices.size // channels
    if choices.has_repeats:
        (commands, bounds, spans), predicted = find_commands(raster, predictor)
        sizes = [end - start for start, end in bounds.tolist()]
        writer.fields(colours, predictor, predicted, *sizes[:4])
        if sizes[0]:
            writer.group(commands, bounds, sum(sizes), COMMAND_KINDS, None)
    else:
        spans = np.array([[raster.start, raster.end]], np.int32)
        writer.fields(colours, predictor, predicted, 0, 0, 0, 0)
    find_residuals(raster, samples, predictor, spans)
    planes, size = raster.data, predicted * raster.pixel_bytes
    if raster.pixel_bytes > 1:
        planes = np.empty(size + SLACK, np.uint8)
        split(raster.pixel_bytes, raster.data, planes, predicted)
    del raster, samples  # so that the next array gets this memory, which is in the cache
    # Residuals seldom repeat, but samples that are stored as they are do, as in dithering.
    blocks.encode(writer, planes, size, QUICK_SEARCH if predictor == NONE else None)


def decode(reader: PayloadReader, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    depth, height, width, channels = shape
    pixels = depth * height * width
    colours = read_transform(reader, channels)
    predictor = reader.ranged("the predictor", 0, PREDICTORS - 1)
    predicted = reader.ranged("the count of predicted pixels", 0, pixels)
    commands = read_commands(reader, pixels)
    raster = blank_raster(shape, dtype.itemsize, len(earlier) > 0)
    samples, size = raster.data.view(dtype), predicted * raster.pixel_bytes
    _load_earlier(raster, samples, earlier, colours)
    residuals = np.empty(size + SLACK, np.uint8)
    if raster.pixel_bytes == 1:
        blocks.decode(reader, size, residuals)
    else:
        planes = raster.data[raster.start :]
        blocks.decode(reader, size, planes)
        join(raster.pixel_bytes, residuals, planes, predicted)
    cache = np.zeros(1 << CACHE_BITS, np.int64)
    if not follow_commands(
        raster, samples, commands, predictor, residuals.view(dtype), size, cache
    ):
        raise reader.error("its commands do not fit the tile")
    start, count = raster.start // dtype.itemsize, pixels * channels
    if colours != UNCHANGED:
        restore_colours(samples, start, count, channels, colours)
    return samples[start : start + count].reshape(shape)
