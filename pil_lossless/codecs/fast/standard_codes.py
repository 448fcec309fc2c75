"""The kinds of stream, and the Huffman codes that each may use without storing one.

A short stream cannot pay for a code of its own, in bytes or in time. standard_codes.bin holds the
lengths, which scripts/train_fast_codes.py made. They are part of the format.
"""

import os
from functools import cache

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.huffman import (
    CODE_ROOM,
    LENGTHS,
    LOOK_UP_ROOM,
    SYMBOLS,
    assign_bits,
    extend_look_up,
    fill_look_up,
)
from pil_lossless.jit import kernel

# The kind of the first stream of each group. Those after it have the next numbers.
ENTRY_KIND, BAND_KIND, WEIGHT_KINDS, COMMAND_KINDS, CLASS_KIND, BLOCK_KINDS = 0, 1, 2, 4, 11, 12
RUN_KINDS = 27
KINDS = 31
CODES_PER_KIND = 2
PATH = os.path.join(os.path.dirname(__file__), "standard_codes.bin")


@kernel
def _expand(length_pairs: Array, codes: Array, look_ups: Array) -> None:
    for number in range(len(codes)):
        for symbol in range(SYMBOLS):
            pair = length_pairs[(number * SYMBOLS + symbol) >> 1]
            codes[number, LENGTHS + symbol] = (pair >> (4 * (symbol & 1))) & 15
        assign_bits(codes[number])
        fill_look_up(codes[number], look_ups[number])
        extend_look_up(look_ups[number])


@cache
def standard_tables() -> tuple[Array, Array]:
    """A row for each standard code: the codes, and their look-up tables. Nobody writes to them."""
    codes = np.empty((KINDS * CODES_PER_KIND, CODE_ROOM), np.int64)
    look_ups = np.empty((len(codes), LOOK_UP_ROOM), np.uint32)
    # The loader also reads from a zip file.
    lengths = __spec__.loader.get_data(PATH)  # type: ignore[union-attr]
    _expand(np.frombuffer(lengths, np.uint8), codes, look_ups)
    return codes, look_ups
