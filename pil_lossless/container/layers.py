"""Maps samples of any type onto layers of uint8 or uint16, and back (formats/container.md)."""

import zlib
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.wire import Reader, sized, varint

_LAYER_BITS = 16
_MAX_TABLE_ENTRIES = 1 << _LAYER_BITS
_PROBED_SAMPLES = 4096


class Layout(IntEnum):
    RAW = 0  # no layers: the samples themselves
    DIRECT = 1
    OFFSET = 2
    WHOLE_FLOATS = 3
    TABLE = 4


def _unsigned_for(bits: int) -> DType:
    return np.dtype(np.uint8 if bits <= 8 else np.uint16)


def _to_keys(samples: Array) -> Array:
    """Unsigned integers of the same width, in the same order as the samples' values."""
    keys = samples.view(f"u{samples.itemsize}")
    sign = keys.dtype.type(1 << 8 * samples.itemsize - 1)
    if samples.dtype.kind == "f":
        return np.where(keys & sign, ~keys, keys | sign)
    return keys ^ sign if samples.dtype.kind == "i" else keys


def _from_keys(keys: Array, dtype: DType) -> Array:
    sign = keys.dtype.type(1 << 8 * dtype.itemsize - 1)
    if dtype.kind == "f":
        return np.where(keys & sign, keys ^ sign, ~keys).view(dtype)
    return (keys ^ sign if dtype.kind == "i" else keys).view(dtype)


@dataclass(frozen=True)
class Direct:
    """bool, uint8 and uint16 are a layer as they are."""

    dtype: DType

    def pack(self) -> bytes:
        return varint(Layout.DIRECT)

    def layer_types(self) -> list[DType]:
        return [_unsigned_for(8 * self.dtype.itemsize)]

    def merge(self, layers: list[Array]) -> Array:
        return layers[0].view(self.dtype)


@dataclass(frozen=True)
class Offset:
    """`(key - base) >> shift`, which has `bits` bits; `low_bits` of them are a second layer."""

    dtype: DType
    whole_floats: bool  # the keys are those of the floats' values as int32
    base: int
    shift: int
    bits: int
    low_bits: int

    def pack(self) -> bytes:
        layout = Layout.WHOLE_FLOATS if self.whole_floats else Layout.OFFSET
        return varint(layout, self.base, self.shift, self.bits, self.low_bits)

    def layer_types(self) -> list[DType]:
        high = _unsigned_for(self.bits - self.low_bits)
        return [high, _unsigned_for(self.low_bits)] if self.low_bits else [high]

    def merge(self, layers: list[Array]) -> Array:
        keyed_type = np.dtype(np.int32) if self.whole_floats else self.dtype
        keys = layers[0].astype(f"u{keyed_type.itemsize}")
        if self.low_bits:
            keys <<= self.low_bits
            keys |= layers[1]
        if self.shift:
            keys <<= self.shift
        keys += keys.dtype.type(self.base)
        with np.errstate(over="ignore"):  # only damage gives an integer that float16 cannot hold
            return _from_keys(keys, keyed_type).astype(self.dtype, copy=False)


@dataclass(frozen=True)
class Table:
    """An index into the ascending 32-bit keys that occur, as for 16-bit data scaled to floats."""

    dtype: DType
    keys: Array

    def pack(self) -> bytes:
        steps = np.diff(self.keys, prepend=np.uint32(0)).astype("<u4")
        byte_planes = steps.view(np.uint8).reshape(-1, 4).T.tobytes()
        return varint(Layout.TABLE, len(self.keys)) + sized(zlib.compress(byte_planes))

    def layer_types(self) -> list[DType]:
        return [_unsigned_for((len(self.keys) - 1).bit_length())]

    def merge(self, layers: list[Array]) -> Array:
        return _from_keys(self.keys.take(layers[0], mode="clip"), self.dtype)


Mapping = Direct | Offset | Table


def _is_direct(dtype: DType) -> bool:
    return dtype.kind in "bu" and dtype.itemsize <= 2


def _as_whole_numbers(samples: Array) -> Array | None:
    with np.errstate(invalid="ignore", over="ignore"):
        whole = samples.astype(np.int32)
        restored = whole.astype(samples.dtype)
    bits = f"u{samples.itemsize}"
    # Casting a value beyond int32 gives different results on different processors.
    is_exact = np.array_equal(restored.view(bits), samples.view(bits))
    return whole if is_exact and max(-float(samples.min()), float(samples.max())) < 2**31 else None


