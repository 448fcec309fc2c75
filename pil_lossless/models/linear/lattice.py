"""Remembers which colours have occurred, to sharpen the third plane's distribution.

An image that was converted from another colour space uses only a lattice of colours, so two
channels leave few choices for the third.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel, simd
from pil_lossless.jit.bits import count_ones, divide, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear.buffers import LANES, as_read_only_bytes, at
from pil_lossless.models.linear.contexts import COARSE_LEVEL, CONTEXTS, LEVELS_PER_OCTAVE

#: The plane that may use the colours seen.
PLANE = 2
#: A pattern has a bit for each value within REACH of the guess: whether its colour has been seen.
REACH = 3
PATTERNS = 1 << (2 * REACH + 1)
OCTAVES = COARSE_LEVEL // LEVELS_PER_OCTAVE
#: They follow the other contexts: octave, half of the fraction, pattern.
LATTICE_CONTEXTS = OCTAVES * 2 * PATTERNS

# Only the low 8, 6 and 6 bits of a colour count, so that the bit set is small and stays cached.
_COLOUR_BITS = 20
SET_BYTES = (1 << (_COLOUR_BITS - 3)) + 2
_SAMPLED_PIXELS = 1 << 13


@helper
def colour_of(first: Vector, second: Vector, third: Vector) -> Vector:
    """It takes vectors or numbers."""
    return ((first << 6 | (second & 63)) << 6 | (third & 63)) & ((1 << _COLOUR_BITS) - 1)


@helper
def pattern_at(seen: Array, scratch: Array, colour: Vector, is_down: Vector) -> Vector:
    """The pattern around each guessed colour, in the order of the lane's direction."""
    simd.store(scratch, 0, colour >> 3)
    for lane in range(LANES):
        pair = simd.reinterpret(simd.load(seen, scratch[lane], 2), np.uint16)
        scratch[LANES + lane] = simd.lane(pair, 0)
    rising = (at(scratch, LANES) >> (colour & 7)) & (PATTERNS - 1)
    # It reverses the seven bits: the groups of three change places, and then the ends of each.
    swapped = (rising & 7) << 4 | (rising & 8) | rising >> 4
    falling = (swapped & 0x11) << 2 | (swapped & 0x2A) | ((swapped >> 2) & 0x11)
    return simd.where(is_down, falling, rising)


@helper
def add_colours(seen: Array, scratch: Array, colour: Vector, first: int, end: int) -> None:
    place = colour + REACH
    simd.store(scratch, 0, place >> 3)
    simd.store(scratch, LANES, 1 << (place & 7))
    for lane in range(first, end):
        seen[scratch[lane]] |= scratch[LANES + lane]


@helper
def lattice_context(level: Vector, fraction: Vector, pattern: Vector, otherwise: Vector) -> Vector:
    context = ((level >> 2) * 2 + (fraction >> 1)) * PATTERNS + pattern + CONTEXTS
    return simd.where((pattern != 0) & (level < COARSE_LEVEL), context, otherwise)


def has_lattice(samples: Array) -> bool:
    """Whether colours that differ by 1 in blue are much rarer than those a little further apart."""
    if samples.shape[3] <= PLANE:
        return False
    seen = np.zeros(1 << (_COLOUR_BITS - 6), np.int64)
    return _has_lattice(as_read_only_bytes(samples), samples.itemsize, samples.shape[3], seen)


@kernel
def _has_lattice(samples: Array, sample_bytes: int, channels: int, seen: Array) -> bool:
    """Colours are known by their low bits, so only each sample's first byte is read."""
    pixel = sample_bytes * channels
    for red in range(0, len(samples), (divide(len(samples), pixel * _SAMPLED_PIXELS) | 1) * pixel):
        green, blue = widen(samples[red + sample_bytes]), widen(samples[red + 2 * sample_bytes])
        colour = colour_of(green, widen(samples[red]) - green, blue - green)
        seen[colour >> 6] |= 1 << (colour & 63)
    adjacent = near = further = furthest = 0
    for blues in seen:
        if blues:  # it counts the colours by their distance to the next one in blue
            blues &= (1 << 63) - 1  # so that shifts bring in zeros
            adjacent += count_ones(blues & (blues >> 1))
            alone = blues & ~(blues >> 1)
            near += count_ones(alone & (blues >> 2 | blues >> 3))
            alone &= ~(blues >> 2 | blues >> 3)
            further += count_ones(alone & (blues >> 4 | blues >> 5))
            alone &= ~(blues >> 4 | blues >> 5)
            furthest += count_ones(alone & (blues >> 6 | blues >> 7))
    return 3 * adjacent + 16 < max(near, further, furthest)
