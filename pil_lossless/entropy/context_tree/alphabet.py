"""The symbols of a context tree: the numbers that occur, or intervals if there are too many."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.wire import Reader, varint

MAX_SYMBOLS = 512
NUMBER_LIMIT = 1 << 24


class Alphabet(NamedTuple):
    """A symbol stands for `size` numbers from `start` on. Both arrays are int32."""

    starts: Array
    sizes: Array


def symbolise(numbers: Array, intervals: int) -> tuple[Alphabet, Array]:
    """An alphabet, and each number's symbol as int16.

    Each number that occurs gets its own symbol if possible; else they share up to `intervals`.
    """
    counts = np.bincount(numbers.reshape(-1))
    used = np.flatnonzero(counts)
    symbols = np.arange(len(used))
    if len(used) > MAX_SYMBOLS:
        # Equal shares of the counts' roots make intervals narrow where numbers are frequent,
        # without leaving the tails to one wide interval.
        weights = np.sqrt(counts[used]).astype(np.int64)
        middles = np.cumsum(weights) - (weights + 1) // 2
        symbols = np.unique(middles * intervals // weights.sum(), return_inverse=True)[1]
    firsts = np.flatnonzero(np.diff(symbols, prepend=-1))
    starts, lasts = used[firsts], used[np.append(firsts[1:], len(used)) - 1]
    table = np.zeros(len(counts), np.int16)
    table[used] = symbols
    return Alphabet(starts.astype(np.int32), (lasts - starts + 1).astype(np.int32)), table[numbers]


def write_alphabet(alphabet: Alphabet) -> bytes:
    gaps = alphabet.starts - np.append(0, (alphabet.starts + alphabet.sizes)[:-1])
    pieces = [varint(len(gaps))]
    for (gap, size), run in groupby(zip(gaps.tolist(), alphabet.sizes.tolist(), strict=True)):
        repeats = len(list(run))
        pieces.append(varint(4 * gap + 2 * (size > 1) + (repeats > 1)))
        pieces.extend(varint(field) for field in (size, repeats) if field > 1)
    return b"".join(pieces)


def read_alphabet(reader: Reader) -> Alphabet:
    count = reader.ranged("the number of symbols", 1, MAX_SYMBOLS)
    gaps: list[int] = []
    sizes: list[int] = []
    while len(gaps) < count:
        head = reader.ranged("a gap between symbols", 0, 4 * NUMBER_LIMIT)
        size = reader.ranged("a symbol's size", 2, NUMBER_LIMIT) if head & 2 else 1
        repeats = reader.ranged("a run of symbols", 2, count - len(gaps)) if head & 1 else 1
        gaps += [head >> 2] * repeats
        sizes += [size] * repeats
    ends = np.cumsum(np.add(gaps, sizes))
    if ends[-1] > NUMBER_LIMIT:
        raise reader.error(f"its symbols reach {ends[-1]}")
    return Alphabet((ends - sizes).astype(np.int32), np.array(sizes, np.int32))