def _table_of(keys: Array) -> Array | None:
    """The keys that occur, if they are few enough to be worth listing."""
    probe = keys.ravel()[:: max(1, keys.size // _PROBED_SAMPLES)]
    if len(np.unique(probe)) > 0.99 * len(probe):
        return None
    table = np.unique(keys)
    return table if len(table) <= min(_MAX_TABLE_ENTRIES, keys.size // 3) else None


def _choose_low_bits(values: Array, bits: int) -> int:
    """Splits off the bits that are noise; or, from a smooth image, as many as a layer holds."""
    fewest = bits - _LAYER_BITS
    if fewest <= 0:
        return 0
    rows = values[:: max(1, len(values) // 16)].astype(np.int64)
    if rows.shape[1] < 3:
        return fewest
    roughness = np.median(np.abs(np.diff(rows, 2, axis=1)))
    return fewest if roughness >= 1 << fewest else _LAYER_BITS


def split_into_layers(samples: Array) -> tuple[Mapping, list[Array]]:
    """For C-contiguous samples in native byte order."""
    dtype = samples.dtype
    if _is_direct(dtype):
        direct = Direct(dtype)
        return direct, [samples.view(direct.layer_types()[0])]
    whole = _as_whole_numbers(samples) if dtype.kind == "f" else None
    keys = _to_keys(samples if whole is None else whole)
    base = keys.min()
    values = keys - base
    used_bits = int(np.bitwise_or.reduce(values, axis=None))
    shift = (used_bits & -used_bits).bit_length() - 1 if used_bits else 0
    bits = (used_bits >> shift).bit_length()
    if bits > _LAYER_BITS and dtype.itemsize == 4:
        own_keys = keys if whole is None else _to_keys(samples)
        if (listed := _table_of(own_keys)) is not None:
            table = Table(dtype, listed)
            return table, [listed.searchsorted(own_keys).astype(table.layer_types()[0])]
    if shift:
        values >>= shift
    low_bits = _choose_low_bits(values, bits)
    offset = Offset(dtype, whole is not None, int(base), shift, bits, low_bits)
    layers = [values >> low_bits, values & ((1 << low_bits) - 1)] if low_bits else [values]
    types = offset.layer_types()
    return offset, [layer.astype(t, copy=False) for layer, t in zip(layers, types, strict=True)]


def _parse_offset(reader: Reader, dtype: DType, whole_floats: bool) -> Offset:
    key_bits = 32 if whole_floats else 8 * dtype.itemsize
    base = reader.ranged("the base", 0, (1 << key_bits) - 1)
    shift = reader.ranged("the shift", 0, key_bits - 1)
    bits = reader.ranged("the bit count", 0, key_bits - shift)
    most_low_bits = _LAYER_BITS if bits > _LAYER_BITS else 0
    low_bits = reader.ranged("the low bit count", max(0, bits - _LAYER_BITS), most_low_bits)
    return Offset(dtype, whole_floats, base, shift, bits, low_bits)


def _parse_table(reader: Reader, dtype: DType) -> Table:
    count = reader.ranged("the table's length", 1, _MAX_TABLE_ENTRIES)
    byte_planes = reader.inflate(reader.varint(), 4 * count)
    steps = np.frombuffer(byte_planes, np.uint8).reshape(4, count).T.copy().view("<u4")
    return Table(dtype, np.cumsum(steps, dtype=np.uint32))


def parse_mapping(reader: Reader, dtype: DType) -> Mapping | None:
    """None for a raw tile."""
    layout = reader.varint()
    if layout == Layout.RAW:
        return None
    if layout == Layout.DIRECT and _is_direct(dtype):
        return Direct(dtype)
    if layout == Layout.OFFSET and dtype.kind != "b":
        return _parse_offset(reader, dtype, whole_floats=False)
    if layout == Layout.WHOLE_FLOATS and dtype.kind == "f":
        return _parse_offset(reader, dtype, whole_floats=True)
    if layout == Layout.TABLE and dtype.itemsize == 4:
        return _parse_table(reader, dtype)
    raise reader.error(f"layout {layout} does not suit {dtype}")
