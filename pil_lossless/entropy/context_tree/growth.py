"""Builds a context tree and prunes it by code length (sections 4.2.3 and 4.2.4).

The full tree is never held. It is visited depth first, each node sorting its samples into its
children, and a subtree is pruned as soon as its children are. So the only counts are sparse ones
for the children of the nodes on one path, and memory does not depend on the depth.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.context_tree.costs import BIT, Costs, log_of, new_costs
from pil_lossless.entropy.context_tree.tree import Tree, max_nodes
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import widen

#: A sample is its position, plus this times the number of its occurrences.
ONCE = 1 << 32


class TrainingData(NamedTuple):
    """A sample's symbol is the cell at its position, and its neighbours are at the offsets."""

    cells: Array
    offsets: Array
    samples: Array
    symbols: int
    branching: int  # every neighbour is less than this


class Pruned(NamedTuple):
    tree: Tree
    depth: int
    bits: float  # equation 4.8


class _Work(NamedTuple):
    """A node owns a range of the samples, and the same range of the next four arrays."""

    spare: Array
    seen: Array  # the symbols that a finished node has met
    counts: Array  # and how often
    kept: Array  # bit d is set where a node starts that a parent of depth d has kept
    dense: Array  # a count for every symbol; zeros between uses
    cursors: Array  # one for every branch


class _Path(NamedTuple):
    """For each depth, the node that is being visited and, in a row, its children."""

    children: Array
    finished: Array
    symbol_cost: Array  # of all its samples in one context
    starts: Array
    costs: Array
    distinct: Array
    totals: Array
    is_kept: Array  # these two serve only the node that is being pruned
    best_kept: Array


class _Tally(NamedTuple):
    distinct: int
    total: int
    cost: int


@helper
def _cell(training: TrainingData, sample: int, offset: int) -> int:
    return widen(training.cells[sample % ONCE + offset])


@helper
def _tally(training: TrainingData, costs: Costs, work: _Work, start: int, end: int) -> _Tally:
    """Counts a node's symbols into the start of its range."""
    free = start
    for index in range(start, end):
        symbol = _cell(training, training.samples[index], 0)
        work.seen[free] = symbol
        free += work.dense[symbol] == 0
        work.dense[symbol] += training.samples[index] // ONCE
    total = cost = 0
    for index in range(start, free):
        count = work.dense[work.seen[index]]
        work.counts[index], work.dense[work.seen[index]] = count, 0
        total += count
        cost -= log_of(costs.counts, count)
    return _Tally(free - start, total, cost + log_of(costs.totals, total))


@helper
def _branch(
    training: TrainingData, work: _Work, path: _Path, depth: int, start: int, end: int
) -> None:
    """Sorts a node's samples by their next neighbour, which makes its children."""
    samples, offset, cursors = training.samples, training.offsets[depth], work.cursors
    for branch in range(len(cursors)):
        cursors[branch] = 0
    for index in range(start, end):
        work.spare[index] = samples[index]
        cursors[_cell(training, samples[index], offset)] += 1
    children, free = 0, start
    for branch in range(len(cursors)):
        size = cursors[branch]
        path.starts[depth, children] = cursors[branch] = free
        children += size > 0
        free += size
    path.starts[depth, children] = end
    path.children[depth], path.finished[depth] = children, 0
    for index in range(start, end):
        branch = _cell(training, work.spare[index], offset)
        samples[cursors[branch]] = work.spare[index]
        cursors[branch] += 1


@helper
def _flip(work: _Work, path: _Path, depth: int, child: int) -> int:
    """Cuts a child off, or puts it back. Returns how many samples that gives to its parent."""
    sign, start = 2 * path.is_kept[child] - 1, path.starts[depth, child]
    for index in range(start, start + path.distinct[depth, child]):
        work.dense[work.seen[index]] += sign * work.counts[index]
    path.is_kept[child] ^= 1
    return widen(sign * path.totals[depth, child])


@helper
def _flip_cost(costs: Costs, work: _Work, path: _Path, depth: int, child: int, rest: int) -> int:
    """How `_flip` would change equation 4.10, while the parent codes `rest` samples itself."""
    sign, start = 2 * path.is_kept[child] - 1, path.starts[depth, child]
    change = log_of(costs.totals, rest + sign * path.totals[depth, child])
    change -= log_of(costs.totals, rest) + sign * path.costs[depth, child]
    for index in range(start, start + path.distinct[depth, child]):
        count = work.dense[work.seen[index]]
        change += log_of(costs.counts, count)
        change -= log_of(costs.counts, count + sign * work.counts[index])
    return change


