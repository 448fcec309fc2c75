"""What every mapping has, and the keys that put samples of any type in order."""

from abc import ABC, abstractmethod
from enum import IntEnum

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.wire import varint

LAYER_BITS = 16
_PROBED_SAMPLES = 4096


class MappingKind(IntEnum):
    RAW = 0  # no layers: the samples themselves
    DIRECT = 1
    OFFSET = 2
    WHOLE_FLOATS = 3
    TABLE = 4
    WIDENED = 5
    SCALED = 6
    FIELD = 7


class Mapping(ABC):
    """How samples become layers. Arrays are `(depth, height, width, channels)`."""

    needs_version_2 = False  # whatever the sample type

    @abstractmethod
    def pack(self) -> bytes:
        """The mapping's number and parameters."""

    @abstractmethod
    def layer_types(self) -> list[DType]: ...

    @abstractmethod
    def layers_of(self, earlier: Array) -> list[Array]:
        """Any samples as layers on this scale: exact for those that it was made for."""

    @abstractmethod
    def merge(self, layers: list[Array], earlier: Array) -> Array:
        """The samples of these layers."""

    @property
    def has_previews(self) -> bool:
        """Whether `merge` turns the previews of the layers into a preview of the samples."""
        return len(self.layer_types()) == 1


class Direct(Mapping):
    """bool, uint8 and uint16 are a layer as they are."""

    def __init__(self, dtype: DType) -> None:
        self.dtype = dtype
        self._layer_type = layer_type(8 * dtype.itemsize)

    @staticmethod
    def suits(dtype: DType) -> bool:
        return dtype.kind in "bu" and dtype.itemsize <= 2

    def pack(self) -> bytes:
        return varint(MappingKind.DIRECT)

    def layer_types(self) -> list[DType]:
        return [self._layer_type]

    def layers_of(self, earlier: Array) -> list[Array]:
        return [earlier.view(self._layer_type)]

    def merge(self, layers: list[Array], earlier: Array) -> Array:
        return layers[0].view(self.dtype)


def layer_type(bits: int) -> DType:
    return np.dtype(np.uint8 if bits <= 8 else np.uint16)


def bits_of(samples: Array) -> Array:
    return samples.view(f"u{samples.itemsize}")


def sign_bit(dtype: DType) -> int:
    return 1 << 8 * dtype.itemsize - 1


def to_keys(samples: Array) -> Array:
    """Unsigned integers of the same width, in the same order as the samples' values."""
    if samples.dtype.kind == "f":
        return _flip_negatives(samples) ^ sign_bit(samples.dtype)
    return bits_of(samples) ^ sign_bit(samples.dtype) if samples.dtype.kind == "i" else samples


def from_keys(keys: Array, dtype: DType) -> Array:
    if dtype.kind == "u":
        return keys
    signed = keys ^ sign_bit(dtype)
    return (_flip_negatives(signed) if dtype.kind == "f" else signed).view(dtype)


def _flip_negatives(words: Array) -> Array:
    """Inverts all but the top bit where that is set: sign and magnitude to two's complement."""
    signed = words.view(f"i{words.itemsize}")
    flips = signed >> 8 * words.itemsize - 1
    flips &= sign_bit(words.dtype) - 1
    flips ^= signed
    return bits_of(flips)


def distinct(keys: Array) -> Array:
    ordered = np.sort(keys)
    return np.delete(ordered, np.flatnonzero(ordered[1:] == ordered[:-1]))


def probe(samples: Array) -> Array:
    """A few thousand of the samples, from all over them."""
    # An odd step does not keep meeting one column or channel of the usual shapes.
    step = samples.size // _PROBED_SAMPLES | 1
    return samples.reshape(-1)[:: step + 2 * (step % 3 == 0)].copy()
