"""Flags for samples that repeat W or N, as in a plane resampled by nearest neighbours.

Such repeats form lines, so a few neighbours predict them.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy import bit_counters
from pil_lossless.entropy.range_coder import Coder, code_bit
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import widen

_CONTEXTS = 2 * 32  # for each of the two flags, five comparisons of neighbours
_LEAST_SHARE = 1 / 256


def new_counters(is_used: bool) -> Array:
    return np.full(_CONTEXTS * is_used, bit_counters.EVEN_COUNTER, np.int32)


def has_repeats(plane: Array) -> bool:
    """Whether lines of repeats are frequent, and other repeats rare."""
    for lines in (plane, plane.T):
        repeats = lines[1:] == lines[:-1]
        follows = repeats[:, :-1] & (lines[:-1, 1:] != lines[:-1, :-1])
        continued = np.count_nonzero(follows & repeats[:, 1:])
        begun = np.count_nonzero(repeats[:, 1:] & ~repeats[:, :-1])
        is_frequent = continued > max(_LEAST_SHARE * plane.size, np.count_nonzero(follows) / 4, 16)
        if is_frequent and 16 * begun < np.count_nonzero(~repeats):
            return True
    return False


@helper
def _code_flag(
    coder: Coder, counters: Array, values: Array, at: int, back: int, aside: int, first: int
) -> tuple[Coder, int]:
    """Whether the sample equals the one `back` before it. `aside` is the step to the other."""
    context = 0
    for there in (at - aside, at - 2 * aside, at - 3 * aside, at - back):
        context = 2 * context + (values[there] == values[there - back])
    context = first + 2 * context + (values[at - back] == values[at - back - aside])
    counter, flag = widen(counters[context]), widen(values[at] == values[at - back])
    coder, flag = code_bit(coder, flag, bit_counters.chance_of(counter))
    counters[context] = bit_counters.learn(counter, flag, bit_counters.MOST_USES)
    return coder, flag


@subroutine
def code_repeat(
    coder: Coder, counters: Array, values: Array, at: int, stride: int
) -> tuple[Coder, int]:
    """How far back the repeated sample lies, or 0."""
    coder, flag = _code_flag(coder, counters, values, at, stride, 1, 0)
    if flag or values[at - 1] == values[at - stride]:
        return coder, flag * stride
    return _code_flag(coder, counters, values, at, 1, stride, _CONTEXTS // 2)