@helper
def _descend(costs: Costs, work: _Work, path: _Path, depth: int, from_all: bool) -> int:
    """Steepest descent over `is_kept`, from all children or none (equation 4.11), and its cost."""
    children, cost, rest = path.children[depth], 0, 0
    for child in range(children):
        path.is_kept[child] = 1
        if from_all:
            cost += path.costs[depth, child]
        else:
            cost = path.symbol_cost[depth]
            rest += _flip(work, path, depth, child)
    while True:
        best, best_change = -1, 0
        for child in range(children):
            change = _flip_cost(costs, work, path, depth, child, rest)
            if change < best_change:
                best, best_change = child, change
        if best < 0:
            break
        rest += _flip(work, path, depth, best)
        cost += best_change
    for symbol in range(len(work.dense)):
        work.dense[symbol] = 0
    return cost


@helper
def _prune(costs: Costs, work: _Work, path: _Path, depth: int) -> int:
    """Marks the children that a node keeps, and returns the cost of its subtree (equation 4.9)."""
    children, all_cost = path.children[depth], 0
    for child in range(children):
        path.best_kept[child] = 0
        all_cost += path.costs[depth, child]
    best_cost = costs.leaf + path.symbol_cost[depth]
    # The thesis starts from the cheaper end only, but from all it may fail to pool rare children.
    for attempt in range(2 if all_cost < path.symbol_cost[depth] else 1):
        cost = costs.inner + _descend(costs, work, path, depth, attempt == 1)
        if cost < best_cost:
            best_cost = cost
            for child in range(children):
                path.best_kept[child] = path.is_kept[child]
    for child in range(children):
        start = path.starts[depth, child]
        if path.best_kept[child]:
            work.kept[start] |= 1 << depth
        else:
            for index in range(start, path.starts[depth, child + 1]):
                work.kept[index] = 0
    return widen(best_cost)


@kernel
def _visit(training: TrainingData, costs: Costs, work: _Work, path: _Path) -> int:
    depth, start, end = 0, 0, len(training.samples)
    cost, is_pruned = 0, False
    while True:
        tally = _tally(training, costs, work, start, end)
        if not is_pruned:
            # No subtree beats a leaf that has one symbol, or costs less than meeting each once.
            floor = costs.inner + tally.distinct * costs.new_symbol
            if depth < len(training.offsets) and tally.distinct > 1 and tally.cost > floor:
                path.symbol_cost[depth] = tally.cost
                _branch(training, work, path, depth, start, end)
                end = path.starts[depth, 1]
                depth += 1
                continue
            cost = costs.leaf + tally.cost
        if depth == 0:
            return cost
        parent = depth - 1
        child = path.finished[parent]
        path.costs[parent, child] = cost
        path.distinct[parent, child], path.totals[parent, child] = tally.distinct, tally.total
        path.finished[parent] = child + 1
        is_pruned = child + 1 == path.children[parent]
        if is_pruned:
            cost = _prune(costs, work, path, parent)
            depth, start = parent, path.starts[parent, 0]
        else:
            start, end = end, path.starts[parent, child + 2]


def _kept_levels(kept: Array) -> list[Array]:
    """For each depth of the pruned tree, the first sample of each of its nodes."""
    starts = np.flatnonzero(kept)
    marks = kept[starts]
    depths = range(int(kept.max()).bit_length())
    return [np.zeros(1, np.int64), *(starts[(marks >> depth & 1) == 1] for depth in depths)]


def _assemble(training: TrainingData, levels: list[Array]) -> Tree:
    is_inner, branches = [], [np.zeros((0, training.branching), bool)]
    for starts, child_starts, offset in zip(levels, levels[1:], training.offsets, strict=False):
        parents = np.searchsorted(starts, child_starts, side="right") - 1
        level = np.zeros((len(starts), training.branching), bool)
        level[parents, training.cells[training.samples[child_starts] % ONCE + offset]] = True
        is_inner.append(level.any(axis=1))
        branches.append(level[is_inner[-1]])
    return Tree(np.concatenate([*is_inner, np.zeros(len(levels[-1]), bool)]), np.vstack(branches))


def grow(training: TrainingData, increment: int) -> Pruned:
    """The cheapest tree that steepest descent finds, among those small enough to be stored."""
    size, depth, width = len(training.samples), len(training.offsets), training.branching + 1
    total = int((training.samples // ONCE).sum())
    training = training._replace(samples=training.samples.copy())
    path = _Path(
        *np.empty((3, depth), np.int64),
        *np.empty((4, depth, width), np.int64),
        *np.empty((2, width), np.int64),
    )
    penalty = 0
    while True:
        work = _Work(
            spare=np.empty(size, np.int64),
            seen=np.empty(size, np.int16),
            counts=np.empty(size, np.int32),
            kept=np.zeros(size, np.int32),
            dense=np.zeros(training.symbols, np.int32),
            cursors=np.empty(training.branching, np.int32),
        )
        costs = new_costs(total, training.symbols, training.branching, increment, penalty)
        cost = _visit(training, costs, work, path)
        levels = _kept_levels(work.kept)
        if sum(map(len, levels)) <= max_nodes(training.symbols, training.branching):
            return Pruned(_assemble(training, levels), len(levels) - 1, cost / BIT)
        penalty = max(2 * penalty, 16)
