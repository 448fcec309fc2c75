"""The plainest codec that predicts across slices, for tests of the container."""

import zlib
from dataclasses import dataclass

import numpy as np

from pil_lossless import Codec

#: How many slices each call of a decoder gave.
decoded_slices = []


@dataclass(frozen=True)
class Delta(Codec):
    name = "delta"
    earlier_slices = 2

    def encode(self, tile):
        return zlib.compress(tile.tobytes())

    def decode(self, data, shape, dtype):
        decoded_slices.append(1)
        return np.frombuffer(zlib.decompress(data), dtype).reshape(shape)

    def encode_slices(self, slices, earlier):
        start = earlier[-1:] if len(earlier) else np.zeros_like(slices[:1])
        return zlib.compress(np.diff(slices, axis=0, prepend=start).tobytes())

    def decode_slices(self, revision, data, shape, dtype, earlier):
        decoded_slices.append(shape[0])
        steps = np.frombuffer(zlib.decompress(data), dtype).reshape(shape)
        return steps.cumsum(axis=0, dtype=dtype) + earlier[-1:].sum(axis=0, dtype=dtype)
