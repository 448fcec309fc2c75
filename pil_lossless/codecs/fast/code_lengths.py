"""The encoder's side of a Huffman code: counting bytes, and finding the lengths that suit them."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.huffman import LENGTHS, LONGEST, SYMBOLS
from pil_lossless.entropy.huffman_lengths import find_lengths
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import widen
from pil_lossless.jit.simd import convert, load, maximum, reinterpret, splat, store, total

#: The int32 items of an array of counts. Those after the first SYMBOLS are for working in.
COUNTS_ROOM = 6 * SYMBOLS
_TALLIES = 4
_PIECE, _FEWEST_PIECES, _SAMPLED_SHARE = 128, 64, 16
_LANES = 8
# The parts of the working space.
_KEYS, _SORTED, _WEIGHTS, _FOUND = SYMBOLS, 2 * SYMBOLS, 3 * SYMBOLS, 4 * SYMBOLS
_KEY_COUNT_BITS = 22


@subroutine
def count_bytes(data: Array, counts: Array) -> int:
    """Counts all bytes, or pieces from all over a long stream, and returns how many.

    There are several tallies, so that equal bytes do not wait for each other's increments.
    """
    is_short = len(data) < _TALLIES * SYMBOLS
    counts[: SYMBOLS if is_short else _TALLIES * SYMBOLS] = 0
    pieces = 0 if is_short else len(data) // _PIECE
    wanted = max(_FEWEST_PIECES, pieces // _SAMPLED_SHARE)
    step = pieces // wanted if pieces >= 2 * wanted else 1
    for piece in range(0, pieces, step):
        for start in range(piece * _PIECE, (piece + 1) * _PIECE, 2 * _TALLIES):
            for index in range(2 * _TALLIES):
                counts[index % _TALLIES * SYMBOLS + widen(data[start + index])] += 1
    for index in range(pieces * _PIECE, len(data)):
        counts[data[index]] += 1
    for symbol in range(0, 0 if is_short else SYMBOLS, _LANES):
        merged = load(counts, symbol, _LANES)
        for tally in range(1, _TALLIES):
            merged += load(counts, tally * SYMBOLS + symbol, _LANES)
        store(counts, symbol, merged)
    return len(data) - (pieces - (pieces + step - 1) // step) * _PIECE


@helper
def entropy(counts: Array, start: int, size: int) -> float:
    """The bits of `size` bytes with the counts that begin at `start`, to 0.01 bit a byte."""
    bits = splat(0, np.float32, _LANES)
    share_of_one = 1 / max(size, 1)
    for symbol in range(start, start + SYMBOLS, _LANES):
        count = convert(load(counts, symbol, _LANES), np.float32)
        # A float's exponent and mantissa give a piecewise linear log2, which a parabola corrects.
        pattern = reinterpret(maximum(count, 1) * share_of_one, np.int32)
        fraction = convert(pattern & ((1 << 23) - 1), np.float32) * 2.0**-23
        logarithm = convert((pattern >> 23) - 127, np.float32) + fraction
        bits -= count * (logarithm + 0.346 * fraction * (1 - fraction))
    return total(bits)


@helper
def _sort_symbols(counts: Array, shift: int) -> int:
    """Lists `count << 8 | symbol` of those that occur, rarest first. Returns how many do.

    Each key's place is the number of smaller ones, which vectors count without a branch.
    """
    used = 0
    for symbol in range(SYMBOLS):
        counts[_KEYS + used] = (counts[symbol] >> shift) << 8 | symbol
        used += counts[symbol] > 0
    store(counts, _KEYS + used, splat(2**31 - 1, np.int32, _LANES))
    for index in range(used):
        key, smaller = counts[_KEYS + index], splat(0, np.int32, _LANES)
        for others in range(0, used, _LANES):
            smaller += convert(load(counts, _KEYS + others, _LANES) < key, np.int32)
        counts[_WEIGHTS + total(smaller)] = key
    for index in range(used):
        counts[_SORTED + index] = counts[_WEIGHTS + index]
    return used


@subroutine
def fit_lengths(counts: Array, size: int, may_escape: bool, code: Array) -> None:
    """Sets a code's lengths from the counts of `size` bytes, of at least two values."""
    absent = 0
    while absent < SYMBOLS and counts[absent]:
        absent += 1
    has_escape = may_escape and absent < SYMBOLS
    if has_escape:
        counts[absent] = 1  # it holds the escape's place
    shift = 0
    while (size >> shift) >= (1 << _KEY_COUNT_BITS):
        shift += 1
    used = _sort_symbols(counts, shift)
    for leaf in range(used):
        counts[_KEYS + leaf] = counts[_SORTED + leaf] >> 8
    rising = counts[_KEYS : _KEYS + used]
    # A symbol with a lower count than this would get too long a code.
    least_count = (size >> (shift + LONGEST)) + 1
    find_lengths(rising, least_count, LONGEST, counts[_WEIGHTS:], counts[_FOUND:])
    code[LENGTHS:] = 0
    for leaf in range(used):
        code[LENGTHS + (counts[_SORTED + leaf] & 0xFF)] = counts[_FOUND + leaf]
    if has_escape:
        counts[absent] = code[LENGTHS + absent] = 0
