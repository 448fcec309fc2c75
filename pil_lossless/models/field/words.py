"""Floats as their 64 bits, and the stream of the bits that are stored without coding."""

from typing import NamedTuple, TypeAlias

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import declare_directions
from pil_lossless.jit import Polymorphic, helper
from pil_lossless.jit.bits import load_word, store_word
from pil_lossless.wire import Reader

MANTISSA_BITS, EXPONENT_BIAS = 52, 1023
MAGNITUDE = (1 << 63) - 1
LARGEST_EXPONENT = 1000  # of a step or a prediction, either way: the arithmetic stays normal
HUGE = 2.0**LARGEST_EXPONENT
_WORD_BYTES = 8
_MOST_BYTES_A_SAMPLE = 12


class Resolution(NamedTuple):
    """The spacing of the floats that can occur."""

    precision: int  # the bits of a mantissa that can be set
    finest: int  # each value is a multiple of 2**finest


@helper
def word_of(value: float) -> int:
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@helper
def float_of(word: int) -> float:
    return np.int64(word).view(np.float64)


@helper
def exponent_of(value: float) -> int:
    return ((word_of(value) >> MANTISSA_BITS) & 0x7FF) - EXPONENT_BIAS


@helper
def power_of_two(exponent: int) -> float:
    return float_of((exponent + EXPONENT_BIAS) << MANTISSA_BITS)


class RawWriter(NamedTuple):
    data: Array
    position: int  # in bits
    pending: int  # the bits of the byte that is not yet full


class RawReader(NamedTuple):
    data: Array  # the stream, then a spare word
    position: int


RawBits: TypeAlias = RawWriter | RawReader
declare_directions(encoder=RawWriter, decoder=RawReader)


def new_raw_writer(samples: int) -> RawWriter:
    return RawWriter(np.empty(_MOST_BYTES_A_SAMPLE * samples + _WORD_BYTES, np.uint8), 0, 0)


def written_bytes(raw: RawBits) -> memoryview:
    return raw.data[: -(-raw.position // 8)].data


def new_raw_reader(reader: Reader) -> RawReader:
    """For all that is left."""
    data = np.zeros(reader.remaining + _WORD_BYTES, np.uint8)
    data[:-_WORD_BYTES] = np.frombuffer(reader.view(reader.remaining), np.uint8)
    return RawReader(data, 0)


def is_all_read(raw: RawBits) -> bool:
    return -(-raw.position // 8) == len(raw.data) - _WORD_BYTES


@Polymorphic
def code_raw(raw: RawBits, number: int, count: int) -> tuple[RawBits, int]:
    """Codes the low `count` bits of a number, up to 56, the lowest first."""
    raise NotImplementedError


@code_raw.register(RawWriter)
def _write_raw(raw: RawWriter, number: int, count: int) -> tuple[RawBits, int]:
    bits, used = number & ((1 << count) - 1), raw.position & 7
    word = raw.pending | bits << used
    store_word(raw.data, raw.position >> 3, word)
    return RawWriter(raw.data, raw.position + count, word >> ((used + count) & ~7)), bits


@code_raw.register(RawReader)
def _read_raw(raw: RawReader, number: int, count: int) -> tuple[RawBits, int]:
    word = load_word(raw.data, min(raw.position >> 3, len(raw.data) - _WORD_BYTES))
    bits = (word >> (raw.position & 7)) & ((1 << count) - 1)
    return RawReader(raw.data, raw.position + count), bits
