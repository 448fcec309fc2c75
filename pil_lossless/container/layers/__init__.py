"""Maps samples of any type onto layers of uint8 or uint16, and back (formats/layers.md)."""

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.codecs.base import Codec
from pil_lossless.container.layers.base import LAYER_BITS, Direct, Layout, Mapping, probe
from pil_lossless.container.layers.offset import (
    Offset,
    as_whole_numbers,
    distances,
    split_by_offset,
    used_bits,
)
from pil_lossless.container.layers.table import Table, split_by_table
from pil_lossless.wire import Reader

__all__ = ["Layout", "Mapping", "parse_mapping", "split_into_layers"]


def split_into_layers(samples: Array, earlier: Array, codec: Codec) -> tuple[Mapping, list[Array]]:
    """For C-contiguous `(depth, height, width, channels)` samples in native byte order."""
    if Direct.suits(samples.dtype):
        direct = Direct(samples.dtype)
        return direct, direct.layers_of(samples)
    whole = as_whole_numbers(samples)
    if not _fits_one_layer(samples if whole is None else whole) and (
        listed := split_by_table(samples)
    ):
        return listed
    return split_by_offset(samples, whole)


def _fits_one_layer(samples: Array) -> bool:
    return samples.itemsize <= 2 or all(
        used_bits(distances(some)[1])[1] <= LAYER_BITS for some in (probe(samples), samples)
    )


def parse_mapping(
    reader: Reader, dtype: DType, shape: SlicesShape = (1, 1, 1, 1)
) -> Mapping | None:
    """None for a raw tile."""
    layout = reader.varint()
    if layout == Layout.RAW:
        return None
    if layout == Layout.DIRECT and Direct.suits(dtype):
        return Direct(dtype)
    if layout == Layout.OFFSET and dtype.kind != "b":
        return Offset.parse(reader, dtype, whole_floats=False)
    if layout == Layout.WHOLE_FLOATS and dtype.kind == "f":
        return Offset.parse(reader, dtype, whole_floats=True)
    if layout == Layout.TABLE and dtype.itemsize >= 4:
        return Table.parse(reader, dtype)
    raise reader.error(f"layout {layout} does not suit {dtype}")
