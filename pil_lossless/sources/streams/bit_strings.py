"""Codes at any bit of an array, and the bytes of windows that end within a byte."""

import numpy as np

from pil_lossless.aliases import Array, Buffer
from pil_lossless.jit import helper
from pil_lossless.jit.bits import load_word, store_word, swap_bytes

_WORD_BYTES = 8


def zero_bits(byte_count: int) -> Array:
    """With a word to spare, since a whole one is read and written at a time."""
    return np.zeros(byte_count + _WORD_BYTES, np.uint8)


def bits_of(data: Buffer) -> Array:
    bits = zero_bits(len(data))
    bits[: len(data)] = np.frombuffer(data, np.uint8)
    return bits


@helper
def bit_count(bits: Array) -> int:
    return 8 * (len(bits) - _WORD_BYTES)


@helper
def get_bits(bits: Array, at: int, count: int, is_low_first: bool) -> int:
    """Reads 1 to 56 bits from bit `at` on. Those beyond the end are zeros."""
    word = load_word(bits, min(at, bit_count(bits)) >> 3)
    word = word >> (at & 7) if is_low_first else swap_bytes(word) >> 64 - count - (at & 7)
    return word & (1 << count) - 1


@helper
def put_bits(bits: Array, at: int, code: int, count: int, is_low_first: bool) -> int:
    """Gives the next position. Bits beyond the end are lost, so the caller must check the last."""
    word = code << (at & 7) if is_low_first else swap_bytes(code << 64 - count - (at & 7))
    byte = min(at, bit_count(bits)) >> 3
    store_word(bits, byte, load_word(bits, byte) | word)
    return at + count


def padding_of(data: Buffer, end: int, is_low_first: bool = False) -> int:
    """The value of the bits from `end` to the end of their byte."""
    if not end % 8:
        return 0
    return data[end // 8] >> end % 8 if is_low_first else data[end // 8] & 255 >> end % 8


class BitOutput:
    """Carries a window's last, unfinished byte over to the next window."""

    def __init__(self) -> None:
        self.at = self._unfinished = 0

    def start(self, byte_count: int) -> Array:
        """Room for a window, whose first code goes to the bit `at`."""
        bits = zero_bits(byte_count + 1)
        bits[0] = self._unfinished
        return bits

    def finish(
        self, bits: Array, end: int, padding: int | None, is_low_first: bool = False
    ) -> bytes:
        """The window's whole bytes. Only the stream's last window has a padding."""
        if padding is not None and end % 8:
            padding &= 255 >> end % 8
            bits[end // 8] |= padding << end % 8 if is_low_first else padding
            end += -end % 8
        self.at, self._unfinished = end % 8, bits[end // 8]
        return bits[: end // 8].tobytes()
