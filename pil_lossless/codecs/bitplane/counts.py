"""The counts of a growing context, with fading memory (Tran, 5.3.2 to 5.3.4).

They form a binary tree. Node 1 has no neighbours, and nodes `2n` and `2n + 1` add the next
neighbour to node `n`, so a context of `size` neighbours is the leaf `2**size + context`.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import CERTAIN, PROBABILITY_BITS
from pil_lossless.jit import helper
from pil_lossless.jit.bits import divide, widen

# A node holds its total above its count of ones, so that one addition updates both.
_TOTAL_SHIFT = 32
_ONES = (1 << _TOTAL_SHIFT) - 1
_NEVER = 1 << 30  # more than the total of any tile
_MAX_SIZE = 10


class Adaptation(NamedTuple):
    """How one bit plane's counts learn."""

    threshold: int  # a context is used once its total is above this, so 0 turns growing off
    increment: int


class Counts(NamedTuple):
    adaptation: Adaptation
    fade_at: int
    nodes: Array
    #: For each context, how many of its last neighbours were left out when it was last used.
    left_out: Array


def new_counts(size: int, adaptation: Adaptation, fade_at: int) -> Counts:
    """`fade_at` is 0 for no fading; else it must be more than twice the threshold."""
    nodes = np.full(2 << size, 2 << _TOTAL_SHIFT | 1, np.int64)
    return Counts(adaptation, fade_at or _NEVER, nodes, np.full(1 << size, size, np.uint8))


@helper
def _is_usable(counts: Counts, index: int) -> bool:
    return counts.nodes[index] >> _TOTAL_SHIFT > counts.adaptation.threshold


@helper
def chance_of_one(counts: Counts, context: int) -> int:
    """It comes from the largest part of the context that has been seen often enough."""
    leaf, left_out = len(counts.left_out) + context, widen(counts.left_out[context])
    # A total never falls back to the threshold, so the search goes on from where it last ended.
    while left_out and _is_usable(counts, leaf >> (left_out - 1)):
        left_out -= 1
        counts.left_out[context] = left_out
    node = counts.nodes[leaf >> left_out]
    chance = divide((node & _ONES) << PROBABILITY_BITS, node >> _TOTAL_SHIFT)
    return min(max(chance, 1), CERTAIN - 1)


@helper
def _faded(node: int) -> int:
    ones = node & _ONES
    zeros = (node >> _TOTAL_SHIFT) - ones
    ones, zeros = (ones + 1) >> 1, (zeros + 1) >> 1
    return (ones + zeros) << _TOTAL_SHIFT | ones


@helper
def count_bit(counts: Counts, context: int, bit: int) -> None:
    """Counts a bit in its context and in every smaller one."""
    leaf = len(counts.left_out) + context
    step = counts.adaptation.increment * (1 << _TOTAL_SHIFT | bit)
    # The constant bound lets the loop unroll. A small template runs on into the unused node 0.
    for left_out in range(_MAX_SIZE + 1):
        node = counts.nodes[leaf >> left_out] + step
        counts.nodes[leaf >> left_out] = node
        if node >= counts.fade_at << _TOTAL_SHIFT:
            counts.nodes[leaf >> left_out] = _faded(node)
