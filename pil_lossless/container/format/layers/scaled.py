"""Mapping 6: floats that are integers over a divisor or times a factor, as decimals are."""

import struct
from functools import cache
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.layers.base import MappingKind, bits_of, distinct, probe
from pil_lossless.wire import Reader, signed_varint, varint

_MOST_EXCEPTIONS = 8
_SCREENED_VALUES = 48
_DIVISORS = sorted(
    {10**n for n in range(13)}
    | {n * 10**power for n in (2, 4, 5) for power in range(4)}
    | {2**n for n in range(17)}
    | {2**n - 1 for n in (7, 8, 10, 12, 14, 15, 16)}
)


class Scaled(NamedTuple):
    """Integers count from 0 for positive samples and from -1 for negative ones, as -0.0 needs."""

    dtype: DType
    is_product: bool  # or else a quotient
    scale: float
    exceptions: Array  # the bits of samples that are no such number, like NaN
    first_exception: int  # the integer that stands for it; the others follow

    @classmethod
    def parse(cls, reader: Reader, dtype: DType) -> "Scaled":
        is_product = bool(reader.ranged("the operation", 0, 1))
        (scale,) = struct.unpack("<d", reader.take(8))
        count = reader.ranged("the number of exceptions", 0, _MOST_EXCEPTIONS)
        stored = np.frombuffer(reader.take(count * dtype.itemsize), f"<u{dtype.itemsize}")
        first = reader.signed_varint()
        if not 2.0**-64 <= scale <= 2.0**64 or abs(first) > 2 * _reach(dtype):
            raise reader.error("its scale is out of range")
        return cls(dtype, is_product, scale, stored.astype(f"u{dtype.itemsize}"), first)

    @property
    def simpler_type(self) -> DType:
        return np.dtype(f"i{self.dtype.itemsize}")

    def pack(self) -> bytes:
        head = varint(MappingKind.SCALED, self.is_product) + struct.pack("<d", self.scale)
        exceptions = self.exceptions.astype(f"<u{self.dtype.itemsize}").tobytes()
        return (
            head + varint(len(self.exceptions)) + exceptions + signed_varint(self.first_exception)
        )

    def simplify(self, samples: Array) -> Array:
        with np.errstate(all="ignore"):
            operation = np.divide if self.is_product else np.multiply
            sizes = operation(np.abs(samples), self.scale, dtype=np.float64)
            is_beyond = ~(sizes < _reach(self.dtype))
        sizes[is_beyond] = 0
        numbers: Array = np.rint(sizes, out=sizes).astype(self.simpler_type)
        numbers ^= samples.view(self.simpler_type) >> 8 * samples.itemsize - 1
        self.number_exceptions(samples, numbers)
        return numbers

    def number_exceptions(self, samples: Array, numbers: Array) -> None:
        for number, word in enumerate(self.exceptions, self.first_exception):
            np.copyto(numbers, number, where=bits_of(samples) == word)

    def restore(self, simpler: Array) -> Array:
        signs = simpler >> 8 * simpler.itemsize - 1
        with np.errstate(all="ignore"):
            operation = np.multiply if self.is_product else np.divide
            samples: Array = operation(simpler ^ signs, self.scale).astype(self.dtype, copy=False)
        signs <<= 8 * simpler.itemsize - 1
        samples.view(signs.dtype)[...] |= signs
        for number, word in enumerate(self.exceptions, self.first_exception):
            np.copyto(bits_of(samples), word, where=simpler == number)
        return samples


def find_scaled(samples: Array) -> tuple[Scaled, Array] | None:
    """Tries the likely scales that suit a few of the samples, the coarsest first."""
    probed = distinct(bits_of(probe(samples)))
    for is_product, scale in _screen(probed.view(samples.dtype)):
        scaled = Scaled(samples.dtype, is_product, scale, probed[:0], 0)
        # A handful of values would all pass as exceptions.
        if _apply(scaled, probed.view(samples.dtype), min(len(probed) // 4, _MOST_EXCEPTIONS)):
            return _apply(scaled, samples, _MOST_EXCEPTIONS)
    return None


def _reach(dtype: DType) -> int:
    """Beyond this, multiples of a scale are hardly sparser than the floats themselves."""
    return 1 << np.finfo(dtype).nmant - 1


@cache
def _candidates() -> tuple[Array, Array, Array]:
    """Each divisor; then its inverse as a factor, rounded to float64 and to float32."""
    divisors = np.array(_DIVISORS, np.float64)
    scales = np.stack([divisors, 1 / divisors, (1 / divisors).astype(np.float32)], axis=1)
    return divisors.repeat(3)[:, None], scales.reshape(-1, 1), np.arange(scales.size) % 3 > 0


def _screen(values: Array) -> list[tuple[bool, float]]:
    divisors, scales, is_product = _candidates()
    # Fixed-point numbers of many bits need no help: the field model finds their grain.
    reach = np.where(np.frexp(divisors)[0] == 0.5, 1 << 16, _reach(values.dtype))
    reach[divisors == 1] = _reach(values.dtype)
    with np.errstate(all="ignore"):
        values = values[np.isfinite(values)]
        values = values[:: len(values) // _SCREENED_VALUES + 1]
        numbers = np.rint(np.where(is_product[:, None], values / scales, values * scales))
        again = np.where(is_product[:, None], numbers * scales, numbers / scales)
        fits = (again.astype(values.dtype) == values) & (np.abs(numbers) < reach)
    passed = np.flatnonzero(fits.sum(axis=1) >= max(len(values) - 2, 1))
    return [(bool(is_product[index]), scales[index].item()) for index in passed]


def _apply(scaled: Scaled, samples: Array, most_exceptions: int) -> tuple[Scaled, Array] | None:
    """Adds the exceptions that these samples need."""
    numbers = scaled.simplify(samples)
    misfits = bits_of(scaled.restore(numbers)) != bits_of(samples)
    exceptions = distinct(bits_of(samples)[misfits])
    if len(exceptions) > most_exceptions:
        return None
    if len(exceptions):
        first = int(numbers.max(where=~misfits, initial=-_reach(samples.dtype))) + 1
        scaled = scaled._replace(exceptions=exceptions, first_exception=first)
        scaled.number_exceptions(samples, numbers)
    return scaled, numbers
