"""Pixels, which have at most eight bytes, handled as int64 words."""

from pil_lossless.jit import helper
from pil_lossless.jit.bits import count_ones

WORD_BYTES = 8
_HASH_FACTOR = 0x1E35A7BD9E3779B1
_EACH_BYTE = 0x0101010101010101


@helper
def low_bytes(count: int) -> int:
    """A mask of 1 to 8 bytes."""
    return (2 << 8 * count - 1) - 1


@helper
def hash_of(word: int, bits: int) -> int:
    return word * _HASH_FACTOR >> 64 - bits & (1 << bits) - 1


@helper
def sum_of_bit_lengths(word: int) -> int:
    """Over the word's bytes. For residuals, it is a rough measure of their cost."""
    word |= word >> 1 & 0x7F * _EACH_BYTE
    word |= word >> 2 & 0x3F * _EACH_BYTE
    word |= word >> 4 & 0x0F * _EACH_BYTE
    return count_ones(word)
