"""The base of the papers' methods, which code one grey plane at a time (formats/planes.md)."""

from abc import abstractmethod
from dataclasses import dataclass

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.codecs.base import Codec
from pil_lossless.transform.planes import Plane as Plane
from pil_lossless.transform.planes import decode_planes, encode_planes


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
        return encode_planes(tile, self.encode_plane)

    def decode(self, data: bytes, shape: Shape, dtype: DType) -> Array:
        return decode_planes(data, shape, dtype, self.decode_plane)

    def decode_revision(self, revision: int, data: bytes, shape: Shape, dtype: DType) -> Array:
        """A later revision only adds variants, so one decoder reads them all."""
        return self.decode(data, shape, dtype)

    def needs_revision(self, revision: int) -> None:
        """For `__post_init__`: files name the oldest revision that has these options.

        So an older release reads all that it can, and asks for a newer one for the rest.
        """
        object.__setattr__(self, "revision", revision)
