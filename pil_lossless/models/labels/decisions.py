"""The question that each model codes in its own way, and a quick coder of binary decisions."""

from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.contexts import index_in
from pil_lossless.entropy.logistic import chance_of
from pil_lossless.entropy.range_coder import PROBABILITY_BITS, Coder, code_bit
from pil_lossless.jit import Polymorphic, helper
from pil_lossless.jit.bits import widen

_HASH_FACTOR = 0x1E35A7BD9E3779B1
# A weight's low bits count its uses, and its rate, in 256ths, falls with them.
_USE_BITS = 6
_USES = (1 << _USE_BITS) - 1
_RATES = np.array([1280 // (8 + uses) + 6 for uses in range(_USES)] + [14], np.int32)


class Candidate(NamedTuple):
    """A label that this pixel may have. Masks have the bits of HERE, then those of BEFORE."""

    label: int
    same: int  # the mask of the neighbours that have it
    older: int  # the same, of BEFORE in the slice before last
    rejected: int  # the mask of the neighbours whose labels were rejected
    alternative: int  # the first rejected label, or else the likeliest other one
    stage: int  # the rejections so far, up to 3; plus 4 for a recent label; plus 8 in a first slice
    west: int
    north: int
    x: int
    y: int
    z: int


@Polymorphic
def code_candidate(
    model: Any, coder: Coder, weights: Array, candidate: Candidate, is_right: bool
) -> tuple[Coder, int]:
    """Codes whether the candidate is right. The light and the strong model differ only here."""
    raise NotImplementedError


@helper
def slot(weights: Array, kind: int, context: int) -> int:
    # This is the format's hash, multiplied out so that each term needs only one multiplication.
    key = context * _HASH_FACTOR * _HASH_FACTOR + kind * (_HASH_FACTOR << 40)
    return index_in(weights, key >> 48)


@helper
def decide(coder: Coder, weights: Array, slots: tuple[int, ...], bit: bool) -> tuple[Coder, int]:
    """Adds up logarithms of odds. A context that is new learns fastest."""
    logit = 0
    for at in slots:
        logit += weights[at]
    chance = chance_of(logit >> _USE_BITS)
    coder, coded = code_bit(coder, widen(bit), chance)
    error = (coded << PROBABILITY_BITS) - chance
    for at in slots:
        uses = weights[at] & _USES
        change = (error * _RATES[uses] + 128) >> 8
        weights[at] += (change << _USE_BITS) + (uses < _USES)
    return coder, coded
