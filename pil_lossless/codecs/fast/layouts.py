"""The layouts in which an image is coded, once any table has been applied.

Each is imported when it is first used, because a new process waits for every module.
"""

from enum import IntEnum

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.codecs.fast.choices import Choices, choose_tools
from pil_lossless.codecs.fast.prediction import NONE
from pil_lossless.codecs.fast.raster import read_only
from pil_lossless.codecs.fast.sample import sample_of
from pil_lossless.codecs.fast.streams import Sink, Source
from pil_lossless.transform import mosaic


class Layout(IntEnum):
    PIXELS = 0
    BILEVEL = 1
    PLANAR = 2
    WEIGHTED = 3
    RUNS = 4
    MOSAIC = 5  # a pattern, then the cells in a layout of their own


def plain_layout(choices: Choices) -> Layout:
    """The quickest that suits the choices."""
    is_smooth = not choices.has_repeats and choices.predictor != NONE
    return Layout.PLANAR if is_smooth else Layout.PIXELS


def encode(sink: Sink, layout: Layout, slices: Array, earlier: Array, choices: Choices) -> None:
    """WEIGHTED gives way to the plain layout if its weights turn out not to help."""
    if layout == Layout.MOSAIC:
        sink.fields(layout, choices.pattern)
        slices = read_only(mosaic.split(slices, choices.pattern))
        earlier = mosaic.split(earlier, choices.pattern)
        layout, choices = Layout.WEIGHTED, choose_tools(slices, earlier, sample_of(slices))
    if layout == Layout.WEIGHTED:
        from pil_lossless.codecs.fast import weighted

        if plan := weighted.plan(slices, earlier):
            sink.fields(layout)
            weighted.encode(sink, *plan, slices.itemsize)
            return
        layout = plain_layout(choices)
    sink.fields(layout)
    if layout == Layout.PIXELS:
        from pil_lossless.codecs.fast import pixels

        pixels.encode(sink, slices, earlier, choices)
    elif layout == Layout.PLANAR:
        from pil_lossless.codecs.fast import planar

        planar.encode(sink, slices, choices)
    elif layout == Layout.RUNS:
        from pil_lossless.codecs.fast import runs

        runs.encode(sink, slices, earlier)
    else:
        from pil_lossless.codecs.fast import bilevel

        bilevel.encode(sink, slices)


def decode(source: Source, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    _, height, width, channels = shape
    layout = source.varint()
    if layout == Layout.PIXELS:
        from pil_lossless.codecs.fast import pixels

        return pixels.decode(source, shape, dtype, earlier)
    if layout == Layout.BILEVEL and channels * dtype.itemsize == 1:
        from pil_lossless.codecs.fast import bilevel

        return bilevel.decode(source, shape)
    if layout == Layout.PLANAR:
        from pil_lossless.codecs.fast import planar

        return planar.decode(source, shape, dtype)
    if layout == Layout.WEIGHTED:
        from pil_lossless.codecs.fast import weighted

        return weighted.decode(source, shape, dtype, earlier)
    if layout == Layout.RUNS and channels == 1:
        from pil_lossless.codecs.fast import runs

        return runs.decode(source, shape, dtype, earlier)
    if layout == Layout.MOSAIC and channels == 1 and min(height, width) >= 2:
        pattern = source.ranged("the mosaic's pattern", mosaic.FALLING_GREENS, mosaic.RISING_GREENS)
        cells = decode(source, mosaic.cell_shape(shape), dtype, mosaic.split(earlier, pattern))
        return mosaic.join(cells, pattern, height, width)
    raise source.error(f"the layout {layout} is unknown, or does not suit the tile")
