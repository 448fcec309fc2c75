"""Mappings 2 and 3: the keys' distance from the least of them, cut into layers."""

from dataclasses import dataclass

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.layers.base import (
    LAYER_BITS,
    Mapping,
    MappingKind,
    bits_of,
    from_keys,
    layer_type,
    probe,
    sign_bit,
    to_keys,
)
from pil_lossless.wire import Reader, varint

_SURVEYED_ROWS = 16


@dataclass(frozen=True)
class Offset(Mapping):
    """`(key - base) >> shift`, which has `bits` bits; `low_bits` of them are further layers."""

    dtype: DType
    whole_floats: bool  # the keys are those of the floats' values as integers
    base: int
    shift: int
    bits: int
    low_bits: int

    @classmethod
    def parse(cls, reader: Reader, dtype: DType, whole_floats: bool) -> "Offset":
        key_bits = 8 * (_whole_type(dtype) if whole_floats else dtype).itemsize
        if key_bits == 64:  # more than a varint holds
            base = int.from_bytes(reader.take(8), "little")
        else:
            base = reader.ranged("the base", 0, (1 << key_bits) - 1)
        shift = reader.ranged("the shift", 0, key_bits - 1)
        bits = reader.ranged("the bit count", 0, key_bits - shift)
        low_bits = reader.ranged("the low bit count", *_low_bit_range(bits))
        return cls(dtype, whole_floats, base, shift, bits, low_bits)

    def pack(self) -> bytes:
        kind = MappingKind.WHOLE_FLOATS if self.whole_floats else MappingKind.OFFSET
        base = self.base.to_bytes(8, "little") if self.dtype.itemsize == 8 else varint(self.base)
        return varint(kind) + base + varint(self.shift, self.bits, self.low_bits)

    def _widths(self) -> list[int]:
        """The bits of each layer, the highest first."""
        full, odd = divmod(self.low_bits, LAYER_BITS)
        return [self.bits - self.low_bits] + [odd] * (odd > 0) + [LAYER_BITS] * full

    def layer_types(self) -> list[DType]:
        return [layer_type(width) for width in self._widths()]

    def cut(self, values: Array) -> list[Array]:
        """The layers of `(key - base) >> shift`."""
        layers: list[Array] = []
        below = self.bits
        for width in self._widths():
            below -= width
            layer = (values >> below if below else values).astype(layer_type(width), copy=False)
            layers.append(layer & (1 << width) - 1 if layers else layer)
        return layers

    def layers_of(self, earlier: Array) -> list[Array]:
        keys = to_keys(_nearest_whole(earlier) if self.whole_floats else earlier)
        values = np.maximum(keys, self.base)
        values -= self.base
        values >>= self.shift
        return self.cut(np.minimum(values, (1 << self.bits) - 1, out=values))

    def merge(self, layers: list[Array], earlier: Array) -> Array:
        keyed_type = _whole_type(self.dtype) if self.whole_floats else self.dtype
        key_type = np.dtype(f"u{keyed_type.itemsize}")
        values = layers[0]
        for layer, width in zip(layers[1:], self._widths()[1:], strict=True):
            values = np.left_shift(values, width, dtype=key_type)
            values |= layer
        if self.shift:
            values = np.left_shift(values, self.shift, dtype=key_type)
        if keyed_type.kind == "f":
            return from_keys(np.add(values, self.base, dtype=key_type), keyed_type)
        least = self.base ^ sign_bit(keyed_type) * (keyed_type.kind == "i")
        numbers = np.add(values, least, dtype=key_type).view(keyed_type)
        with np.errstate(over="ignore"):  # only damage gives an integer that float16 cannot hold
            return numbers.astype(self.dtype, copy=False)


def split_by_offset(samples: Array, whole: Array | None = None) -> tuple[Offset, list[Array]]:
    """`whole`, if given, is what `as_whole_numbers` made of the samples."""
    base, values = distances(samples if whole is None else whole)
    shift, bits = used_bits(values)
    if shift:
        values = values >> shift
    low_bits = _choose_low_bits(values, bits)
    offset = Offset(samples.dtype, whole is not None, base, shift, bits, low_bits)
    return offset, offset.cut(values)


def distances(samples: Array) -> tuple[int, Array]:
    """The least key, and how far each key is above it."""
    ordered = to_keys(samples) if samples.dtype.kind == "f" else samples
    least = ordered.min(keepdims=True)
    return to_keys(least).item(), bits_of(ordered - least if least.item() else ordered)


def used_bits(values: Array) -> tuple[int, int]:
    """How many low bits are zero in all values, and how many bits remain above those."""
    used = int(np.bitwise_or.reduce(values, axis=None))
    shift = (used & -used).bit_length() - 1 if used else 0
    return shift, (used >> shift).bit_length()


def as_whole_numbers(samples: Array) -> Array | None:
    """Floats as integers, if they all are."""
    if samples.dtype.kind != "f":
        return None
    for floats in (probe(samples), samples):
        with np.errstate(invalid="ignore", over="ignore"):
            whole = floats.astype(_whole_type(floats.dtype))
            if not np.array_equal(bits_of(whole.astype(floats.dtype)), bits_of(floats)):
                return None
    # Casting a value beyond the integer type gives different results on different processors.
    largest = max(-float(samples.min()), float(samples.max()))
    return whole if largest <= _largest_whole(samples.dtype) else None


def _whole_type(dtype: DType) -> DType:
    return np.dtype(np.int64 if dtype.itemsize == 8 else np.int32)


def _largest_whole(dtype: DType) -> int:
    return 2**62 if dtype.itemsize == 8 else 2**31 - 1


def _nearest_whole(floats: Array) -> Array:
    limit = float(_largest_whole(floats.dtype))
    with np.errstate(invalid="ignore"):
        numbers = np.where(np.isnan(floats), 0, floats).astype(np.float64)
    return np.clip(numbers, -limit, limit).astype(_whole_type(floats.dtype))


def _low_bit_range(bits: int) -> tuple[int, int]:
    fewest = max(0, bits - LAYER_BITS)
    return fewest, -(-fewest // LAYER_BITS) * LAYER_BITS


def _choose_low_bits(values: Array, bits: int) -> int:
    """Splits off the bits that are noise; or, from a smooth image, as many as the layers hold."""
    fewest, most = _low_bit_range(bits)
    if not fewest or values.shape[2] < 3:
        return fewest
    rows = values.reshape(-1, *values.shape[2:])
    rows = rows[:: max(1, len(rows) // _SURVEYED_ROWS)].astype(np.float64)
    roughness = np.median(np.abs(np.diff(rows, 2, axis=1)))
    return fewest if roughness >= 1 << fewest else most
