"""The arithmetic coder of every adaptive method (formats/range-coder.md).

A coder is an immutable named tuple, so that its state stays in registers: each call returns the
next one. The `code_*` functions take an Encoder or a Decoder and return the coder and the value,
which lets one function hold a model for both directions. A Decoder ignores the value passed in.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from pil_lossless.aliases import Array, Buffer
from pil_lossless.entropy.direction import declare_directions
from pil_lossless.entropy.direction import is_decoding as is_decoding
from pil_lossless.errors import LpxError
from pil_lossless.jit import Polymorphic, helper
from pil_lossless.jit.bits import choose, divide, load_word, store_word, swap_bytes, widen

PROBABILITY_BITS = 16
CERTAIN = 1 << PROBABILITY_BITS

_WINDOW_BYTES = 7
_WINDOW = 1 << 8 * _WINDOW_BYTES
_STEP_BYTES = 3
_STEP_BITS = 8 * _STEP_BYTES
_MIN_WIDTH = _WINDOW >> _STEP_BITS  # 2**32
_WORD_BYTES = 8


class Encoder(NamedTuple):
    data: Array
    position: int
    low: int  # below 2 * _WINDOW; the top bit is a carry that `data` has yet to get
    width: int


class Decoder(NamedTuple):
    data: Array  # the stream, then zeros
    position: int
    offset: int  # how far the coded number lies above the interval's low end; below `width`
    width: int


Coder: TypeAlias = Encoder | Decoder
declare_directions(encoder=Encoder, decoder=Decoder)


def new_encoder(capacity: int) -> Encoder:
    """An encoder for up to `capacity` bytes. Be generous: untouched memory costs nothing."""
    return Encoder(np.empty(capacity + 2 * _WORD_BYTES, np.uint8), 0, 0, _WINDOW)


def finish(encoder: Coder) -> bytes:
    """The stream, ended by the shortest number that lies in the last interval."""
    data, position, low, width = encoder
    if position > len(data) - _WORD_BYTES:
        raise OverflowError("the arithmetic coder's buffer is too small")
    for tail_bytes in range(_WINDOW_BYTES + 1):
        unit = _WINDOW >> 8 * tail_bytes
        tail = -(-low // unit)
        if tail * unit < low + width:
            break
    carry, tail = divmod(tail, 1 << 8 * tail_bytes)
    if carry:
        _carry(data, position)
    return data[:position].tobytes() + tail.to_bytes(tail_bytes, "big")


def new_decoder(stream: Buffer) -> Decoder:
    data = np.zeros(len(stream) + _WINDOW_BYTES + _WORD_BYTES, np.uint8)
    data[: len(stream)] = np.frombuffer(stream, np.uint8)
    return Decoder(
        data, _WINDOW_BYTES, int.from_bytes(data[:_WINDOW_BYTES].tobytes(), "big"), _WINDOW
    )


def check_not_exhausted(coder: Coder) -> None:
    """Raises if a decoder has read more than its stream can hold."""
    if isinstance(coder, Decoder) and _is_past_end(coder):
        raise LpxError("payload is damaged: its coded data ends early")


def _is_past_end(coder: Coder) -> bool:
    return coder.position > len(coder.data) - _WORD_BYTES


def _carry(data: Array, position: int) -> None:
    while position > 0:
        position -= 1
        data[position] = (data[position] + np.int64(1)) & 0xFF
        if data[position]:
            break


# A decoding loop tests this on every row, so that a few bytes cannot claim minutes of work.
is_exhausted = helper(_is_past_end)
_carry_compiled = helper(_carry)


@Polymorphic
def narrow(coder: Coder, start: int, width: int) -> Coder:
    """Keeps `width` of the interval, from `start` on. The new width must be at least 2**8.

    A symbol with counts `below` and `count` out of `total` (up to 2**24) is coded by
    `unit = divide(coder.width, total)`, then `narrow(coder, unit * below, unit * count)`.
    A decoder first finds it as the symbol whose counts hold `peek(coder, unit, total)`.
    """
    raise NotImplementedError


@narrow.register(Encoder)
def _narrow_encoder(coder: Encoder, start: int, width: int) -> Encoder:
    data, position, low = coder.data, coder.position, coder.low + start
    if width < _MIN_WIDTH:
        inside = min(position, len(data) - _WORD_BYTES)
        if low >= _WINDOW:
            _carry_compiled(data, inside)
        store_word(data, inside, swap_bytes(low << 8))
        position += _STEP_BYTES
        low = (low & (_MIN_WIDTH - 1)) << _STEP_BITS
        width <<= _STEP_BITS
    return Encoder(data, position, low, width)


@narrow.register(Decoder)
def _narrow_decoder(coder: Decoder, start: int, width: int) -> Decoder:
    # The clamp changes only a damaged stream, whose offset can lie beyond the last symbol.
    data, position, offset = coder.data, coder.position, coder.offset - start
    if width < _MIN_WIDTH:
        word = swap_bytes(load_word(data, min(position, len(data) - _WORD_BYTES)))
        fresh = (word >> (64 - _STEP_BITS)) & ((1 << _STEP_BITS) - 1)
        offset = min(offset, width - 1) << _STEP_BITS | fresh
        position += _STEP_BYTES
        width <<= _STEP_BITS
    return Decoder(data, position, offset, width)


@helper
def offset_of(coder: Coder) -> int:
    """A Decoder's offset. It goes by position, so that it also compiles for an Encoder."""
    return coder[2]


@helper
def peek(coder: Coder, unit: int, total: int) -> int:
    """For a Decoder, the count in 0 to `total - 1` that the next symbol covers. See `narrow`."""
    return min(divide(offset_of(coder), unit), total - 1)


@helper
def code_bit(coder: Coder, bit: int, chance_of_one: int) -> tuple[Coder, int]:
    """Codes a 0 or a 1. `chance_of_one` lies in 1 to CERTAIN - 1."""
    split = (coder.width >> PROBABILITY_BITS) * widen(chance_of_one)
    is_one = offset_of(coder) < split if is_decoding(coder) else bit != 0
    start, width = choose(is_one, 0, split), choose(is_one, split, coder.width - split)
    return narrow(coder, start, width), choose(is_one, 1, 0)


@helper
def code_raw_bits(coder: Coder, value: int, count: int) -> tuple[Coder, int]:
    """Codes a value of 0 to 24 bits, all values being equally likely."""
    unit = coder.width >> count
    coded = peek(coder, unit, 1 << count) if is_decoding(coder) else widen(value)
    return narrow(coder, unit * coded, unit), coded
