"""Layouts 5 and 6: floats that were made from simpler numbers, which another layout holds."""

from dataclasses import dataclass
from typing import Protocol

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.layers.base import Mapping


class Conversion(Protocol):
    @property
    def dtype(self) -> DType: ...

    @property
    def simpler_type(self) -> DType: ...

    def pack(self) -> bytes:
        """The layout's number and its own parameters."""

    def simplify(self, samples: Array) -> Array:
        """For any samples, with the same result on every processor."""

    def restore(self, simpler: Array) -> Array: ...


@dataclass(frozen=True)
class Converted(Mapping):
    conversion: Conversion
    inner: Mapping

    needs_version_2 = True

    def pack(self) -> bytes:
        return self.conversion.pack() + self.inner.pack()

    def layer_types(self) -> list[DType]:
        return self.inner.layer_types()

    def layers_of(self, earlier: Array) -> list[Array]:
        return self.inner.layers_of(self.conversion.simplify(earlier)) if self.layer_types() else []

    def merge(self, layers: list[Array], earlier: Array) -> Array:
        # Only a layout without layers predicts by itself.
        simpler = self.conversion.simplify(earlier[:0] if layers else earlier)
        return self.conversion.restore(self.inner.merge(layers, simpler))
