"""The code words of ITU-T T.4, and the changing elements by which it describes a row."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import bit_length, widen
from pil_lossless.sources.streams.bit_strings import bit_count, get_bits

#: TIFF's compressions: rows that start on a byte, T.4 in one and two dimensions, and T.6.
BYTE_ALIGNED, GROUP_3, GROUP_3_2D, GROUP_4 = range(4)
#: Below these come the vertical modes, from three to the left to three to the right.
VERTICAL, PASS, HORIZONTAL = 3, 7, 8
EOL_BITS, MOST_FILL, MOST_WIDTH = 12, 1 << 14, 1 << 22
#: Runs from here on start with make-up codes, which count in this unit.
MAKE_UP, MOST_MAKE_UPS = 64, 40

# The runs of 0 to 63 pixels, and then of 64, 128 and so on. The two colours end alike.
_WHITE = """
00110101 000111 0111 1000 1011 1100 1110 1111 10011 10100 00111 01000 001000 000011 110100
110101 101010 101011 0100111 0001100 0001000 0010111 0000011 0000100 0101000 0101011 0010011
0100100 0011000 00000010 00000011 00011010 00011011 00010010 00010011 00010100 00010101 00010110
00010111 00101000 00101001 00101010 00101011 00101100 00101101 00000100 00000101 00001010
00001011 01010010 01010011 01010100 01010101 00100100 00100101 01011000 01011001 01011010
01011011 01001010 01001011 00110010 00110011 00110100 11011 10010 010111 0110111 00110110
00110111 01100100 01100101 01101000 01100111 011001100 011001101 011010010 011010011 011010100
011010101 011010110 011010111 011011000 011011001 011011010 011011011 010011000 010011001
010011010 011000 010011011
"""
_BLACK = """
0000110111 010 11 10 011 0011 0010 00011 000101 000100 0000100 0000101 0000111 00000100 00000111
000011000 0000010111 0000011000 0000001000 00001100111 00001101000 00001101100 00000110111
00000101000 00000010111 00000011000 000011001010 000011001011 000011001100 000011001101
000001101000 000001101001 000001101010 000001101011 000011010010 000011010011 000011010100
000011010101 000011010110 000011010111 000001101100 000001101101 000011011010 000011011011
000001010100 000001010101 000001010110 000001010111 000001100100 000001100101 000001010010
000001010011 000000100100 000000110111 000000111000 000000100111 000000101000 000001011000
000001011001 000000101011 000000101100 000001011010 000001100110 000001100111 0000001111
000011001000 000011001001 000001011011 000000110011 000000110100 000000110101 0000001101100
0000001101101 0000001001010 0000001001011 0000001001100 0000001001101 0000001110010
0000001110011 0000001110100 0000001110101 0000001110110 0000001110111 0000001010010
0000001010011 0000001010100 0000001010101 0000001011010 0000001011011 0000001100100
0000001100101
"""
_BOTH = """
00000001000 00000001100 00000001101 000000010010 000000010011 000000010100 000000010101
000000010110 000000010111 000000011100 000000011101 000000011110 000000011111
"""
_MODES = "0000010 000010 010 1 011 000011 0000011 0001 001"
#: The alphabets are the runs of the colours 0 and 1, and the modes.
MODES = 2
_LONGEST_WORD, _LENGTH_BITS = 13, 4


def _tables() -> tuple[Array, Array]:
    """Each symbol's word, and the symbol that any bits start with. Both lie above the length."""
    words = np.zeros((3, MAKE_UP + MOST_MAKE_UPS), np.int16)
    symbols = np.full((3, 1 << _LONGEST_WORD), -1, np.int16)
    for alphabet, text in enumerate((_WHITE + _BOTH, _BLACK + _BOTH, _MODES)):
        for symbol, word in enumerate(text.split()):
            words[alphabet, symbol] = int(word, 2) << _LENGTH_BITS | len(word)
            rows = symbols[alphabet].reshape(1 << len(word), -1)
            rows[int(word, 2)] = symbol << _LENGTH_BITS | len(word)
    return words, symbols


_WORDS, _SYMBOLS = _tables()


@helper
def word_of(alphabet: int, symbol: int) -> tuple[int, int]:
    """The code word and its length."""
    entry = widen(_WORDS[alphabet, symbol])
    return entry >> _LENGTH_BITS, entry & (1 << _LENGTH_BITS) - 1


@helper
def get_symbol(bits: Array, at: int, alphabet: int) -> tuple[int, int]:
    """The next position, and the symbol, or -1 if there is none."""
    entry = widen(_SYMBOLS[alphabet, get_bits(bits, at, _LONGEST_WORD, False)])
    return at + (entry & (1 << _LENGTH_BITS) - 1), entry >> _LENGTH_BITS


@subroutine
def fill_before_eol(bits: Array, at: int) -> int:
    """The number of zeros before the EOL that comes next; negative if none does."""
    for start in range(at, min(at + MOST_FILL, bit_count(bits)), 32):
        word = get_bits(bits, start, 32, False)
        if word:
            return start - at + 33 - bit_length(word) - EOL_BITS
    return -1


def white_rows(width: int) -> Array:
    """Room for the changing elements of a row and of the one above, which take turns."""
    return np.full((2, width + 4), width, np.int32)


@helper
def end_row(changes: Array, count: int, width: int) -> None:
    """Elements at the row's end stand for those that are missing."""
    changes[count : count + 3] = width


@helper
def b1_and_b2(above: Array, index: int, a0: int, colour: int) -> tuple[int, int, int]:
    """Gives the index in `above` from which to search next time, and T.4's elements b1 and b2."""
    while above[index] <= a0:
        index += 1
    first = index + ((index ^ colour) & 1)
    return index, widen(above[first]), widen(above[first + 1])
