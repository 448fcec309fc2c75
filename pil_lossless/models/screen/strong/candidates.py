"""Tries whole pixels that followed the same neighbours before, and the neighbours themselves.

For six *orders* of neighbourhood, a hash table holds the three pixels that last followed. These,
two matches and twelve neighbours are the *sources* of candidates. Masks have a bit for each source.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.contexts import bit_mask
from pil_lossless.entropy.mixer import (
    CONTEXTS,
    LANES,
    Mixer,
    Scratch,
    decide,
    falling_rate,
    set_bias_input,
)
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import bit_length, choose, trailing_zeros, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.strong.hashing import context_keys, join
from pil_lossless.models.screen.strong.state import (
    BY_KNOWN,
    BY_SOURCE,
    FOR_CANDIDATES,
    NEAR,
    ORDERS,
    SOURCES,
)

LITERAL = 3  # an outcome; the others count the candidates that were tried, up to 2
_MOST_CANDIDATES = 16
_STATS = 0xFFFF  # the bits of a tag that hold statistics; the others are those of the hash
_REACHES = np.array([30, 12, 6, 4, 2, 1, 0])  # how many neighbours each order hashes

# Sources are tried by rising number. These are the numbers of each order's three pixels.
_FIRST = np.array([0, 1, 3, 5, 6, 9])
_SECOND = np.array([10, 11, 12, 13, 14, 17])
_THIRD = np.array([18, 19, 20, 21, 22, 23])
MATCH, MATCH_ABOVE = 2, 4
_WEST, _NORTH, _NORTH_EAST, _NORTH_WEST, _FURTHER = 7, 8, 15, 16, 24
_NEIGHBOUR_SOURCES = (
    1 << _WEST | 1 << _NORTH | 1 << _NORTH_EAST | 1 << _NORTH_WEST | 0xFF << _FURTHER
)

_LAST_RATE, _EXTRA_RATE, _RATE_HALF_LIFE = 0.001, 0.006, 2000


@helper
def _entry(successors: Array, key: int) -> int:
    """An entry is four words: a tag, and three pixels."""
    return key >> 32 & len(successors) - 4


@subroutine
def look_up(scratch: Scratch, successors: Array) -> int:
    """Fills the sources, except the matches, and returns the mask of those that are valid.

    The low 16 bits of a tag are the entry's statistics: 8 bits for how often in a row its first
    pixel was right, 6 for its last three outcomes, and 2 for the number of pixels that it holds.
    """
    near, sources, key = scratch.near, scratch.sources, 0
    for order in range(ORDERS - 1, -1, -1):
        for index in range(_REACHES[order + 1], _REACHES[order]):
            key = join(key + 1, near[index])
        scratch.hashes[order] = key
    valid = _NEIGHBOUR_SOURCES
    for order in range(ORDERS):
        key = scratch.hashes[order]
        at = _entry(successors, key)
        scratch.stats[order] = choose((successors[at] ^ key) >> 16 == 0, successors[at] & _STATS, 0)
        held = scratch.stats[order] & 3
        for rank, source in enumerate((_FIRST[order], _SECOND[order], _THIRD[order])):
            sources[source] = successors[at + 1 + rank]
            valid |= widen(held > rank) << source
    sources[_WEST], sources[_NORTH] = near[0], near[1]
    sources[_NORTH_WEST], sources[_NORTH_EAST] = near[2], near[3]
    simd.store(sources, _FURTHER, simd.load(near, 4, 8))
    return valid


@subroutine
def insert(scratch: Scratch, successors: Array, pixel: int) -> None:
    """Moves the pixel to the front of each order's entry."""
    sources = scratch.sources
    for order in range(ORDERS):
        key, stats = scratch.hashes[order], scratch.stats[order]
        at, held = _entry(successors, key), stats & 3
        first, second, third = (
            sources[_FIRST[order]],
            sources[_SECOND[order]],
            sources[_THIRD[order]],
        )
        rank = choose(pixel == first, 0, choose(pixel == second, 1, choose(pixel == third, 2, 3)))
        rank = min(rank, held)
        history = (stats & ~3 | choose(rank == held, 3, rank)) & 0x3F
        hits = choose((rank == 0) & (held > 0), min((stats >> 8) + 1, 255), 0)
        stats = hits << 8 | history << 2 | min(held + widen(rank == held), 3)
        successors[at] = key & ~_STATS | stats
        successors[at + 1] = pixel
        successors[at + 2] = choose(rank > 0, first, second)
        successors[at + 3] = choose(rank > 1, second, third)


@helper
def _has(mask: int, source: int) -> int:
    return mask >> source & 1


@helper
def _fields(pixel: int) -> Vector:
    return simd.convert(simd.reinterpret(simd.splat(pixel, np.int64, 1), np.uint16), np.int32)


