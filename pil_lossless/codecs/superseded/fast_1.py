"""Revision 1 of `fast` (formats/superseded/fast-1.md).

Its fields and streams are those of revision 2, but joined as they are and compressed as a whole.
"""

import math

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.codecs.fast import tables, zstd
from pil_lossless.codecs.fast.raster import SLACK
from pil_lossless.codecs.fast.streams import PayloadReader
from pil_lossless.wire import Reader

# The content may exceed the samples by this factor, and by these bytes for a table.
_CONTENT_FACTOR = 4
_CONTENT_SLACK = 1 << 18


class _FramedReader(PayloadReader):
    def __init__(self, payload: Buffer, shape: SlicesShape, dtype: DType) -> None:
        frames = Reader(payload)
        largest = _CONTENT_FACTOR * math.prod(shape) * dtype.itemsize + _CONTENT_SLACK
        size = frames.ranged("the content's size", 0, largest)
        self._content = np.empty(size + SLACK, np.uint8)
        zstd.decompress(frames, frames.remaining, self._content, size)
        Reader.__init__(self, self._content[:size].data)

    def group(self, sizes: Array, size: int, kind: int) -> Array:
        start = self.position
        self.view(size)
        return self._content[start : start + size + SLACK]


def decode(payload: Buffer, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    reader = _FramedReader(payload, shape, dtype)
    slices = tables.decode(reader, shape, dtype, earlier)
    reader.expect_end()
    return slices
