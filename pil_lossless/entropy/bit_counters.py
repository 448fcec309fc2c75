"""Adaptive chances of single bits, each in an int32 (formats/bilevel-model.md#counters)."""

import numpy as np

from pil_lossless.entropy.range_coder import PROBABILITY_BITS
from pil_lossless.jit import helper

# A counter is a chance of 1, in 21 bits, above a count of uses.
_COUNT_BITS = 10
MOST_USES = (1 << _COUNT_BITS) - 1
_CHANCE_BITS = 21
EVEN_COUNTER = 1 << _CHANCE_BITS - 1 + _COUNT_BITS
_RATE_BITS = 16
_RATES = ((2 << _RATE_BITS) // (2 * np.arange(1 << _COUNT_BITS) + 3)).astype(np.int32)


@helper
def chance_of(counter: int) -> int:
    return max(counter >> _COUNT_BITS + _CHANCE_BITS - PROBABILITY_BITS, 1)


@helper
def counter_of(chance: int) -> int:
    """The reverse of `chance_of`: a counter with no uses."""
    return chance << _COUNT_BITS + _CHANCE_BITS - PROBABILITY_BITS


@helper
def learn(counter: int, bit: int, limit: int) -> int:
    """Moves a counter towards a bit by 1 / (uses + 1.5), and counts its uses up to `limit`."""
    uses, chance = counter & MOST_USES, counter >> _COUNT_BITS
    chance += ((bit << _CHANCE_BITS) - bit - chance) * _RATES[uses] >> _RATE_BITS
    return chance << _COUNT_BITS | min(uses + 1, limit)
