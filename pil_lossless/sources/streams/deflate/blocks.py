"""A stretch of a deflate stream (RFC 1951) as arrays: its content, tokens and blocks."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import bit_length

HISTORY_BYTES = 1 << 15
SHORTEST_MATCH, LONGEST_MATCH = 3, 258
LONGEST_STORED = 65535
#: Deflate has two codes for the longest match. This stands for the one that few encoders use.
LONGEST_MATCH_AGAIN = LONGEST_MATCH + 1
MOST_BLOCKS = 1024  # in a window
#: Kernels compare this many bytes at once, so they may read as many beyond the content.
VECTOR_BYTES = SLACK_BYTES = 32

# The kinds of block. A CONTINUED one is the rest of the last window's last block.
STORED, FIXED, DYNAMIC, CONTINUED = range(4)
# The columns of `blocks`. COUNT is of tokens, or of stored bytes. PADDING is the value of the bits
# before a stored block's length.
KIND, IS_FINAL, COUNT, PADDING = range(4)

END_OF_BLOCK = 256
FIRST_LENGTH_SYMBOL = 257
#: The code lengths of literals and lengths, and after them those of distances, share one array.
LITERAL_SYMBOLS, DISTANCE_SYMBOLS = 288, 32
SYMBOLS = LITERAL_SYMBOLS + DISTANCE_SYMBOLS
LONGEST_CODE = 15

# A dynamic block lists its code lengths in a code of its own, the precode.
PRECODE_SYMBOLS, LONGEST_PRECODE = 19, 7
PRECODE_ORDER = np.array([16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15])
REPEAT, FEW_ZEROS, MANY_ZEROS = 16, 17, 18
#: For those three symbols: the shortest run, and the extra bits that add to it.
SHORTEST_RUN, RUN_BITS = np.array([3, 3, 11]), np.array([2, 3, 7])

# Where the parts of a dynamic block's header lie in its row of `headers`. The first three say how
# many lengths of each code it lists. LISTED has the precode's symbols: that of a run lies at the
# run's first place in the list, with the run's length above its low byte.
LITERAL_COUNT, DISTANCE_COUNT, PRECODE_COUNT = range(3)
PRECODE = 3
LENGTHS = PRECODE + PRECODE_SYMBOLS
LISTED = LENGTHS + SYMBOLS
HEADER_SIZE = LISTED + SYMBOLS

FIXED_LENGTHS = np.repeat(np.array([8, 9, 7, 8, 5], np.int32), [144, 112, 24, 8, 32])


class Stretch(NamedTuple):
    content: Array  # the last bytes before the window, then the window's own
    tokens: Array  # 0 for a literal; see `match_token`
    blocks: Array
    headers: Array


class Parsed(NamedTuple):
    """A stretch as the parser has filled it."""

    stretch: Stretch
    start: int  # of the window's content
    end: int
    tokens: int
    blocks: int
    is_open: bool  # the last block goes on in the next window
    padding: int | None  # if the final block has ended, the value of its last byte's other bits


def history_at(stretch: Stretch, end: int) -> bytes:
    return stretch.content[max(end - HISTORY_BYTES, 0) : end].tobytes()


def new_stretch(history: bytes, length: int) -> Stretch:
    """With room for `length` bytes after the history. Untouched memory costs nothing."""
    content = np.empty(len(history) + length + SLACK_BYTES, np.uint8)
    content[: len(history)] = np.frombuffer(history, np.uint8)
    return Stretch(
        content,
        np.empty(length + 1, np.int32),
        np.zeros((MOST_BLOCKS, PADDING + 1), np.int32),
        np.empty((MOST_BLOCKS, HEADER_SIZE), np.int32),
    )


@helper
def match_token(length: int, distance: int) -> int:
    return length << 16 | distance


@helper
def length_of(token: int) -> int:
    return token >> 16


@helper
def distance_of(token: int) -> int:
    return token & 0xFFFF


@helper
def bytes_of(token: int) -> int:
    """How much content it stands for."""
    return min(max(length_of(token), 1), LONGEST_MATCH)


@helper
def length_symbol(length: int) -> tuple[int, int, int]:
    """The symbol, the number of its extra bits, and their value."""
    if length == LONGEST_MATCH:
        return FIRST_LENGTH_SYMBOL + 28, 0, 0
    value = min(length, LONGEST_MATCH) - SHORTEST_MATCH
    bits = max(bit_length(value) - 3, 0)
    return FIRST_LENGTH_SYMBOL + 4 * bits + (value >> bits), bits, value & (1 << bits) - 1


@helper
def distance_symbol(distance: int) -> tuple[int, int, int]:
    """As `length_symbol`, counted from the first symbol of the distances."""
    bits = max(bit_length(distance - 1) - 2, 0)
    return 2 * bits + (distance - 1 >> bits), bits, distance - 1 & (1 << bits) - 1


@helper
def listed_place(header: Array, index: int) -> int:
    """Where the code length that the header lists at `index` lies among all the symbols."""
    literals = header[LITERAL_COUNT]
    return index if index < literals else index - literals + LITERAL_SYMBOLS


@subroutine
def assign_codes(lengths: Array, codes: Array, next_codes: Array) -> None:
    """The canonical codes, with their bits reversed, since deflate packs from the low end."""
    next_codes[:] = 0
    for length in lengths:
        next_codes[length] += 1
    code = 0
    for length in range(1, LONGEST_CODE + 1):
        code, next_codes[length] = code + next_codes[length] << 1, code
    for symbol, length in enumerate(lengths):
        code, mirrored = next_codes[length], 0
        next_codes[length] += 1
        for bit in range(length):
            mirrored = mirrored << 1 | code >> bit & 1
        codes[symbol] = mirrored
