"""The base of the papers' methods, which code one grey plane at a time (formats/planes.md)."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.codecs.base import Codec
from pil_lossless.transform import colour
from pil_lossless.wire import Reader, signed_varint, sized, varint


class Plane(NamedTuple):
    """A writable, C-contiguous `(height, width)` array of int32 that lies in 0 to `top`."""

    values: Array
    top: int  # 1 to 131,070, as a difference of 16-bit channels needs 17 bits
    low: int  # what was subtracted to make the least value 0
    #: Lasts for the tile, so that one plane can leave something for the next.
    shared: dict[str, Array]


@dataclass(frozen=True)
class PlanarCodec(Codec):
    """Applies a colour transform, and hands each plane that is not constant to the subclass."""

    @abstractmethod
    def encode_plane(self, plane: Plane) -> bytes:
        """The plane's stream. It may overwrite the plane's values."""

    @abstractmethod
    def decode_plane(self, data: bytes, plane: Plane) -> None:
        """Fills the plane's values, which start as zeros."""

    def encode(self, tile: Array) -> bytes:
        transform = colour.choose_transform(tile)
        pieces = [varint(transform)] if tile.shape[2] >= 3 else []
        shared: dict[str, Array] = {}
        for values in colour.forward(tile, transform):
            low = int(values.min())
            top = int(values.max()) - low
            pieces.append(signed_varint(low) + varint(top))
            if top:
                values -= low
                pieces.append(sized(self.encode_plane(Plane(values, top, low, shared))))
        return b"".join(pieces)

    def decode(self, data: bytes, shape: Shape, dtype: DType) -> Array:
        return decode_planes(data, shape, dtype, self.decode_plane)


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
