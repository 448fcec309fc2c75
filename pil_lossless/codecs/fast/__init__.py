"""The method `fast`, for capture, caches and data loaders (formats/fast.md).

Slices go through `tables`, then one of the `schemes`; their residuals through `blocks`; and
everything through `streams`.
"""

from pil_lossless.aliases import Array, DType, Shape, Size, SlicesShape
from pil_lossless.codecs.base import Codec, no_slices
from pil_lossless.codecs.fast import tables
from pil_lossless.codecs.fast.streams import PayloadReader, PayloadWriter
from pil_lossless.codecs.heap import keep_freed_memory
from pil_lossless.jit import read_only

# Smaller tiles stay in the processor's cache and share work better; larger ones find more repeats.
_TILE_PIXELS = 1 << 20
_LEAST_TILE_BYTES = 1 << 21
_FEWEST_ROWS = 64

keep_freed_memory()


class Fast(Codec):
    """Hundreds of megabytes a second, smaller than PNG. Suits capture, caches and loaders."""

    name = "fast"
    effort = 1
    revision = 2
    earlier_slices = 2

    def encode(self, tile: Array) -> bytes:
        slices = tile[None]
        return self.encode_slices(slices, slices[:0])

    def decode(self, data: bytes, shape: Shape, dtype: DType) -> Array:
        return self.decode_revision(self.revision, data, shape, dtype)

    def decode_revision(self, revision: int, data: bytes, shape: Shape, dtype: DType) -> Array:
        return self.decode_slices(revision, data, (1, *shape), dtype, no_slices(shape, dtype))[0]

    def encode_slices(self, slices: Array, earlier: Array) -> bytes:
        writer = PayloadWriter()
        tables.encode(writer, read_only(slices), earlier[-self.earlier_slices :])
        return writer.payload()

    def decode_slices(
        self, revision: int, data: bytes, shape: SlicesShape, dtype: DType, earlier: Array
    ) -> Array:
        earlier = earlier[-self.earlier_slices :]
        if revision == 1:
            from pil_lossless.codecs.superseded import fast_1

            return fast_1.decode(data, shape, dtype, earlier)
        reader = PayloadReader(data)
        slices = tables.decode(reader, shape, dtype, earlier)
        reader.expect_end()
        return slices

    def preferred_tile(self, image: Array) -> Size:
        """Strips of the whole width, which are contiguous in the image, unless it is very wide."""
        height, width, channels = image.shape
        area = max(_TILE_PIXELS, _LEAST_TILE_BYTES // (channels * image.itemsize))
        width = min(width, _TILE_PIXELS // min(height, _FEWEST_ROWS))
        return width, max(_FEWEST_ROWS, area // width)
