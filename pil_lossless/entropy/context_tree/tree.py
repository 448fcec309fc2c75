"""An incomplete n-ary tree: how it is stored, and how it turns neighbours into a context."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import widen
from pil_lossless.wire import Reader, varint

MAX_DEPTH = 30

_TABLE_ENTRIES = 1 << 24  # keeps the counts, and the links, under 64 MiB each
_ROW_OVERHEAD = 48


class Tree(NamedTuple):
    """Nodes are numbered breadth first. Each, inner or leaf, is a context."""

    is_inner: Array  # a boolean for each node
    branches: Array  # for each inner node, a boolean for each child that it could have


def max_nodes(symbols: int, branching: int) -> int:
    return _TABLE_ENTRIES // (max(symbols, branching) + _ROW_OVERHEAD)


def write_tree(tree: Tree) -> bytes:
    """A bit for each node and for each branch, which is what equation 4.6 charges."""
    return varint(len(tree.is_inner)) + b"".join(np.packbits(bits).tobytes() for bits in tree)


def read_tree(reader: Reader, symbols: int, branching: int, depth: int) -> Tree:
    def read_bits(count: int) -> Array:
        packed = np.frombuffer(reader.view((count + 7) // 8), np.uint8)
        return np.unpackbits(packed, count=count).view(bool)

    nodes = reader.ranged("the number of the tree's nodes", 1, max_nodes(symbols, branching))
    is_inner = read_bits(nodes)
    branches = read_bits(int(is_inner.sum()) * branching).reshape(-1, branching)
    reached = 1
    for _ in range(depth):
        reached = 1 + int(np.count_nonzero(branches[: np.count_nonzero(is_inner[:reached])]))
    # An inner node on the last level would have children that were not reached.
    if reached != nodes or np.count_nonzero(branches) >= nodes or not branches.any(axis=1).all():
        raise reader.error(f"its tree is malformed or more than {depth} deep")
    return Tree(is_inner, branches)


def link(tree: Tree) -> Array:
    """The tree as a table for `find_context`: the root's link, then a row for each inner node.

    A positive link is where an inner node's row starts. Any other is minus a context.
    """
    inner, branching = np.flatnonzero(tree.is_inner), tree.branches.shape[1]
    to_node = -np.arange(len(tree.is_inner), dtype=np.int32)
    to_node[inner] = 1 + branching * np.arange(len(inner))
    rows = np.repeat(-inner.astype(np.int32), branching)
    rows[tree.branches.reshape(-1)] = to_node[1:]
    return np.concatenate([to_node[:1], rows])


@helper
def find_context(links: Array, cells: Array, position: int, offsets: Array) -> int:
    """Descends by the cells at these offsets from a position, until there is no such branch."""
    target, depth = widen(links[0]), 0
    while target > 0:
        target = widen(links[target + cells[position + offsets[depth]]])
        depth += 1
    return -target
