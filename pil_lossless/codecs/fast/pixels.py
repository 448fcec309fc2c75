"""Codes a tile's pixels: a colour transform, then steps, then residuals for what those leave."""

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.codecs.fast import blocks
from pil_lossless.codecs.fast.choices import choose_tools
from pil_lossless.codecs.fast.colours import COLOUR_TRANSFORMS, UNCHANGED, transform_colours
from pil_lossless.codecs.fast.frames import LEAST_SEARCH, QUICK_SEARCH, Section, fields
from pil_lossless.codecs.fast.prediction import NONE, PREDICTORS, find_residuals
from pil_lossless.codecs.fast.raster import blank_raster, blank_residuals, raster_of
from pil_lossless.codecs.fast.search import find_steps
from pil_lossless.codecs.fast.steps import CACHE_BITS, NO_STEPS, follow_steps, read_steps
from pil_lossless.wire import Reader

# Up to this many pixels, a sample gives little evidence, and a search takes little time.
_ALWAYS_SEARCHED = 64 * 64


def encode(tile: Array, sample: Array) -> list[Section]:
    colours, predictor, has_repeats = choose_tools(sample)
    raster = raster_of(tile)
    transform_colours(raster, tile.dtype, colours)
    residuals = blank_residuals(raster, tile.dtype)
    find_residuals(raster, raster.data.view(tile.dtype), predictor, residuals)
    residuals = residuals.view(np.uint8)
    steps, predicted = NO_STEPS, tile.shape[0] * tile.shape[1]
    if has_repeats or predicted <= _ALWAYS_SEARCHED:
        steps, predicted = find_steps(raster, predictor, residuals)
    # Residuals seldom repeat, but samples that are stored as they are do, as in dithering.
    search = QUICK_SEARCH if predictor == NONE else LEAST_SEARCH
    return [
        fields(colours, predictor, predicted, *steps.sizes()),
        *(steps.sections() if len(steps.codes) else ()),
        *blocks.encode(residuals, predicted, raster.pixel_bytes, raster.data, search),
    ]


def decode(content: Reader, shape: Shape, dtype: DType) -> Array:
    height, width, channels = shape
    last_transform = COLOUR_TRANSFORMS - 1 if channels >= 3 else UNCHANGED
    colours = content.ranged("the colour transform", 0, last_transform)
    predictor = content.ranged("the predictor", 0, PREDICTORS - 1)
    predicted = content.ranged("the count of predicted pixels", 0, height * width)
    steps = read_steps(content, [content.varint() for _ in NO_STEPS])
    raster = blank_raster(shape, dtype)
    residuals = blank_residuals(raster, dtype)
    spare = raster.data[raster.start :]
    blocks.decode(content, predicted, raster.pixel_bytes, residuals.view(np.uint8), spare)
    samples, cache = raster.data.view(dtype), np.zeros(1 << CACHE_BITS, np.int64)
    residual_bytes = predicted * raster.pixel_bytes
    if not follow_steps(raster, samples, steps, predictor, residuals, residual_bytes, cache):
        raise content.error("its steps do not fit the tile")
    transform_colours(raster, dtype, colours, is_inverse=True)
    return raster.data[raster.start : raster.end].view(dtype).reshape(shape)
