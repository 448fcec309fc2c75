"""Remembers which colours have occurred, to sharpen the third plane's distribution.

An image that was converted from another colour space uses only a lattice of colours, so two
channels leave few choices for the third.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import load_word, widen

#: The plane that may use the colours seen.
PLANE = 2
#: A pattern has a bit for each of the numbers 0 to 6: whether it would give a colour seen before.
PATTERN_BITS = 7
PATTERNS = 1 << PATTERN_BITS

_REACH = PATTERN_BITS // 2

# From the bits in order of value to the bits in order of number, for each direction.
_PLACES = _REACH + np.outer([1, -1], [0, 1, -1, 2, -2, 3, -3])
_BITS = (np.arange(PATTERNS)[:, None] >> _PLACES[:, None]) & 1
_PATTERN_OF = (_BITS << np.arange(PATTERN_BITS)).sum(axis=2).astype(np.uint8).ravel()


def new_memory(is_used: bool) -> Array:
    """A bit for each 24-bit colour, and room to read a word at either end."""
    return np.zeros((1 << 21) + 16 if is_used else 0, np.uint8)


@helper
def recall(memory: Array, colour: int, is_down: int) -> int:
    """The pattern around a guessed colour."""
    bits = (load_word(memory, colour >> 3) >> (colour & 7)) & (PATTERNS - 1)
    return widen(_PATTERN_OF[is_down * PATTERNS + bits])


@helper
def remember(memory: Array, colour: int) -> None:
    memory[(colour + _REACH) >> 3] |= 1 << ((colour + _REACH) & 7)
