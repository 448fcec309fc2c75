"""The schemes in which an image is coded, once any table has been applied.

Each is imported when it is first used, so that a new process starts sooner.
"""

from enum import IntEnum

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.codecs.fast.choices import Choices, choose_tools
from pil_lossless.codecs.fast.prediction import NONE
from pil_lossless.codecs.fast.sample import sample_of
from pil_lossless.codecs.fast.streams import PayloadReader, PayloadWriter
from pil_lossless.jit import read_only
from pil_lossless.transform import mosaic


class Scheme(IntEnum):
    PIXELS = 0
    BILEVEL = 1
    PLANAR = 2
    WEIGHTED = 3
    RUNS = 4
    MOSAIC = 5  # a pattern, then the cells in a scheme of their own


def plain_scheme(choices: Choices) -> Scheme:
    """The quickest that suits the choices."""
    is_smooth = not choices.has_repeats and choices.predictor != NONE
    return Scheme.PLANAR if is_smooth else Scheme.PIXELS


def encode(
    writer: PayloadWriter, scheme: Scheme, slices: Array, earlier: Array, choices: Choices
) -> None:
    """WEIGHTED is replaced by the plain scheme if its weights turn out not to help."""
    if scheme == Scheme.MOSAIC:
        writer.fields(scheme, choices.pattern)
        slices = read_only(mosaic.split(slices, choices.pattern))
        earlier = mosaic.split(earlier, choices.pattern)
        scheme, choices = Scheme.WEIGHTED, choose_tools(slices, earlier, sample_of(slices))
    if scheme == Scheme.WEIGHTED:
        from pil_lossless.codecs.fast import weighted

        if plan := weighted.plan(slices, earlier):
            writer.fields(scheme)
            weighted.encode(writer, *plan, slices.itemsize)
            return
        scheme = plain_scheme(choices)
    writer.fields(scheme)
    if scheme == Scheme.PIXELS:
        from pil_lossless.codecs.fast import pixels

        pixels.encode(writer, slices, earlier, choices)
    elif scheme == Scheme.PLANAR:
        from pil_lossless.codecs.fast import planar

        planar.encode(writer, slices, choices)
    elif scheme == Scheme.RUNS:
        from pil_lossless.codecs.fast import runs

        runs.encode(writer, slices, earlier)
    else:
        from pil_lossless.codecs.fast import bilevel

        bilevel.encode(writer, slices)


def decode(reader: PayloadReader, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    _, height, width, channels = shape
    scheme = reader.varint()
    if scheme == Scheme.PIXELS:
        from pil_lossless.codecs.fast import pixels

        return pixels.decode(reader, shape, dtype, earlier)
    if scheme == Scheme.BILEVEL and channels * dtype.itemsize == 1:
        from pil_lossless.codecs.fast import bilevel

        return bilevel.decode(reader, shape)
    if scheme == Scheme.PLANAR:
        from pil_lossless.codecs.fast import planar

        return planar.decode(reader, shape, dtype)
    if scheme == Scheme.WEIGHTED:
        from pil_lossless.codecs.fast import weighted

        return weighted.decode(reader, shape, dtype, earlier)
    if scheme == Scheme.RUNS and channels == 1:
        from pil_lossless.codecs.fast import runs

        return runs.decode(reader, shape, dtype, earlier)
    if scheme == Scheme.MOSAIC and channels == 1 and min(height, width) >= 2:
        pattern = reader.ranged("the mosaic's pattern", mosaic.FALLING_GREENS, mosaic.RISING_GREENS)
        cells = decode(reader, mosaic.cell_shape(shape), dtype, mosaic.split(earlier, pattern))
        return mosaic.join(cells, pattern, height, width)
    raise reader.error(f"the scheme {scheme} is unknown, or does not suit the tile")
