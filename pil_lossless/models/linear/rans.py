"""rANS with two states that take turns, so that the work on successive symbols overlaps.

A step is a share of TOTAL, then up to 16 raw bits. rANS decodes in the reverse order of encoding,
so an Encoder only lists its steps, and `finish` codes them from the last to the first.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.errors import LpxError
from pil_lossless.jit import Polymorphic, kernel
from pil_lossless.jit.bits import choose, widen
from pil_lossless.wire import Reader

TOTAL_BITS = 15
TOTAL = 1 << TOTAL_BITS
MOST_RAW_BITS = 16

_WORD_BITS = 32
_LEAST_STATE = 1 << 31
_STATE_BITS = 63
_STATE_WORDS = 4  # for both states


class Encoder(NamedTuple):
    steps: Array  # 16 bits each for the start, the share, the raw bits and their value
    position: int
    state: int  # unused, but numba types the decoding branches too


class Decoder(NamedTuple):
    words: Array  # the stream, then one spare word
    position: int
    state: int
    waiting_state: int


Coder: TypeAlias = Encoder | Decoder


def new_encoder(steps: int) -> Encoder:
    return Encoder(np.empty(steps, np.int64), 0, 0)


def finish(encoder: Coder) -> bytes:
    steps = encoder[0][: encoder.position]
    words = np.empty(len(steps) + _STATE_WORDS, np.uint32)
    return words[_encode_backwards(steps, words) :].astype("<u4").tobytes()


def new_decoder(reader: Reader) -> Decoder:
    states = [int.from_bytes(reader.take(8), "little") for _ in range(2)]
    if reader.remaining % 4 or not all(_LEAST_STATE <= s < 1 << _STATE_BITS for s in states):
        raise reader.error("its coded data is malformed")
    words = np.frombuffer(reader.rest() + bytes(4), "<u4").astype(np.uint32)
    return Decoder(words, 0, *states)


def check_finished(decoder: Coder) -> None:
    """A sound stream ends with every word read, in the states that the encoder began with."""
    if decoder[1:] != (len(decoder[0]) - 1, _LEAST_STATE, _LEAST_STATE):
        raise LpxError("payload is damaged: its coded data does not end with the tile")


@Polymorphic
def is_decoding(coder: Coder) -> bool:
    """A constant, so the other direction's branch costs nothing at run time."""
    raise NotImplementedError


@is_decoding.register(Encoder)
def _encoder_is_not_decoding(coder: Encoder) -> bool:
    return False


@is_decoding.register(Decoder)
def _decoder_is_decoding(coder: Decoder) -> bool:
    return True


@Polymorphic
def code_step(coder: Coder, start: int, share: int, raw_bits: int, raw: int) -> tuple[Coder, int]:
    """Returns the raw bits' value. A Decoder's share is the one that holds `state % TOTAL`."""
    raise NotImplementedError


@code_step.register(Encoder)
def _list_step(
    coder: Encoder, start: int, share: int, raw_bits: int, raw: int
) -> tuple[Coder, int]:
    steps, position, _ = coder
    steps[position] = start | share << 16 | raw_bits << 32 | raw << 48
    return Encoder(steps, position + 1, 0), raw


@code_step.register(Decoder)
def _read_step(
    coder: Decoder, start: int, share: int, raw_bits: int, raw: int
) -> tuple[Coder, int]:
    words, position, state, waiting_state = coder
    state = share * (state >> TOTAL_BITS) + (state & TOTAL - 1) - start
    value = state & (1 << raw_bits) - 1
    state >>= raw_bits
    is_low = state < _LEAST_STATE
    word = widen(words[min(position, len(words) - 1)])
    state = choose(is_low, state << _WORD_BITS | word, state)
    return Decoder(words, position + is_low, waiting_state, state), value


@kernel
def _encode_backwards(steps: Array, words: Array) -> int:
    """Fills `words` from its end, and returns where the stream starts."""
    position = len(words)
    state = waiting_state = _LEAST_STATE
    # Steps are loaded two turns early, so that they need not wait for a store's address.
    ahead, further = steps[len(steps) - 1], steps[max(len(steps) - 2, 0)]
    for index in range(len(steps) - 1, -1, -1):
        step, ahead, further = ahead, further, steps[max(index - 2, 0)]
        start, share = step & 0xFFFF, step >> 16 & 0xFFFF
        raw_bits, raw = step >> 32 & 0xFFFF, step >> 48 & 0xFFFF
        is_full = state >> (_STATE_BITS - TOTAL_BITS - raw_bits) >= share
        words[position - 1] = state
        position -= is_full
        state = choose(is_full, state >> _WORD_BITS, state) << raw_bits | raw
        # Quicker than dividing integers. The quotient has 48 bits, so this is exact or one short.
        quotient = int(state * ((1 - 2.0**-50) / share))
        remainder = state - quotient * share
        carry = choose(remainder >= share, TOTAL - share, 0)
        coded = (quotient << TOTAL_BITS) + start + remainder + carry
        state, waiting_state = waiting_state, coded
    for last in (state, waiting_state):
        position -= 2
        words[position] = last
        words[position + 1] = last >> _WORD_BITS
    return position
