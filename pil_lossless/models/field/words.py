"""Floats as their 64 bits, and the stream for those bits that are noise."""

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


class Grain(NamedTuple):
    """Which floats can occur."""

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
    return (word_of(value) >> MANTISSA_BITS & 0x7FF) - EXPONENT_BIAS


@helper
def power_of_two(exponent: int) -> float:
    return float_of(exponent + EXPONENT_BIAS << MANTISSA_BITS)


class NoiseWriter(NamedTuple):
    data: Array
    position: int  # in bits
    pending: int  # the bits of the byte that is not yet full


class NoiseReader(NamedTuple):
    data: Array  # the stream, then a spare word
    position: int


Noise: TypeAlias = NoiseWriter | NoiseReader
declare_directions(encoder=NoiseWriter, decoder=NoiseReader)


def new_noise_writer(samples: int) -> NoiseWriter:
    return NoiseWriter(np.empty(_MOST_BYTES_A_SAMPLE * samples + _WORD_BYTES, np.uint8), 0, 0)


def written_noise(noise: Noise) -> memoryview:
    return noise.data[: -(-noise.position // 8)].data


def new_noise_reader(reader: Reader) -> NoiseReader:
    """For all that is left."""
    data = np.zeros(reader.remaining + _WORD_BYTES, np.uint8)
    data[:-_WORD_BYTES] = np.frombuffer(reader.view(reader.remaining), np.uint8)
    return NoiseReader(data, 0)


def is_all_read(noise: Noise) -> bool:
    return -(-noise.position // 8) == len(noise.data) - _WORD_BYTES


@Polymorphic
def code_noise(noise: Noise, number: int, count: int) -> tuple[Noise, int]:
    """Codes the low `count` bits of a number, up to 56, the lowest first."""
    raise NotImplementedError


@code_noise.register(NoiseWriter)
def _write_noise(noise: NoiseWriter, number: int, count: int) -> tuple[Noise, int]:
    bits, used = number & (1 << count) - 1, noise.position & 7
    word = noise.pending | bits << used
    store_word(noise.data, noise.position >> 3, word)
    return NoiseWriter(noise.data, noise.position + count, word >> (used + count & ~7)), bits


@code_noise.register(NoiseReader)
def _read_noise(noise: NoiseReader, number: int, count: int) -> tuple[Noise, int]:
    word = load_word(noise.data, min(noise.position >> 3, len(noise.data) - _WORD_BYTES))
    bits = word >> (noise.position & 7) & (1 << count) - 1
    return NoiseReader(noise.data, noise.position + count), bits
