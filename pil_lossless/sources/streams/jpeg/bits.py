"""The bits of a scan, highest first, with zeros stuffed after each byte 0xFF.

Each call takes or gives at most 48 bits, and returns the next state. One type serves both
directions, so that a scheme needs one kernel.
"""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import widen


class Bits(NamedTuple):
    data: Array
    stuffed: int  # the zero bits that start the byte after 0xFF: 8 in JPEG and 1 in JPEG-LS
    position: int = 0  # in bytes
    room: int = 8  # the bits of that byte which are not stuffed
    held: int = 0  # its lowest `filled` bits are not yet written, or not yet taken
    filled: int = 0


@helper
def put(bits: Bits, value: int, length: int) -> Bits:
    """Writes a byte only once a bit follows it. So the last one, however padded, is left out."""
    data, stuffed, position, room, held, filled = bits
    held, filled = held << length | value, filled + length
    while filled > room:
        filled -= room
        byte = held >> filled & ((1 << room) - 1)
        data[position] = byte
        position, room = position + 1, 8 - stuffed * (byte == 0xFF)
    return Bits(data, stuffed, position, room, held, filled)


@helper
def peek(bits: Bits, length: int) -> tuple[Bits, int]:
    """Zeros follow the end of the data."""
    data, stuffed, position, room, held, filled = bits
    while filled < length:
        byte = widen(data[position]) if position < len(data) else 0
        held, filled = held << room | byte & ((1 << room) - 1), filled + room
        position, room = position + 1, 8 - stuffed * (byte == 0xFF)
    value = held >> (filled - length) & ((1 << length) - 1)
    return Bits(data, stuffed, position, room, held, filled), value


@helper
def skip(bits: Bits, length: int) -> Bits:
    """Passes bits that `peek` has shown."""
    return Bits(bits.data, bits.stuffed, bits.position, bits.room, bits.held, bits.filled - length)


@helper
def code_bits(bits: Bits, is_reading: bool, value: int, length: int) -> tuple[Bits, int]:
    if not is_reading:
        return put(bits, value, length), value
    bits, value = peek(bits, length)
    return skip(bits, length), value