@helper
def _difference_class(a: Vector, b: Vector) -> int:
    """The bit length of the summed differences between the fields of two pixels."""
    return bit_length(simd.total(simd.absolute(a - b)))


@subroutine
def _colour_contexts(scratch: Scratch, pixel: int, attempt: int, outcomes: int) -> None:
    """Fills the contexts that say how the candidate fits its neighbours."""
    near, contexts, attempt_class = scratch.near, scratch.contexts, min(attempt, 3)
    west, north, north_west, north_east = near[0], near[1], near[2], near[3]
    colour, fields = join(pixel, min(attempt, 1)), _fields(pixel)
    same = simd.mask_bits(simd.load(near, 0, NEAR) == pixel)
    gap = _difference_class(fields, _fields(west) + _fields(north) - _fields(north_west))
    pattern = bit_mask(
        west == north,
        west == north_west,
        north == north_west,
        north == north_east,
        west == near[4],
        north == near[5],
    )
    to_west = _difference_class(fields, _fields(west))
    to_north = _difference_class(fields, _fields(north))
    to_north_east = _difference_class(fields, _fields(north_east))
    edge = _difference_class(_fields(west), _fields(north))
    contexts[10] = (same & 0xFFF) << 8 | pattern << 2 | attempt_class
    contexts[11] = join(same, attempt_class)
    contexts[12] = gap << 20 | edge << 12 | outcomes << 2 | attempt_class
    contexts[13] = to_west << 20 | to_north << 15 | to_north_east << 10 | gap << 2 | attempt_class
    contexts[14] = join(colour, same & 15)
    contexts[15] = join(colour, west)
    contexts[16] = join(colour, north)
    contexts[17] = join(join(colour, north), north_east)
    contexts[18] = join(join(colour, west), near[4])
    contexts[19] = join(join(colour, north), near[5])
    for order in range(1, 5):
        contexts[19 + order] = join(colour, scratch.hashes[order])
    if scratch.likeness:
        change = _difference_class(fields, _fields(scratch.before))
        contexts[18] = join(colour, scratch.before)
        contexts[19] = scratch.likeness << 12 | change << 6 | (same & 15) << 2 | attempt_class


@subroutine
def _source_contexts(
    scratch: Scratch, agree: int, untried: int, attempt: int, known: int, streaks: int
) -> None:
    """Fills the contexts that say which sources agree on the candidate, and how they have done."""
    contexts, attempt_class = scratch.contexts, min(attempt, 3)
    for order in range(ORDERS):
        stats = scratch.stats[order]
        vote = _has(agree, _FIRST[order]) | _has(agree, _SECOND[order]) << 1
        vote |= _has(agree, _THIRD[order]) * 3 | _has(untried, _FIRST[order]) << 2
        hits = bit_length(stats >> 8)
        contexts[order] = (stats & 0xFF) << 12 | hits << 8 | vote << 2 | attempt_class
    contexts[6] = widen(contexts[min(ORDERS - known, ORDERS - 1)]) << 3 | known
    contexts[7] = (agree & 0x1FFFF) << 5 | known << 2 | attempt_class
    contexts[8] = streaks << 8 | (agree & 0x1F) << 2 | attempt_class
    contexts[9] = join(join(agree, attempt), untried)


@helper
def try_candidates(
    coder: Coder,
    scratch: Scratch,
    mixer: Mixer,
    valid: int,
    outcomes: int,
    streaks: int,
    actual: int,
) -> tuple[Coder, int, int]:
    """Returns the pixel and the outcome. With LITERAL, the pixel is the number of rejections."""
    known = 0
    for order in range(ORDERS):
        known += scratch.stats[order] != 0
    untried, attempt = valid, 0
    while untried and attempt < _MOST_CANDIDATES:
        source = trailing_zeros(untried)
        pixel = scratch.sources[source]
        agree = simd.mask_bits(simd.load(scratch.sources, 0, SOURCES) == pixel) & valid
        _source_contexts(scratch, agree, untried, attempt, known, streaks)
        _colour_contexts(scratch, pixel, attempt, outcomes)
        for at in range(0, CONTEXTS, LANES):
            simd.store(scratch.keys, at, context_keys(scratch, at, 0))
        set_bias_input(scratch)
        rate = falling_rate(scratch.candidates, _LAST_RATE, _EXTRA_RATE, _RATE_HALF_LIFE)
        scratch.candidates += 1
        sets = widen(FOR_CANDIDATES), BY_SOURCE + source, BY_KNOWN + 4 * known + min(attempt, 3)
        coder, is_right = decide(coder, scratch, mixer, sets, rate, widen(pixel == actual))
        if is_right:
            return coder, pixel, min(attempt + 1, 2)
        scratch.rejected[attempt] = pixel
        untried &= ~agree
        attempt += 1
    return coder, attempt, LITERAL
