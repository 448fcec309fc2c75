"""The chance that goes with a logarithm of odds, in integers and so the same everywhere."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import CERTAIN
from pil_lossless.jit import helper
from pil_lossless.jit.bits import choose, widen

_LEVEL_BITS = 11  # 32 levels to a bit
_LEVELS = 2 * 14 * 32


def _chances() -> Array:
    levels = np.arange(_LEVELS, dtype=np.int64)
    odds = 32 + levels % 32 << levels // 32
    return (CERTAIN * odds // (odds + (32 << _LEVELS // 64))).astype(np.uint16)


_CHANCES = _chances()


@helper
def chance_of(logit: int) -> int:
    """The logit is in units of 2**-16 bits. Powers of two are interpolated linearly."""
    level = (logit >> _LEVEL_BITS) + _LEVELS // 2
    # This branch is nearly always taken, so the result comes sooner than with a clamp.
    if 0 <= level < _LEVELS:
        return widen(_CHANCES[level])
    return choose(level < 0, _CHANCES[0], _CHANCES[_LEVELS - 1])
