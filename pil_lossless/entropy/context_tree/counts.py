"""Adaptive coding with a context's counts, by the estimator of equation 5.3.

With `e = 1 / increment`, the chance `(n + e) / (N + a e)` is that of a symbol with the weight
`increment * n + 1`. A context's row holds running sums of counts: over the groups of 16 symbols,
then within each group. So two vector comparisons find a symbol, and two additions count it.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.context_tree.alphabet import MAX_SYMBOLS, Alphabet
from pil_lossless.entropy.range_coder import Coder, is_decoding, narrow, offset_of, peek
from pil_lossless.entropy.uniform import code_uniform
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import count_ones, divide, widen

MAX_INCREMENT = 4096
MIN_LIMIT = 256
NO_SYMBOL = -1

_MAX_TOTAL = 1 << 24
_GROUP = 16
_GROUPS = MAX_SYMBOLS // _GROUP


class Estimator(NamedTuple):
    increment: int
    limit: int  # a context's counts are halved when they add up to this


class Counts(NamedTuple):
    rows: Array
    alphabet: Alphabet
    estimator: Estimator


def max_limit(increment: int) -> int:
    return (_MAX_TOTAL - MAX_SYMBOLS) // increment


def new_counts(contexts: int, alphabet: Alphabet, estimator: Estimator) -> Counts:
    groups = -(-len(alphabet.starts) // _GROUP)
    return Counts(np.zeros((contexts, _GROUPS + groups * _GROUP), np.int32), alphabet, estimator)


@subroutine
def _halve(rows: Array, context: int) -> None:
    total = 0
    for group in range(_GROUPS):
        first = _GROUPS + group * _GROUP
        old_sum = new_sum = 0
        for column in range(first, min(first + _GROUP, rows.shape[1])):
            new_sum += rows[context, column] - old_sum >> 1
            old_sum = rows[context, column]
            rows[context, column] = new_sum
        total += new_sum
        rows[context, group] = total


@helper
def _sum_before(rows: Array, context: int, first: int, lane: int) -> int:
    return widen(rows[context, first + max(lane - 1, 0)]) * (lane > 0)


@helper
def _interval(counts: Counts, context: int, symbol: int) -> tuple[int, int]:
    """The weight of the symbols before this one, and its own."""
    rows, increment = counts.rows, counts.estimator.increment
    group, lane = symbol // _GROUP, symbol % _GROUP
    in_group = _sum_before(rows, context, _GROUPS + group * _GROUP, lane)
    below = _sum_before(rows, context, 0, group) + in_group
    return increment * below + symbol, increment * (rows[context, _GROUPS + symbol] - in_group) + 1


@helper
def _search(counts: Counts, context: int, point: int) -> int:
    """The symbol whose interval holds the point."""
    rows, increment = counts.rows, counts.estimator.increment
    row = context * rows.shape[1]
    group_sums = simd.load(rows, row, _GROUPS)
    ends = group_sums * increment + (simd.lane_numbers(group_sums) + 1) * _GROUP
    group = count_ones(simd.mask_bits(ends <= point))
    first = group * _GROUP
    point -= increment * _sum_before(rows, context, 0, group) + first
    sums = simd.load(rows, row + _GROUPS + first, _GROUP)
    return widen(
        first + count_ones(simd.mask_bits(sums * increment + simd.lane_numbers(sums) < point))
    )


@helper
def _count(rows: Array, context: int, symbol: int) -> None:
    row, group = context * rows.shape[1], symbol // _GROUP
    totals = simd.load(rows, row, _GROUPS)
    simd.store(rows, row, simd.where(simd.lane_numbers(totals) >= group, totals + 1, totals))
    first = row + _GROUPS + group * _GROUP
    sums = simd.load(rows, first, _GROUP)
    simd.store(rows, first, simd.where(simd.lane_numbers(sums) >= symbol % _GROUP, sums + 1, sums))


@helper
def code_symbol(coder: Coder, counts: Counts, context: int, symbol: int) -> tuple[Coder, int]:
    """Codes and counts a symbol. A decoder takes a likely one to try first, or NO_SYMBOL."""
    seen = counts.rows[context, _GROUPS - 1]
    total = counts.estimator.increment * seen + len(counts.alphabet.starts)
    unit = divide(coder.width, total)
    coded, below, weight = widen(symbol), 0, 0
    if coded != NO_SYMBOL:
        below, weight = _interval(counts, context, coded)
    # An offset inside the likely symbol's interval spares the decoder a search.
    if is_decoding(coder) and not 0 <= offset_of(coder) - unit * below < unit * weight:
        coded = _search(counts, context, peek(coder, unit, total))
        below, weight = _interval(counts, context, coded)
    _count(counts.rows, context, coded)
    if seen + 1 == counts.estimator.limit:
        _halve(counts.rows, context)
    return narrow(coder, unit * below, unit * weight), coded


@helper
def code_number(coder: Coder, alphabet: Alphabet, symbol: int, number: int) -> tuple[Coder, int]:
    """Codes which of its symbol's numbers this is, all being equally likely."""
    start, size = widen(alphabet.starts[symbol]), widen(alphabet.sizes[symbol])
    if size == 1:
        return coder, start
    coder, rank = code_uniform(coder, number - start, size)
    return coder, start + rank
