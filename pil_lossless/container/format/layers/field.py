"""Mapping 7: no layers, but a stream of the model for wide numbers."""

from dataclasses import dataclass

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.container.format.layers.base import Mapping, MappingKind
from pil_lossless.wire import Reader, sized, varint

# The model's planes have margins, which would take most of the memory of smaller slices.
_FEWEST_PIXELS = 16


@dataclass(frozen=True)
class Field(Mapping):
    dtype: DType
    shape: SlicesShape
    stream: Buffer

    needs_version_2 = True

    @classmethod
    def parse(cls, reader: Reader, dtype: DType, shape: SlicesShape) -> "Field":
        if shape[1] * shape[2] < _FEWEST_PIXELS:
            raise reader.error("it is too small for its mapping")
        return cls(dtype, shape, reader.view(reader.varint()))

    def pack(self) -> bytes:
        return varint(MappingKind.FIELD) + sized(self.stream)

    def layer_types(self) -> list[DType]:
        return []

    def layers_of(self, earlier: Array) -> list[Array]:
        return []

    def merge(self, layers: list[Array], earlier: Array) -> Array:
        from pil_lossless.models import field

        return field.decode(self.stream, self.shape, self.dtype, earlier)


def split_as_field(samples: Array, earlier: Array, effort: int) -> tuple[Field, list[Array]] | None:
    if not effort or samples.shape[1] * samples.shape[2] < _FEWEST_PIXELS:
        return None
    from pil_lossless.models import field

    stream = field.encode(samples, earlier, effort)
    return None if stream is None else (Field(samples.dtype, samples.shape, stream), [])
