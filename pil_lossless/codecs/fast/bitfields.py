"""Numbers at any bit position of a uint8 array, least significant bit first.

Whole words are loaded and stored, so the array needs eight bytes after its last bit.
"""

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import load_word, store_word, widen


@helper
def started_byte(data: Array, position: int) -> int:
    """The bits before the position, in its byte."""
    return widen(data[position >> 3]) & ((1 << (position & 7)) - 1)


@helper
def put(data: Array, position: int, value: int, bits: int) -> int:
    """Writes up to 56 bits, clears some after them, and returns the next position."""
    store_word(data, position >> 3, started_byte(data, position) | value << (position & 7))
    return position + bits


@helper
def fill_in(data: Array, position: int, value: int) -> None:
    """Writes a number where zeros were left for it."""
    store_word(data, position >> 3, load_word(data, position >> 3) | value << (position & 7))


@helper
def peek(data: Array, position: int) -> int:
    """A word whose low 56 bits are those from here on. Past the end, they are arbitrary."""
    return load_word(data, min(position >> 3, len(data) - 8)) >> (position & 7)


@helper
def get(data: Array, position: int, bits: int) -> tuple[int, int]:
    """The value and the next position."""
    return peek(data, position) & ((1 << bits) - 1), position + bits
