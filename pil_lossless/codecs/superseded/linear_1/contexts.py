"""Chooses the distribution that codes each lane's error."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.superseded.linear_1.band import LANES, NORTH, NORTH_WEST, WEST
from pil_lossless.codecs.superseded.linear_1.lattice import PATTERNS
from pil_lossless.codecs.superseded.linear_1.learning import at
from pil_lossless.codecs.superseded.linear_1.tables import (
    FRACTIONS,
    HINTS,
    LAST_UNSHIFTED_OCTAVE,
    LATTICE_CONTEXTS,
    LEAST_LOG_SCALE,
    LEVELS_PER_OCTAVE,
    SPLIT_LEVELS,
    SPLITS,
)
from pil_lossless.jit import helper, simd
from pil_lossless.jit.simd import Vector

#: The hint for a prediction of the least or the greatest value, where errors are one-sided.
AT_LIMIT = HINTS - 1
_FINE_LEVELS = 24  # above these, half as many fractions are told apart


@helper
def repeat_hint(band: Array, here: int, back: int, guess: Vector, is_down: Vector) -> Vector:
    """Tells where a value that is likely to repeat lies, if it is within 1 of the guess.

    0 for none; 1, 2 or 3 for at, ahead of or behind the guess; 3 more for strong evidence.
    `back` leads to the previous plane, and is 0 in the first.
    """
    west, north = at(band, here + WEST), at(band, here + NORTH)
    is_flat = west == north
    # Evidence is counted in floats: vectors of booleans are slow to keep across a branch.
    flat = simd.where(is_flat, simd.splat(1, np.float32, LANES), 0)
    if back:
        earlier = at(band, here + back)
        follows_west = earlier == at(band, here + back + WEST)
        follows = follows_west | (earlier == at(band, here + back + NORTH))
        evidence = simd.where(follows, flat + 1, flat)
        offset = simd.where(follows_west, west, north) - guess
    else:
        evidence = simd.where(north == at(band, here + NORTH_WEST), flat + flat, flat)
        offset = west - guess
    offset = simd.where(is_down, 0 - offset, offset)
    hint = simd.where(offset < 0, 3, offset + 1) + (evidence - 1) * 3
    return simd.where(simd.absolute(offset) < 2, simd.maximum(hint, 0), 0)


@helper
def choose_context(log_scale: Vector, fraction: Vector, hint: Vector) -> tuple[Vector, Vector]:
    """The context, and how many low bits of the folded error are left raw."""
    level = simd.convert((log_scale - LEAST_LOG_SCALE) * LEVELS_PER_OCTAVE, np.int32)
    part = simd.convert(simd.minimum(fraction * (2 * FRACTIONS), FRACTIONS - 1), np.int32)
    part = simd.where(level < _FINE_LEVELS, part, part & 2)
    split = level * SPLITS + part * HINTS + simd.convert(hint, np.int32)
    context = simd.where(level < SPLIT_LEVELS, split, level + SPLIT_LEVELS * (SPLITS - 1))
    return context, simd.maximum((level >> 2) - LAST_UNSHIFTED_OCTAVE, 0)


@helper
def lattice_context(log_scale: Vector, fraction: Vector) -> Vector:
    """The context to which a pattern of colours seen is added, in lanes that have no shift."""
    kind = simd.convert(log_scale - LEAST_LOG_SCALE, np.int32) * 2
    return simd.where(fraction < 0.25, kind, kind + 1) * PATTERNS + LATTICE_CONTEXTS
