"""Codes each lane's number with the distribution of its context, which is learnt by counting.

A number is a token and raw bits. Only finding and counting a token is done lane by lane, in a few
instructions that depend on no other lane. Now and then one context's frequencies are renewed.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import count_ones, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear import rans
from pil_lossless.models.linear.buffers import LANES, at
from pil_lossless.models.linear.rans import TOTAL, Coder, Cursor

TOKENS = 16
#: Tokens below this stand for one bin each, the next for 2, 4, 8, ... bins, and the last for any.
DIRECT = 10
ESCAPE = TOKENS - 1
#: What one use of a token weighs beside the prior.
USE = 256
_MOST_USES = 8192  # beyond it the counts are halved, to follow the image

# The rows of `scratch`, which passes numbers between vector code and scalar code.
# Other modules may use the first two rows between calls.
SCRATCH_SIZE = 3 * LANES
_ROW, _SLOT, _ENTRY = range(0, SCRATCH_SIZE, LANES)

_half, _joined = simd.shuffler(range(LANES // 2)), simd.shuffler(range(LANES))
_down_1, _down_2, _down_4, _down_8 = (simd.shuffler(range(n, n + TOKENS)) for n in (1, 2, 4, 8))


class Tables(NamedTuple):
    """One plane's. Each has a row of TOKENS items for each context."""

    starts: Array  # and then a 0, like the first of every row: where the last range ends
    counts: Array
    priors: Array
    scratch: Array


@helper
def normalise(starts: Array, counts: Array, priors: Array, row: int) -> None:
    uses = at(counts, row)
    weights = simd.convert(uses, np.int32) * USE + simd.convert(at(priors, row), np.int32)
    total = simd.total(weights)
    if total > _MOST_USES * USE:
        simd.store(counts, row, uses >> 1)
    unit = np.float32(TOTAL - TOKENS - 1) / np.float32(total)
    frequencies = simd.convert(simd.convert(weights, np.float32) * unit, np.int32)
    # A prefix sum from the last token down, so that the first gets what rounding leaves.
    above = simd.convert(frequencies, np.uint16) + 1
    zeros = above ^ above
    above += _down_1(above, zeros)
    above += _down_2(above, zeros)
    above += _down_4(above, zeros)
    above += _down_8(above, zeros)
    simd.store(starts, row, simd.where(simd.lane_numbers(above) == 0, 0, TOTAL - above))


@helper
def _token_of(number: Vector, shift: Vector) -> Vector:
    """Bin 0 holds the number 0 alone, and each further bin `2**shift` numbers."""
    bins = ((number - 1) >> shift) + 1
    # The biased exponent of a float is 127 plus the octave of its value.
    exponent = simd.reinterpret(simd.convert(bins - (DIRECT - 2), np.float32), np.int32) >> 23
    return simd.where(bins < DIRECT, bins, simd.minimum(exponent + (DIRECT - 128), ESCAPE))


@helper
def _span_of(token: Vector, shift: Vector, bits: Vector) -> tuple[Vector, Vector]:
    """A token's first number, and how many raw bits are added to that."""
    extra = simd.maximum(token - (DIRECT - 1), 0)
    first_bin = simd.minimum(token, DIRECT - 1) + (1 << extra) - 1
    first = simd.where(token == ESCAPE, 0, simd.maximum(((first_bin - 1) << shift) + 1, 0))
    raw_bits = simd.where(token == ESCAPE, bits, simd.minimum(extra + shift, bits))
    return first, simd.where(token == 0, 0, raw_bits)


@helper
def _find_entry(tables: Tables, lane: int) -> int:
    """The last token in the lane's row that does not start beyond its slot."""
    row = widen(tables.scratch[_ROW + lane])
    starts = simd.reinterpret(at(tables.starts, row), np.int16)
    is_beyond = simd.convert(starts > np.int16(tables.scratch[_SLOT + lane]), np.int16)
    # Counted as bytes, which processors gather into a mask in one step.
    bytes_beyond = count_ones(simd.mask_bits(simd.reinterpret(0 - is_beyond, np.int8) < 0))
    return row + ESCAPE - (bytes_beyond >> 1)


@helper
def _look_up_quarter(coder: Coder, tables: Tables, first: int) -> tuple[Vector, Vector]:
    """Four lanes' entries, and where their ranges start and end.

    They are put together in registers: loading what was just stored in parts is slow. The loop
    is short enough for the compiler to unroll.
    """
    entries = bounds = simd.splat(0, np.int32, 4)
    for lane in range(4):
        if is_decoding(coder):
            tables.scratch[_ENTRY + first + lane] = entry = _find_entry(tables, first + lane)
        else:
            entry = widen(tables.scratch[_ENTRY + first + lane])
        pair = simd.lane(simd.reinterpret(simd.load(tables.starts, entry, 2), np.int32), 0)
        entries, bounds = simd.with_lane(entries, lane, entry), simd.with_lane(bounds, lane, pair)
    return entries, bounds


@helper
def _look_up_half(coder: Coder, tables: Tables, first: int) -> tuple[Vector, Vector]:
    lower, upper = (
        _look_up_quarter(coder, tables, first),
        _look_up_quarter(coder, tables, first + 4),
    )
    return _half(lower[0], upper[0]), _half(lower[1], upper[1])


@helper
def code_numbers(
    coder: Coder,
    cursor: Cursor,
    tables: Tables,
    context: Vector,
    shift: Vector,
    bits: Vector,
    number: Vector,
) -> tuple[Cursor, Vector]:
    """Codes numbers below `2**bits`. A lane with context 0 and no bits codes nothing."""
    scratch = tables.scratch
    if is_decoding(coder):
        simd.store(scratch, _SLOT, rans.slots(cursor))
        simd.store(scratch, _ROW, context * TOKENS)
    else:
        simd.store(scratch, _ENTRY, context * TOKENS + _token_of(number, shift))
    lower, upper = _look_up_half(coder, tables, 0), _look_up_half(coder, tables, LANES // 2)
    token, bounds = _joined(lower[0], upper[0]) & (TOKENS - 1), _joined(lower[1], upper[1])
    if not is_decoding(coder):
        token = _token_of(number, shift)
    # Counting has its own loop, since these stores would hold up the next lane's loads.
    for lane in range(LANES):
        tables.counts[widen(scratch[_ENTRY + lane])] += 1

    start, end = bounds & 0xFFFF, bounds >> 16
    frequency = ((end - start - 1) & (TOTAL - 1)) + 1  # the last token's end is stored as 0
    cursor = rans.code_token(coder, cursor, start, frequency)
    # A decoder is done if no lane has raw bits, which needs a direct token and no shift.
    if is_decoding(coder) and simd.mask_bits((token | shift << 4) >= DIRECT) == 0:
        return cursor, token
    first, raw_bits = _span_of(token, shift, bits)
    cursor, raw = rans.code_raw(coder, cursor, raw_bits, number - first)
    return cursor, first + raw


@helper
def refresh(tables: Tables, lane: int) -> None:
    """Works out the frequencies of the context that a lane has just used."""
    row = widen(tables.scratch[_ENTRY + lane]) & -TOKENS
    if row > 0:
        normalise(tables.starts, tables.counts, tables.priors, row)
