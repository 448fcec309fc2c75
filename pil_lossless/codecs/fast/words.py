"""Pixels, which have at most eight bytes, handled as int64 words; and varints in kernels."""

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import count_ones, widen

WORD_BYTES = 8
LONGEST_VARINT = 4  # bytes
_HASH_FACTOR = 0x1E35A7BD9E3779B1
_EACH_BYTE = 0x0101010101010101


@helper
def low_bytes(count: int) -> int:
    """A mask of 1 to 8 bytes."""
    return (2 << (8 * count - 1)) - 1


@helper
def hash_of(word: int, bits: int) -> int:
    return ((word * _HASH_FACTOR) >> (64 - bits)) & ((1 << bits) - 1)


@helper
def sum_of_bit_lengths(word: int) -> int:
    """Over the word's bytes. For residuals, it is a rough measure of their cost."""
    # In each byte, all bits below the highest one are set, and then counted.
    word |= (word >> 1) & (0x7F * _EACH_BYTE)
    word |= (word >> 2) & (0x3F * _EACH_BYTE)
    word |= (word >> 4) & (0x0F * _EACH_BYTE)
    return count_ones(word)


@helper
def read_varint(data: Array, position: int) -> tuple[int, int]:
    """The value and the next position. A bad varint gives more than any tile's pixels."""
    value = shift = 0
    while position < len(data) and shift < 7 * LONGEST_VARINT:
        byte = widen(data[position])
        value |= (byte & 0x7F) << shift
        position += 1
        shift += 7
        if byte < 0x80:
            return value, position
    return 1 << (7 * LONGEST_VARINT), position


@helper
def append_varint(data: Array, position: int, value: int) -> int:
    """Returns the next position."""
    while value > 0x7F:
        data[position] = value | 0x80
        position += 1
        value >>= 7
    data[position] = value
    return position + 1
