"""Bit stuffing: a zero bit follows every 0xFF byte, so that a scan holds no marker (T.87, A.1).

It is a pass of its own, which keeps a test for 0xFF out of the loop over pixels.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.loco.golomb import (
    SPARE_BYTES,
    WINDOW_BITS,
    BitCoder,
    BitWriter,
    code_bits,
    window_at,
)
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import store_word, swap_bytes, widen

_WINDOW_BYTES = WINDOW_BITS // 8
_BYTE_ONES = 0x01_01_01_01_01_01_01
_LOW_BITS = 0x7F * _BYTE_ONES


@helper
def _holds_ff(window: int) -> bool:
    """Adding one to a byte's low seven bits reaches its top bit only if they are all set."""
    return (((window & _LOW_BITS) + _BYTE_ONES) & window & ~_LOW_BITS) != 0


@kernel
def _stuff(bits: Array, bit_count: int, scan: Array) -> int:
    position = size = byte = 0
    while position < bit_count or byte == 0xFF:
        window = window_at(bits, position)
        if byte != 0xFF and position + WINDOW_BITS <= bit_count and not _holds_ff(window):
            store_word(scan, size, swap_bytes(window << 8))
            position, size = position + WINDOW_BITS, size + _WINDOW_BYTES
        else:
            taken = 7 if byte == 0xFF else 8
            byte = scan[size] = window >> (WINDOW_BITS - taken)
            position, size = position + taken, size + 1
    return size


@kernel
def _unstuff(scan: Array, writer: BitCoder) -> int:
    size = len(scan) - SPARE_BYTES
    index = byte = 0
    while index < size:
        window = window_at(scan, 8 * index)
        if byte != 0xFF and index + _WINDOW_BYTES <= size and not _holds_ff(window):
            value, count = window, WINDOW_BITS
        else:
            count = 7 if byte == 0xFF else 8
            byte = value = widen(scan[index]) & ((1 << count) - 1)
        writer = code_bits(writer, value, count)[0]
        index += (count + 1) >> 3
    return writer.position


def stuff(writer: BitCoder) -> bytes:
    """The bytes of a scan that holds the writer's bits, and zeros up to the end of a byte."""
    end = -(-writer.position // 8)
    bits = writer.data[: end + SPARE_BYTES]
    bits[end:] = 0
    scan = np.empty(writer.position // 7 + 2 + SPARE_BYTES, np.uint8)
    return scan[: _stuff(bits, writer.position, scan)].tobytes()


def unstuff(scan: bytes) -> tuple[Array, int]:
    """The bits of a scan, followed by spare zeros, and how many there are."""
    bits = np.zeros(len(scan) + SPARE_BYTES, np.uint8)
    padded = np.frombuffer(scan + bytes(SPARE_BYTES), np.uint8)
    return bits, _unstuff(padded, BitWriter(bits, 0, 0))
