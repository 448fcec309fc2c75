"""LOCO-I, as the JPEG-LS standard, ITU-T T.87, has it (formats/loco.md)."""

from dataclasses import dataclass

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.codecs.loco.golomb import SPARE_BYTES, BitReader, BitWriter
from pil_lossless.codecs.loco.model import code_scan, new_model
from pil_lossless.codecs.loco.parameters import (
    MIN_DEPTH,
    Parameters,
    default_parameters,
    read_parameters,
)
from pil_lossless.codecs.loco.stuffing import stuff, unstuff
from pil_lossless.codecs.planar import PlanarCodec, Plane
from pil_lossless.wire import Reader, varint


@dataclass(frozen=True)
class Loco(PlanarCodec):
    """JPEG-LS to the standard, the quickest of the papers' methods. Suits grey images."""

    name = "loco"
    aliases = ("jpeg-ls",)

    def encode(self, tile: Array) -> bytes:
        if tile.shape[2] > 1:
            return super().encode(tile)
        # Grey keeps its values and its type's depth, so that the scan is any JPEG-LS encoder's.
        return encode_scan(tile[:, :, 0], default_parameters(8 * tile.itemsize))

    def decode(self, data: bytes, shape: Shape, dtype: DType) -> Array:
        if shape[2] > 1:
            return super().decode(data, shape, dtype)
        return decode_scan(data, shape[0], shape[1]).astype(dtype)[:, :, None]

    def encode_plane(self, plane: Plane) -> bytes:
        return encode_scan(plane.values, default_parameters(max(plane.top.bit_length(), MIN_DEPTH)))

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        plane.values[:] = decode_scan(data, *plane.values.shape)


def encode_scan(values: Array, parameters: Parameters) -> bytes:
    """The parameters, then the scan of a `(height, width)` array that fits their depth."""
    framed = _new_frame(*values.shape)
    framed[1:, 1:-1] = values
    most_bits = 4 * parameters.depth * values.size  # no code is longer than T.87's LIMIT
    writer = BitWriter(np.empty(most_bits // 8 + 1 + SPARE_BYTES, np.uint8), 0, 0)
    return varint(*parameters) + stuff(code_scan(new_model(parameters), writer, framed, most_bits))


def decode_scan(data: bytes, height: int, width: int) -> Array:
    reader = Reader(data)
    model = new_model(read_parameters(reader))
    bits, bit_count = unstuff(reader.rest())
    framed = _new_frame(height, width)
    if code_scan(model, BitReader(bits, 0), framed, bit_count).position > bit_count:
        raise reader.error("its scan ends early")
    return framed[1:, 1:-1]


def _new_frame(height: int, width: int) -> Array:
    return np.zeros((height + 1, width + 2), np.int32)
