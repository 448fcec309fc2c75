"""The distributions of the prediction errors: one for each context, learnt by counting.

Coding a token only adds to a count. The shares are worked out again now and then, and for the
first time, from a bell curve of the context's width, when the context is first used.
"""

import math
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import count_ones, widen
from pil_lossless.models.linear.rans import MOST_RAW_BITS, TOTAL, Coder, code_step, is_decoding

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
CONTEXTS = SPLIT_LEVELS * SPLITS + _LEVELS - SPLIT_LEVELS

_TOKENS = 32
_EXTRA_BITS = np.array([0] * 16 + [2] * 4 + [3] * 4 + [4] * 4 + [7, 8, 9, 16], np.int32)
_FIRSTS = np.concatenate([[0], np.cumsum(1 << _EXTRA_BITS)]).astype(np.int32)
_LAST_FIRST = int(_FIRSTS[_TOKENS - 1])
_TOKEN_OF = np.repeat(np.arange(_TOKENS), 1 << _EXTRA_BITS)[: _LAST_FIRST + 1].astype(np.uint8)

_PRIOR_USES = 64.0
_MOST_USES = 8192.0  # beyond it the counts are halved, to follow the image
_LONGEST_WAIT = 256


class Tables(NamedTuple):
    shares: Array  # for each context, where each token's share starts, then its size
    counts: Array
    waits: Array  # uses until the shares are worked out again


def new_tables(planes: int) -> Tables:
    rows = planes * CONTEXTS
    return Tables(
        np.zeros((rows, 2 * _TOKENS), np.int16),
        np.zeros((rows, _TOKENS), np.float32),
        np.zeros(rows, np.int32),
    )


@helper
def _bell(distance: float, width: float) -> float:
    """The mass between 0 and `distance` of Student's t distribution with 4 degrees of freedom."""
    sine = distance / math.sqrt(distance * distance + 4 * width * width)
    return sine * (0.75 - 0.25 * sine * sine)


@subroutine
def _count_prior(counts: Array, row: int, shift: int) -> None:
    context = row % CONTEXTS
    level, fraction = context - SPLIT_LEVELS * (SPLITS - 1), 0.25
    if context < SPLIT_LEVELS * SPLITS:
        level, fraction = context // SPLITS, (context // HINTS % FRACTIONS + 0.5) / (2 * FRACTIONS)
    scale = (level % LEVELS_PER_OCTAVE + 4.5) * (1 << level // LEVELS_PER_OCTAVE) / 136
    width = 0.6 * scale if scale < 0.5 else math.sqrt(scale * scale - 0.16)
    below = 0.0
    for token in range(_TOKENS):
        end = _FIRSTS[token + 1] << shift
        ahead, behind = (end >> 1) + 0.5 - fraction, (end + 1 >> 1) - 0.5 + fraction
        mass = _bell(ahead, width) + _bell(behind, width)
        counts[row, token] = _PRIOR_USES * abs(mass - below)
        below = mass


@subroutine
def _share_out(shares: Array, counts: Array, row: int) -> int:
    """Returns for how many uses the new shares serve."""
    seen = simd.load(counts, row * _TOKENS, _TOKENS)
    uses = simd.total(seen)
    if uses > _MOST_USES:
        simd.store(counts, row * _TOKENS, seen * 0.5 + 2.0**-20)  # never down to a denormal
    sizes = simd.convert(seen * (np.float32(TOTAL - _TOKENS - 1) / uses), np.int32) + 1
    simd.store(shares, (2 * row + 1) * _TOKENS, simd.convert(sizes, np.int16))
    shares[row, _TOKENS] += TOTAL - simd.total(sizes)
    start = 0
    for token in range(_TOKENS):
        shares[row, token] = start
        start += shares[row, _TOKENS + token]
    return min(int(uses) >> 3, _LONGEST_WAIT)


@helper
def code_number(
    coder: Coder, number: int, tables: Tables, row: int, shift: int
) -> tuple[Coder, int]:
    """Codes a number below 2**16: a token for `number >> shift`, then the remainder raw."""
    shares, counts, waits = tables
    if waits[row] == 0:
        if shares[row, _TOKENS] == 0:
            _count_prior(counts, row, shift)
        waits[row] = _share_out(shares, counts, row)
    waits[row] -= 1
    if is_decoding(coder):
        starts = simd.load(shares, 2 * _TOKENS * row, _TOKENS)
        token = _TOKENS - 1 - count_ones(simd.mask_bits(starts > (coder.state & TOTAL - 1)))
    else:
        token = widen(_TOKEN_OF[min(number >> shift, _LAST_FIRST)])
    counts[row, token] += np.float32(1)
    first = _FIRSTS[token] << shift
    raw_bits = min(_EXTRA_BITS[token] + shift, MOST_RAW_BITS)
    start, share = widen(shares[row, token]), widen(shares[row, _TOKENS + token])
    coder, raw = code_step(coder, start, share, raw_bits, number - first)
    return coder, first + raw
