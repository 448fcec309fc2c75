"""Chooses the distribution that codes each lane's error."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear.buffers import LANES, NORTH, NORTH_WEST, WEST, at

#: A logarithm has this many fractional bits, as the bit pattern of a float32 has.
OCTAVE_BITS = 23
# A level is a quarter octave of the expected error, from 2**LEAST_LOG_SCALE up.
LEAST_LOG_SCALE, MOST_LOG_SCALE = -4.5, 14.0
LEVELS_PER_OCTAVE = 4
LEVELS = int((MOST_LOG_SCALE - LEAST_LOG_SCALE) * LEVELS_PER_OCTAVE) + 1
#: From this level on, a bin holds several numbers: twice as many for each octave.
COARSE_LEVEL = 24
FRACTIONS, HINTS = 4, 8
#: The hint for a prediction of the least or the greatest value, where errors are one-sided.
AT_LIMIT = HINTS - 1

# Context 0 is for the lanes outside the tile.
FINE_CONTEXTS = 1  # level, fraction, hint
COARSE_CONTEXTS = FINE_CONTEXTS + COARSE_LEVEL * FRACTIONS * HINTS  # level, kind of guess
COARSE_KINDS = 3
CONTEXTS = COARSE_CONTEXTS + (LEVELS - COARSE_LEVEL) * COARSE_KINDS


@helper
def round_off(rank: Vector) -> tuple[Vector, Vector, Vector]:
    """The nearest whole rank; a mask that is -1 if that lies above; and its distance in eighths."""
    eighths = simd.convert(rank * (2 * FRACTIONS) + FRACTIONS, np.int32)
    is_upper_half = (eighths << 29) >> 31  # bit 2, copied to all bits
    flip = is_upper_half ^ -1
    return eighths >> 3, flip, (eighths ^ flip) & (FRACTIONS - 1)


@helper
def negate_where(mask: Vector, numbers: Vector) -> Vector:
    """In the lanes whose mask is -1. The others have 0."""
    return (numbers ^ mask) - mask


@helper
def likely_repeat(
    buffer: Array, here: int, own: int, reference: int, is_blocky: int
) -> tuple[Vector, Vector]:
    """A neighbour's value that may repeat exactly, and the evidence for that, from 0 to 2.

    `own` is the section of this plane's values, and `reference` the previous plane's or -1.
    """
    west, north = at(buffer, here + own + WEST), at(buffer, here + own + NORTH)
    corner = at(buffer, here + own + NORTH_WEST)
    if is_blocky:  # an edge between two values is likely to go straight on
        is_edge = (west == corner) | (north == corner)
        strong = simd.splat(2, np.int32, LANES)
        return simd.where(west == corner, north, west), simd.where(is_edge, strong, 0)
    # Evidence is counted in numbers: vectors of booleans are slow to keep across a branch.
    flat = simd.where(west == north, simd.splat(1, np.int32, LANES), 0)
    if reference < 0:
        return west, simd.where(north == corner, flat + flat, flat)
    earlier = at(buffer, here + reference)
    follows_west = earlier == at(buffer, here + reference + WEST)
    follows = follows_west | (earlier == at(buffer, here + reference + NORTH))
    return simd.where(follows_west, west, north), simd.where(follows, flat + 1, flat)


@helper
def level_of(log_scale: Vector) -> Vector:
    return (log_scale >> (OCTAVE_BITS - 2)) - int(LEAST_LOG_SCALE * LEVELS_PER_OCTAVE)


@helper
def shift_of(level: Vector) -> Vector:
    return simd.maximum((level - (COARSE_LEVEL - LEVELS_PER_OCTAVE)) >> 2, 0)


@helper
def choose_context(
    level: Vector, fraction: Vector, ahead: Vector, evidence: Vector, is_at_limit: Vector
) -> Vector:
    """`ahead` is how far beyond the guess the value that may repeat lies.

    The hint is 1, 2 or 3 if that is at, ahead of or behind the guess; 3 more for strong evidence.
    """
    side = simd.where(ahead < 0, 3, ahead + 1)
    hint = simd.where(simd.absolute(ahead) < 2, simd.maximum(side + (evidence - 1) * 3, 0), 0)
    hint = simd.where(is_at_limit, AT_LIMIT, hint)
    fine = (level * FRACTIONS + fraction) * HINTS + hint + FINE_CONTEXTS
    kind = simd.where(is_at_limit, 2, evidence >> 1)
    coarse = level * COARSE_KINDS + kind + (COARSE_CONTEXTS - COARSE_LEVEL * COARSE_KINDS)
    return simd.where(level < COARSE_LEVEL, fine, coarse)
