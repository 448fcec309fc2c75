"""Decodes yes-or-no decisions, most by adding up the log-odds that four contexts have learnt."""

from itertools import accumulate, repeat

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import CERTAIN, Coder, code_bit
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, widen

_LEVELS = 1024
_LEVEL_BITS = 15
# A weight's low four bits count its uses, and its rate falls with them.
_USES = 15
_RATES = np.array([39322 // (8 + uses) for uses in range(_USES)] + [369])


def _chances() -> Array:
    """The logistic curve: the odds grow by 97 / 95 a level. Integers, so the same everywhere."""
    odds = accumulate(
        repeat(0, _LEVELS // 2 - 1), lambda last, _: last * 97 // 95, initial=96 << 24
    )
    upper = [CERTAIN * value // (value + (95 << 24)) for value in odds]
    return np.array([CERTAIN - chance for chance in reversed(upper)] + upper, np.uint16)


_CHANCES = _chances()

Slots = tuple[int, int, int, int]

_SURPRISE_CONTEXTS = 64
_CHANCE_BITS, _USE_BITS = 30, 16
_MOST_SURPRISE_USES = 2047


def new_surprises() -> Array:
    """For each context, the chance of a surprise, and in the low bits how often it was used."""
    return np.full(_SURPRISE_CONTEXTS, ((1 << _CHANCE_BITS) // 16) << _USE_BITS | 4, np.int64)


@helper
def read_surprise(coder: Coder, surprises: Array, context: int) -> tuple[Coder, int]:
    """Whether a pixel that was all but certain is another after all."""
    chance, uses = surprises[context] >> _USE_BITS, surprises[context] & ((1 << _USE_BITS) - 1)
    coder, bit = code_bit(coder, 0, min(max(chance >> 14, 1), CERTAIN - 1))
    chance += ((bit << _CHANCE_BITS) - chance) >> bit_length(uses)
    surprises[context] = chance << _USE_BITS | min(uses + 1, _MOST_SURPRISE_USES)
    return coder, bit


@helper
def _learn(weights: Array, at: int, weight: int, error: int) -> None:
    uses = weight & _USES
    weights[at] = weight + (((error * _RATES[uses]) >> 12) << 4) + (uses < _USES)


@helper
def decide(coder: Coder, weights: Array, slots: Slots, node: int) -> tuple[Coder, int]:
    """The weights of a context's several decisions, its nodes, lie side by side."""
    mask = len(weights) - 1
    a, b, c, d = (
        (slots[0] + node) & mask,
        (slots[1] + node) & mask,
        (slots[2] + node) & mask,
        (slots[3] + node) & mask,
    )
    first, second, third, fourth = (
        widen(weights[a]),
        widen(weights[b]),
        widen(weights[c]),
        widen(weights[d]),
    )
    level = ((first + second + third + fourth) >> _LEVEL_BITS) + _LEVELS // 2
    chance = widen(_CHANCES[min(max(level, 0), _LEVELS - 1)])
    coder, bit = code_bit(coder, 0, chance)
    error = bit * CERTAIN - chance
    _learn(weights, a, first, error)
    _learn(weights, b, second, error)
    _learn(weights, c, third, error)
    _learn(weights, d, fourth, error)
    return coder, bit
