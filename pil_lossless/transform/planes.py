"""A tile as grey planes that are coded one at a time (formats/planes.md)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.transform import colour
from pil_lossless.wire import Reader, signed_varint, sized, varint


class Plane(NamedTuple):
    """A writable, C-contiguous `(height, width)` array of int32 that lies in 0 to `top`."""

    values: Array
    top: int  # 1 to 131,070, as a difference of 16-bit channels needs 17 bits
    low: int  # what was subtracted to make the least value 0
    #: Lasts for the tile, so that one plane can leave something for the next.
    shared: dict[str, Array]


def encode_planes(tile: Array, encode_plane: Callable[[Plane], bytes]) -> bytes:
    """Applies a colour transform, and codes each plane that is not constant."""
    transform = colour.choose_transform(tile)
    pieces = [varint(transform)] if tile.shape[2] >= 3 else []
    shared: dict[str, Array] = {}
    for values in colour.forward(tile, transform):
        low = int(values.min())
        top = int(values.max()) - low
        pieces.append(signed_varint(low) + varint(top))
        if top:
            values -= low
            pieces.append(sized(encode_plane(Plane(values, top, low, shared))))
    return b"".join(pieces)


def decode_planes(
    data: bytes, shape: Shape, dtype: DType, fill: Callable[[bytes, Plane], None], level: int = 0
) -> Array:
    """Rebuilds a tile from the planes that `fill` decodes; with a `level`, from their previews."""
    height, width, channels = shape
    reader = Reader(data)
    last_transform = max(colour.ColourTransform)
    number = reader.ranged("the colour transform", 0, last_transform) if channels >= 3 else 0
    largest = int(np.iinfo(dtype).max)
    planes = []
    shared: dict[str, Array] = {}
    for _ in range(channels):
        low = reader.signed_varint()
        if abs(low) > largest:
            raise reader.error(f"a plane starts at {low}")
        top = reader.ranged("a plane's range", 0, largest - low)
        values = np.zeros((-(-height >> level), -(-width >> level)), np.int32)
        if top:
            fill(reader.sized(), Plane(values, top, low, shared))
        values += low
        planes.append(values)
    reader.expect_end()
    return colour.inverse(planes, colour.ColourTransform(number), dtype, clip=level > 0)
