"""The adaptive chances that code how a deflate stream departs from what was predicted."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.bit_counters import EVEN_COUNTER, MOST_USES, chance_of, learn
from pil_lossless.entropy.range_coder import Decoder, Encoder, code_bit, code_raw_bits
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import bit_length, widen

# The model has a row for each kind of decision, with a counter for each of its contexts.
# The decisions of these rows are mostly 0.
(TOKEN_DIFFERS, CODE_LENGTH_DIFFERS, RUN_DIFFERS) = range(3)
(IS_LITERAL, LENGTH_CHANGE, DISTANCE_DIFFERS, BLOCK_FLAGS, CODE_LENGTH_FALLS) = range(3, 8)
# In these rows, a context is a group of counters for `code_number`.
(LENGTH, RANK, BLOCK_NUMBERS, HEADER_NUMBERS) = range(8, 12)
_ROWS, _CONTEXTS = 12, 1024

_NUMBER_BITS = 24
_NUMBER_COUNTERS = 2 * _NUMBER_BITS
_UNLIKELY = EVEN_COUNTER // 8  # a chance of 1 in 16


class Coder(NamedTuple):
    """The fields of an Encoder or a Decoder. With one type for both, the model is compiled once."""

    data: Array
    position: int
    point: int  # the one's `low`, or the other's `offset`
    width: int
    is_decoding: bool


def two_way(coder: Encoder | Decoder) -> Coder:
    return Coder(*coder[:4], isinstance(coder, Decoder))


def new_model() -> Array:
    model = np.full((_ROWS, _CONTEXTS), EVEN_COUNTER, np.int32)
    model[:IS_LITERAL] = _UNLIKELY
    return model


@helper
def code_flag_inline(
    coder: Coder, model: Array, row: int, context: int, flag: int
) -> tuple[Coder, int]:
    counter = widen(model[row, context])
    if coder.is_decoding:
        (data, position, point, width), flag = code_bit(Decoder(*coder[:4]), 0, chance_of(counter))
    else:
        (data, position, point, width), flag = code_bit(
            Encoder(*coder[:4]), flag, chance_of(counter)
        )
    model[row, context] = learn(counter, flag, MOST_USES)
    return Coder(data, position, point, width, coder.is_decoding), flag


@subroutine
def code_raw(coder: Coder, value: int, bits: int) -> tuple[Coder, int]:
    if coder.is_decoding:
        (data, position, point, width), value = code_raw_bits(Decoder(*coder[:4]), 0, bits)
    else:
        (data, position, point, width), value = code_raw_bits(Encoder(*coder[:4]), value, bits)
    return Coder(data, position, point, width, coder.is_decoding), value


@subroutine
def code_flag(coder: Coder, model: Array, row: int, context: int, flag: int) -> tuple[Coder, int]:
    """For the decisions that are too rare to be worth a copy of the code."""
    return code_flag_inline(coder, model, row, context, flag)


@subroutine
def code_number(
    coder: Coder, model: Array, row: int, context: int, value: int
) -> tuple[Coder, int]:
    """An Elias gamma code of a number below 2**24 - 1, with learnt chances for its first bits."""
    first, wanted, bits, more = context * _NUMBER_COUNTERS, bit_length(max(value + 1, 1)) - 1, -1, 1
    while more and bits < _NUMBER_BITS - 1:
        bits += 1
        coder, more = code_flag(coder, model, row, first + bits, widen(bits < wanted))
    if not bits:
        return coder, 0
    coder, top = code_flag(
        coder, model, row, first + _NUMBER_BITS + bits, value + 1 >> bits - 1 & 1
    )
    coder, rest = code_raw(coder, value + 1 & (1 << bits - 1) - 1, bits - 1)
    return coder, ((2 | top) << bits - 1 | rest) - 1
