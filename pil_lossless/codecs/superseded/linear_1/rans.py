"""rANS with two states that take turns, so that the work on successive symbols overlaps.

A step is a token, whose frequency is out of TOTAL, and then up to 16 raw bits.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.errors import LpxError
from pil_lossless.jit import helper
from pil_lossless.jit.bits import choose, widen
from pil_lossless.wire import Reader

TOTAL_BITS = 15
TOTAL = 1 << TOTAL_BITS
MOST_RAW_BITS = 16

_WORD_BITS = 32
_LEAST_STATE = 1 << 31
_STATE_BITS = 63


class Decoder(NamedTuple):
    words: Array  # the stream, then one spare word
    position: int
    state: int
    waiting_state: int


def new_decoder(reader: Reader) -> Decoder:
    states = [int.from_bytes(reader.take(8), "little") for _ in range(2)]
    if reader.remaining % 4 or not all(_LEAST_STATE <= s < (1 << _STATE_BITS) for s in states):
        raise reader.error("its coded data is malformed")
    words = np.frombuffer(reader.rest() + bytes(4), "<u4").astype(np.uint32)
    return Decoder(words, 0, *states)


def check_finished(decoder: Decoder) -> None:
    """A sound stream ends with every word read, in the states that the encoder began with."""
    if decoder[1:] != (len(decoder[0]) - 1, _LEAST_STATE, _LEAST_STATE):
        raise LpxError("payload is damaged: its coded data does not end with the tile")


@helper
def read_step(coder: Decoder, start: int, frequency: int, raw_bits: int) -> tuple[Decoder, int]:
    """Returns the raw bits' value. The token is the one whose range holds `state % TOTAL`."""
    words, position, state, waiting_state = coder
    state = frequency * (state >> TOTAL_BITS) + (state & (TOTAL - 1)) - start
    value = state & ((1 << raw_bits) - 1)
    state >>= raw_bits
    is_low = state < _LEAST_STATE
    word = widen(words[min(position, len(words) - 1)])
    state = choose(is_low, state << _WORD_BITS | word, state)
    return Decoder(words, position + is_low, waiting_state, state), value
