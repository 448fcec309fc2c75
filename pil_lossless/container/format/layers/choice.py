"""Picks the mapping for samples that are no layer as they are, and reads any of those mappings."""

from dataclasses import dataclass

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.container.format.layers.base import LAYER_BITS, Mapping, MappingKind, probe
from pil_lossless.container.format.layers.field import Field, split_as_field
from pil_lossless.container.format.layers.offset import (
    Offset,
    as_whole_numbers,
    distances,
    split_by_offset,
    used_bits,
)
from pil_lossless.container.format.layers.scaled import Scaled, find_scaled
from pil_lossless.container.format.layers.table import Table, split_by_table
from pil_lossless.container.format.layers.widened import Widened, find_widened
from pil_lossless.wire import Reader


@dataclass(frozen=True)
class Converted(Mapping):
    """Floats that were made from simpler numbers, which another mapping holds.

    A conversion's `simplify` takes any samples, and gives the same result on every processor.
    """

    conversion: Widened | Scaled
    inner: Mapping

    needs_version_2 = True

    def pack(self) -> bytes:
        return self.conversion.pack() + self.inner.pack()

    def layer_types(self) -> list[DType]:
        return self.inner.layer_types()

    def layers_of(self, earlier: Array) -> list[Array]:
        return self.inner.layers_of(self.conversion.simplify(earlier)) if self.layer_types() else []

    def merge(self, layers: list[Array], earlier: Array) -> Array:
        # Only a mapping without layers predicts by itself.
        simpler = self.conversion.simplify(earlier[:0] if layers else earlier)
        return self.conversion.restore(self.inner.merge(layers, simpler))


def split(
    samples: Array, earlier: Array, effort: int, may_convert: bool
) -> tuple[Mapping, list[Array]]:
    """The first mapping that suits: one layer is best, and several are the last resort."""
    whole = as_whole_numbers(samples)
    integers = whole if samples.dtype.kind == "f" else samples
    if samples.itemsize <= 2 or (integers is not None and _fits_one_layer(integers)):
        return split_by_offset(samples, whole)
    if samples.dtype.kind == "f":
        if may_convert and (found := _find_conversion(samples)):
            conversion, simpler = found
            inner, layers = split(simpler, conversion.simplify(earlier), effort, may_convert)
            return Converted(conversion, inner), layers
        if _fits_one_layer(samples):
            return split_by_offset(samples)
    return (
        split_by_table(samples)
        or split_as_field(samples, earlier, effort)
        or split_by_offset(samples, whole)
    )


def _fits_one_layer(samples: Array) -> bool:
    return all(used_bits(distances(some)[1])[1] <= LAYER_BITS for some in (probe(samples), samples))


def _find_conversion(samples: Array) -> tuple[Widened | Scaled, Array] | None:
    """A scaled float32 stays recognisable, but float16 would bend the scale."""
    if samples.itemsize == 8:
        return find_widened(samples) or find_scaled(samples)
    return find_scaled(samples) or find_widened(samples)


def parse(reader: Reader, kind: int, dtype: DType, shape: SlicesShape) -> Mapping:
    is_wide = dtype.itemsize >= 4
    if kind == MappingKind.OFFSET and dtype.kind != "b":
        return Offset.parse(reader, dtype, whole_floats=False)
    if kind == MappingKind.WHOLE_FLOATS and dtype.kind == "f":
        return Offset.parse(reader, dtype, whole_floats=True)
    if kind == MappingKind.TABLE and is_wide:
        return Table.parse(reader, dtype)
    if kind == MappingKind.FIELD and is_wide:
        return Field.parse(reader, dtype, shape)
    if kind in (MappingKind.WIDENED, MappingKind.SCALED) and dtype.kind == "f" and is_wide:
        conversion = Widened(dtype) if kind == MappingKind.WIDENED else Scaled.parse(reader, dtype)
        return Converted(conversion, parse(reader, reader.varint(), conversion.simpler_type, shape))
    raise reader.error(f"mapping {kind} does not suit {dtype}")
