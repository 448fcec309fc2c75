"""Maps samples of any type onto layers of uint8 or uint16, and back (formats/layers.md)."""

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.codecs.base import Codec
from pil_lossless.container.format.layers.base import Direct, Mapping, MappingKind
from pil_lossless.wire import Reader

__all__ = ["Mapping", "MappingKind", "parse_mapping", "split_into_layers"]


def split_into_layers(samples: Array, earlier: Array, codec: Codec) -> tuple[Mapping, list[Array]]:
    """For C-contiguous `(depth, height, width, channels)` samples in native byte order."""
    if Direct.suits(samples.dtype):
        direct = Direct(samples.dtype)
        return direct, direct.layers_of(samples)
    # Most images never need the other mappings, so they do not wait for the import.
    from pil_lossless.container.format.layers import choice

    needs_version_2 = codec.earlier_slices > 0 or samples.itemsize == 8
    return choice.split(samples, earlier, codec.effort, may_convert=needs_version_2)


def parse_mapping(reader: Reader, dtype: DType, shape: SlicesShape) -> Mapping | None:
    """None for a raw tile."""
    kind = reader.varint()
    if kind == MappingKind.RAW:
        return None
    if kind == MappingKind.DIRECT and Direct.suits(dtype):
        return Direct(dtype)
    from pil_lossless.container.format.layers import choice

    return choice.parse(reader, kind, dtype, shape)
