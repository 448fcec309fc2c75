"""The chance that goes with a logarithm of odds, in integers and so the same everywhere."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import CERTAIN
from pil_lossless.jit import helper
from pil_lossless.jit.bits import widen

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
    return widen(_CHANCES[min(max((logit >> _LEVEL_BITS) + _LEVELS // 2, 0), _LEVELS - 1)])
