"""Huffman's algorithm, with a limit on the length of a code."""

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import choose


@helper
def _find_depths(counts: Array, least_count: int, weights: Array, depths: Array) -> None:
    """Leaves and joined nodes wait in two queues, each in rising order of weight."""
    leaves, leaf, node = len(counts), 0, 0
    parents = depths  # of the leaves, then of the joined nodes
    for joined in range(leaves - 1):
        weight = 0
        for _ in range(2):
            leaf_weight, node_weight = (
                max(counts[min(leaf, leaves - 1)], least_count),
                weights[node],
            )
            is_leaf = (leaf < leaves) & ((node == joined) | (leaf_weight <= node_weight))
            weight += choose(is_leaf, leaf_weight, node_weight)
            parents[choose(is_leaf, leaf, leaves + node)] = leaves + joined
            leaf += is_leaf
            node += not is_leaf
        weights[joined] = weight
    # A parent comes after its children, so its depth is known before theirs replace its number.
    root = 2 * leaves - 2
    depths[root] = 0
    for child in range(root - 1, -1, -1):
        depths[child] = depths[parents[child]] + 1


@helper
def find_lengths(
    counts: Array, least_count: int, longest: int, weights: Array, lengths: Array
) -> None:
    """Sets `lengths[i]` to the length of the code for `counts[i]`, which must be in rising order.

    Lower counts are raised to `least_count`, and that grows until no code is too long. `weights`
    is working space for as many items as there are counts, and `lengths` needs twice as many.
    """
    while True:
        _find_depths(counts, least_count, weights, lengths)
        if lengths[0] <= longest:
            return
        least_count += (least_count >> 2) + 1
