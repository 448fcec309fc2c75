"""Plain bits and limited-length Golomb codes, most significant bit first (T.87, A.5.3).

As with the range coder, each call returns the next coder and the value, and a reader ignores the
value passed in. Markers are kept out of the bits afterwards, by `stuffing`.
"""

from typing import NamedTuple, TypeAlias

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import declare_directions
from pil_lossless.jit import Polymorphic, helper
from pil_lossless.jit.bits import bit_length, load_word, store_word, swap_bytes, widen

#: The most bits that one word can take or give at any bit position.
WINDOW_BITS = 56
#: Every buffer has this many bytes beyond its bits, because whole words are loaded and stored.
SPARE_BYTES = 8


class BitWriter(NamedTuple):
    data: Array
    position: int  # in bits
    recent: int  # the last bits written, which include those of the unfinished byte


class BitReader(NamedTuple):
    data: Array
    position: int  # in bits


BitCoder: TypeAlias = BitWriter | BitReader
declare_directions(encoder=BitWriter, decoder=BitReader)


@helper
def window_at(data: Array, position: int) -> int:
    """The WINDOW_BITS bits from a position on. Past the end, they come from the spare bytes."""
    word = swap_bytes(load_word(data, min(position >> 3, len(data) - SPARE_BYTES)))
    return (word >> (8 - (position & 7))) & ((1 << WINDOW_BITS) - 1)


@Polymorphic
def code_bits(coder: BitCoder, value: int, count: int) -> tuple[BitCoder, int]:
    """Codes a value of 0 to WINDOW_BITS bits."""
    raise NotImplementedError


@code_bits.register(BitWriter)
def _write_bits(coder: BitWriter, value: int, count: int) -> tuple[BitWriter, int]:
    recent = coder.recent << count | value
    unwritten = (coder.position & 7) + count
    # Two shifts, because one of 64 bits is undefined.
    store_word(coder.data, coder.position >> 3, swap_bytes(recent << 1 << (63 - unwritten)))
    return BitWriter(coder.data, coder.position + count, recent), value


@code_bits.register(BitReader)
def _read_bits(coder: BitReader, value: int, count: int) -> tuple[BitReader, int]:
    window = window_at(coder.data, coder.position)
    return BitReader(coder.data, coder.position + count), window >> (WINDOW_BITS - count)


@Polymorphic
def code_golomb(
    coder: BitCoder, number: int, order: int, limit: int, depth: int
) -> tuple[BitCoder, int]:
    """Codes a number from 0 to `2**depth`: its high part in unary, then `order` low bits.

    If the high part is `limit - depth - 1` or more, that many zeros escape to `depth` plain bits.
    """
    raise NotImplementedError


@code_golomb.register(BitWriter)
def _write_golomb(
    coder: BitCoder, number: int, order: int, limit: int, depth: int
) -> tuple[BitCoder, int]:
    zeros, tail, tail_bits = number >> order, number & ((1 << order) - 1), widen(order)
    if zeros >= limit - depth - 1:
        zeros, tail, tail_bits = limit - depth - 1, number - 1, depth
    if zeros + tail_bits >= WINDOW_BITS:
        coder, zeros = code_bits(coder, 0, zeros)[0], 0
    return code_bits(coder, 1 << tail_bits | tail, zeros + 1 + tail_bits)[0], number


@code_golomb.register(BitReader)
def _read_golomb(
    coder: BitReader, number: int, order: int, limit: int, depth: int
) -> tuple[BitCoder, int]:
    window = window_at(coder.data, coder.position)
    zeros = WINDOW_BITS - bit_length(window)
    length, escape = zeros + 1 + order, limit - depth - 1
    if zeros < escape and length <= WINDOW_BITS:
        after: BitCoder = BitReader(coder.data, coder.position + length)
        # The window's top bits are the closing one and the tail, worth `2**order + tail`.
        number = (window >> (WINDOW_BITS - length)) + ((zeros - 1) << order)
    else:
        at_tail = BitReader(coder.data, coder.position + min(zeros, escape) + 1)
        after, tail = code_bits(at_tail, number, order if zeros < escape else depth)
        number = (zeros << order | tail) if zeros < escape else tail + 1
    return after, min(number, 1 << depth)  # only damage gives more
