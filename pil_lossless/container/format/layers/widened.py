"""Mapping 5: floats that a float of half the width holds."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.layers.base import MappingKind, bits_of, probe
from pil_lossless.wire import varint


class Widened(NamedTuple):
    dtype: DType

    @property
    def simpler_type(self) -> DType:
        return np.dtype(f"f{self.dtype.itemsize // 2}")

    def pack(self) -> bytes:
        return varint(MappingKind.WIDENED)

    def simplify(self, samples: Array) -> Array:
        return _cast(samples, self.simpler_type)

    def restore(self, simpler: Array) -> Array:
        return _cast(simpler, self.dtype)


def find_widened(samples: Array) -> tuple[Widened, Array] | None:
    widened = Widened(samples.dtype)
    spare_bits = np.finfo(samples.dtype).nmant - np.finfo(widened.simpler_type).nmant
    if np.any(bits_of(probe(samples)) & (1 << spare_bits) - 1):
        return None
    simpler = widened.simplify(samples)
    is_exact = np.array_equal(bits_of(widened.restore(simpler)), bits_of(samples))
    return (widened, simpler) if is_exact else None


def _cast(floats: Array, dtype: DType) -> Array:
    """Processors differ on what a cast does to a NaN: here it keeps its sign and leading bits."""
    with np.errstate(all="ignore"):
        cast = floats.astype(dtype)
        is_nan = np.isnan(floats)
    if is_nan.any():
        words = bits_of(floats)[is_nan].astype(np.uint64)
        old, new = np.finfo(floats.dtype), np.finfo(dtype)
        mantissas = words << 64 - old.nmant >> 64 - new.nmant
        heads = words >> old.bits - 1 << new.nexp | (1 << new.nexp) - 1
        bits_of(cast)[is_nan] = heads << new.nmant | mantissas
    return cast
