"""The screen model of `balanced`."""

from pil_lossless.aliases import Array, Buffer, DType, Shape
from pil_lossless.models.screen.canvas import decode_tile, encode_tile
from pil_lossless.models.screen.light.scan import new_model


def encode(tile: Array) -> bytes:
    return encode_tile(tile, new_model)


def decode(data: Buffer, shape: Shape, dtype: DType) -> Array:
    return decode_tile(data, shape, dtype, new_model)
