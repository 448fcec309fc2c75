"""What a context tree costs: its description (equation 4.6) and its coded symbols (4.7).

Costs are integers, so that equal ones tie on every machine.
"""

import math
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import widen

BIT = 1 << 12

_NAT = BIT / math.log(2)
_TABULATED = 1 << 14


class RisingProduct(NamedTuple):
    """The logarithms of `start * (start + 1) * ...`, for each number of factors."""

    table: Array
    start: float
    stirling_constant: float


class Costs(NamedTuple):
    """Symbols with counts `n` cost `log_of(totals, sum(n)) - sum(log_of(counts, n))`."""

    counts: RisingProduct
    totals: RisingProduct
    leaf: int
    inner: int
    new_symbol: int  # the least that a symbol costs when a context first meets it


def _rising_product(start: float, most_factors: int) -> RisingProduct:
    factors = start + np.arange(min(most_factors, _TABULATED))
    table = np.rint(np.append(0, np.cumsum(np.log(factors))) * _NAT).astype(np.int64)
    return RisingProduct(table, start, math.log(2 * math.pi) / 2 - math.lgamma(start))


def new_costs(
    samples: int, symbols: int, branching: int, increment: int, penalty: int = 0
) -> Costs:
    """A `penalty` of extra bits on every node makes the best tree smaller."""
    return Costs(
        _rising_product(1 / increment, samples),
        _rising_product(symbols / increment, samples),
        leaf=(1 + penalty) * BIT,
        inner=(1 + penalty + branching) * BIT,
        new_symbol=int(math.log2(symbols) * BIT),
    )


@helper
def log_of(product: RisingProduct, factors: int) -> int:
    if factors < len(product.table):
        return widen(product.table[factors])
    end = product.start + factors
    return int(((end - 0.5) * math.log(end) - end + product.stirling_constant) * _NAT)
