"""The distributions of the prediction errors: one for each context, learnt by counting.

Coding a token only adds to a count. The frequencies are worked out again now and then, and for the
first time, from a bell curve of the context's width, when the context is first used.
"""

import math
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.superseded.linear_1.lattice import PATTERN_BITS, PATTERNS
from pil_lossless.codecs.superseded.linear_1.rans import MOST_RAW_BITS, TOTAL, Decoder, read_step
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import count_ones, widen

# A level is a quarter octave of the expected error, from 2**LEAST_LOG_SCALE up.
LEAST_LOG_SCALE = -5
MOST_LOG_SCALE = 14
LEVELS_PER_OCTAVE = 4
#: Levels below this are split by the prediction's fraction and by the neighbours' hint.
SPLIT_LEVELS = 28
FRACTIONS = 4
HINTS = 8
SPLITS = FRACTIONS * HINTS
_LEVELS = (MOST_LOG_SCALE - LEAST_LOG_SCALE) * LEVELS_PER_OCTAVE + 1
#: The contexts from here on are an octave, the half of the fraction, and a pattern of colours seen.
LATTICE_CONTEXTS = SPLIT_LEVELS * SPLITS + _LEVELS - SPLIT_LEVELS
LAST_UNSHIFTED_OCTAVE = 7
CONTEXTS = LATTICE_CONTEXTS + (LAST_UNSHIFTED_OCTAVE + 1) * 2 * PATTERNS

_TOKENS = 32
_EXTRA_BITS = np.array([0] * 16 + [2] * 4 + [3] * 4 + [4] * 4 + [7, 8, 9, 16], np.int32)
_FIRSTS = np.concatenate([[0], np.cumsum(1 << _EXTRA_BITS)]).astype(np.int32)

_PRIOR_USES = 64.0
_UNSEEN_USES = 9.0  # in place of that, for colours not seen; 8 or more keeps a wait above 0
_MOST_USES = 8192.0  # beyond it the counts are halved, to follow the image
_LONGEST_WAIT = 512

# A context's row holds all that the coding loop touches, so that the loop needs few registers.
_STARTS = 0
_WAIT = _TOKENS  # uses until the frequencies are worked out again
_FRESH = _WAIT + 1  # each token's uses since the last time
_ENTRIES = _FRESH + _TOKENS  # for each token, these three:
_SHARE, _RAW_BITS, _FIRST = range(_ENTRIES, _ENTRIES + 3)
ROW = 192


class Tables(NamedTuple):
    rows: Array
    counts: Array


def new_tables(planes: int) -> Tables:
    contexts = planes * CONTEXTS
    return Tables(np.zeros(contexts * ROW, np.uint16), np.zeros(contexts * _TOKENS, np.float32))


@subroutine
def _start_row(rows: Array, counts: Array, index: int, shift: int) -> None:
    """The first counts follow Student's t distribution with 4 degrees of freedom."""
    context = index % CONTEXTS
    level, fraction = context - SPLIT_LEVELS * (SPLITS - 1), 0.25
    if context < SPLIT_LEVELS * SPLITS:
        level, fraction = context // SPLITS, (context // HINTS % FRACTIONS + 0.5) / (2 * FRACTIONS)
    pattern = 0
    if context >= LATTICE_CONTEXTS:
        pattern, kind = (
            (context - LATTICE_CONTEXTS) & (PATTERNS - 1),
            (context - LATTICE_CONTEXTS) >> PATTERN_BITS,
        )
        level, fraction = (kind >> 1) * LEVELS_PER_OCTAVE + 2, (kind & 1) / 4 + 0.125
    scale = ((level & 3) + 4.5) * (1 << (level >> 2)) / 136
    spread = 1.2 * scale * scale if scale < 0.5 else 4 * scale * scale - 0.7
    below = 0.0
    for token in range(_TOKENS):
        end = _FIRSTS[token + 1] << shift
        mass = 0.0
        for edge in ((end >> 1) + 0.5 - fraction, ((end + 1) >> 1) - 0.5 + fraction):
            sine = edge / math.sqrt(edge * edge + spread)
            mass += sine * (0.75 - 0.25 * sine * sine)
        weight = _UNSEEN_USES if pattern and not (pattern >> token) & 1 else _PRIOR_USES
        counts[index * _TOKENS + token] = weight * abs(mass - below)
        below = mass
        entry = index * ROW + 3 * token
        rows[entry + _RAW_BITS] = min(_EXTRA_BITS[token] + shift, MOST_RAW_BITS)
        rows[entry + _FIRST] = _FIRSTS[token] << shift


@subroutine
def _share_out(rows: Array, counts: Array, row: int, shift: int) -> None:
    index = row // ROW
    if rows[row + _SHARE] == 0:
        _start_row(rows, counts, index, shift)
    fresh = simd.load(rows, row + _FRESH, _TOKENS)
    simd.store(rows, row + _FRESH, fresh ^ fresh)
    seen = simd.load(counts, index * _TOKENS, _TOKENS) + simd.convert(fresh, np.float32)
    uses = simd.total(seen)
    # The addend keeps an unused token's count from becoming denormal.
    simd.store(counts, index * _TOKENS, seen * 0.5 + 2.0**-20 if uses > _MOST_USES else seen)
    frequencies = simd.convert(seen * (np.float32(TOTAL - _TOKENS - 1) / uses), np.int32) + 1
    simd.store(rows, row + _STARTS, simd.convert(frequencies, np.uint16))
    end = TOTAL
    for token in range(_TOKENS - 1, 0, -1):
        rows[row + 3 * token + _SHARE] = frequency = rows[row + _STARTS + token]
        rows[row + _STARTS + token] = end = end - frequency
    rows[row + _STARTS], rows[row + _SHARE] = 0, end
    rows[row + _WAIT] = min(int(uses) >> 3, _LONGEST_WAIT)


@helper
def read_number(coder: Decoder, tables: Tables, row: int, shift: int) -> tuple[Decoder, int]:
    """Reads a number below 2**16: a token for `number >> shift`, then the remainder raw."""
    rows = tables.rows
    if rows[row + _WAIT] == 0:
        _share_out(rows, tables.counts, row, shift)
    rows[row + _WAIT] -= 1
    starts = simd.reinterpret(simd.load(rows, row + _STARTS, _TOKENS), np.int16)
    token = _TOKENS - 1 - count_ones(simd.mask_bits(starts > (coder.state & (TOTAL - 1))))
    entry = row + 3 * token
    start, frequency = widen(rows[row + _STARTS + token]), widen(rows[entry + _SHARE])
    raw_bits, first = widen(rows[entry + _RAW_BITS]), widen(rows[entry + _FIRST])
    # As a vector: the next lane's loads would wait for the address of a single count.
    fresh = simd.load(rows, row + _FRESH, _TOKENS)
    simd.store(rows, row + _FRESH, simd.where(simd.lane_numbers(fresh) == token, fresh + 1, fresh))
    coder, raw = read_step(coder, start, frequency, raw_bits)
    return coder, first + raw
