"""A cheap flag for a pixel that is all but certain: 0 if it is as expected, 1 for a surprise."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import CERTAIN, Coder, code_bit
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length

_CONTEXTS = 64
_CHANCE_BITS = 30
_USE_BITS = 16
_FIRST_CHANCE = (1 << _CHANCE_BITS) // 16
_FIRST_USES, _MOST_USES = 4, 2047


def new_surprises() -> Array:
    """For each context, the chance of a surprise, and in the low bits how often it was used."""
    return np.full(_CONTEXTS, _FIRST_CHANCE << _USE_BITS | _FIRST_USES, np.int64)


@helper
def code_surprise(
    coder: Coder, surprises: Array, context: int, is_surprise: int
) -> tuple[Coder, int]:
    chance, uses = surprises[context] >> _USE_BITS, surprises[context] & (1 << _USE_BITS) - 1
    coder, bit = code_bit(coder, is_surprise, min(max(chance >> 14, 1), CERTAIN - 1))
    chance += ((bit << _CHANCE_BITS) - chance) >> bit_length(uses)
    surprises[context] = chance << _USE_BITS | min(uses + 1, _MOST_USES)
    return coder, bit
