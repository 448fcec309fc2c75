"""Hashes of pixels and contexts. They wrap at 64 bits, and `>>` keeps the sign."""

import numpy as np

from pil_lossless.entropy.mixer import CONTEXTS, LANES, Scratch, scramble
from pil_lossless.jit import helper, simd
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.strong.canvas import FIELD_BITS, FIELD_MASK

_FACTOR = 0x1E35A7BD9E3779B1
_CONTEXT_SALTS = (np.arange(1, CONTEXTS + 1) * 0x3C6EF372 % 2**32).astype(np.uint32)


@helper
def join(key: int, value: int) -> int:
    """Mixes a value into a hash."""
    mixed = (key + value) * _FACTOR
    return mixed ^ mixed >> 29


@helper
def context_keys(scratch: Scratch, at: int, salt: int) -> Vector:
    """The mixer's keys for LANES contexts from number `at` on. Each has a salt of its own."""
    contexts = simd.load(scratch.contexts, at, LANES)
    return scramble(contexts + simd.load(_CONTEXT_SALTS, at, LANES) + salt)


@helper
def field_of(pixel: int, field: int) -> int:
    return pixel >> FIELD_BITS * field & FIELD_MASK


@helper
def within(value: int, reach: int) -> int:
    return min(max(value, -reach), reach)
