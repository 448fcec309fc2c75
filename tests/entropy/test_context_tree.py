import itertools
import math
from collections import Counter

import numpy as np
import pytest

from pil_lossless import LpxError
from pil_lossless.entropy.context_tree import growth
from pil_lossless.entropy.context_tree.alphabet import read_alphabet, symbolise, write_alphabet
from pil_lossless.entropy.context_tree.growth import ONCE, TrainingData, grow
from pil_lossless.entropy.context_tree.tree import Tree, max_nodes, read_tree, write_tree
from pil_lossless.wire import Reader, varint

pytestmark = pytest.mark.xdist_group("gct-i")


def markov_source(seed, symbols, depth, length=400):
    """A chain in which some contexts have their own odds and the rest share some."""
    random = np.random.default_rng(seed)
    odds = random.dirichlet([0.3] * symbols, (symbols,) * depth)
    odds[random.random(odds.shape[:-1]) < 0.4] = random.dirichlet([1] * symbols)
    cells = [0] * depth
    for _ in range(length):
        cells.append(random.choice(symbols, p=odds[tuple(cells[-depth:])]))
    samples = np.arange(depth, len(cells)) + ONCE
    return TrainingData(
        np.array(cells, np.int16), -np.arange(1, depth + 1), samples, symbols, symbols
    )


def tree_cost(training, nodes, increment):
    """Equation 4.8 for a set of paths from the root, adding up equation 5.3 symbol by symbol."""
    inner = {path[:-1] for path in nodes if path}
    bits, counts, totals = len(nodes) + training.symbols * len(inner), Counter(), Counter()
    cells, depth = training.cells.tolist(), len(training.offsets)
    for position in range(depth, len(cells)):
        path, symbol = tuple(cells[position - depth : position][::-1]), cells[position]
        while path not in nodes:
            path = path[:-1]
        weight = increment * counts[path, symbol] + 1
        bits -= math.log2(weight / (increment * totals[path] + training.symbols))
        counts[path, symbol] += 1
        totals[path] += 1
    return bits


def every_tree(symbols, depth, path=()):
    choices = [
        [set(), *every_tree(symbols, depth - 1, (*path, s))] for s in range(depth and symbols)
    ]
    return [{path}.union(*subtrees) for subtrees in itertools.product(*choices)]


def paths_of(tree):
    paths = [()]
    for node, branches in zip(np.flatnonzero(tree.is_inner), tree.branches, strict=True):
        paths += [(*paths[node], branch) for branch in np.flatnonzero(branches)]
    return set(paths)


@pytest.mark.parametrize(
    ("symbols", "depth", "seeds"), [(2, 2, 8), (2, 3, 1), (3, 2, 1), (6, 1, 6)]
)
def test_pruning_against_every_possible_tree(symbols, depth, seeds):
    trees = every_tree(symbols, depth)
    for seed in range(seeds):
        training = markov_source(seed, symbols, depth, length=150)
        pruned = grow(training, symbols)
        best = min(tree_cost(training, tree, symbols) for tree in trees)
        found = tree_cost(training, paths_of(pruned.tree), symbols)
        assert pruned.bits == pytest.approx(found, abs=0.05)
        # With two children the descent sees every choice; with more it may stop at a local minimum.
        assert found <= best * (1 if symbols == 2 else 1.01) + 0.05


def test_the_cost_of_counts_beyond_the_table():
    training = markov_source(0, 3, 1)._replace(samples=np.array([1 + 50_000 * ONCE]))
    expected = 1 - sum(math.log2((4 * n + 1) / (4 * n + 3)) for n in range(50_000))
    assert grow(training, 4).bits == pytest.approx(expected, abs=0.01)


def test_a_tree_over_the_size_limit_is_pruned_harder(monkeypatch):
    training = markov_source(1, 3, 3, length=3000)
    assert len(grow(training, 3).tree.is_inner) > 15
    monkeypatch.setattr(growth, "max_nodes", lambda symbols, branching: 15)
    assert 1 < len(grow(training, 3).tree.is_inner) <= 15


def stored(is_inner, branches):
    return Reader(write_tree(Tree(np.array(is_inner, bool), np.array(branches, bool))))


def test_a_stored_tree_worked_example():
    reader = stored([1, 0, 1, 0], [[1, 0, 1], [0, 1, 0]])
    assert reader.rest() == bytes([4, 0b1010_0000, 0b1010_1000])
    reader.position = 0
    assert paths_of(read_tree(reader, 3, 3, depth=2)) == {(), (0,), (2,), (2, 1)}


@pytest.mark.parametrize(
    ("is_inner", "branches"),
    [
        ([1, 1, 1, 0], [[1, 0], [1, 0], [1, 0]]),  # too deep
        ([1, 1, 1], [[1, 0], [1, 0], [1, 0]]),  # a branch to no node
        ([1, 1, 1], [[1, 0], [1, 0], [0, 0]]),  # an inner node without branches
        ([0, 1], [[1, 0]]),  # its own parent
    ],
)
def test_malformed_trees(is_inner, branches):
    with pytest.raises(LpxError, match="malformed"):
        read_tree(stored(is_inner, branches), 2, 2, depth=2)


def test_the_size_limit():
    assert [max_nodes(symbols, 2) for symbols in (2, 256, 512)] == [335_544, 55_188, 29_959]
    with pytest.raises(LpxError, match="outside 1 to 55188"):
        read_tree(Reader(varint(55_189) + bytes(10_000)), 256, 256, depth=30)


def test_few_numbers_each_get_a_symbol():
    alphabet, symbols = symbolise(np.array([7, 2, 3, 4, 7, 60_000]), intervals=2)
    assert symbols.tolist() == [3, 0, 1, 2, 3, 4]
    assert write_alphabet(alphabet) == varint(5, 4 * 2, 1, 2, 4 * 2, 4 * 59_992)


def test_many_numbers_share_intervals_but_a_frequent_one_stands_alone():
    numbers = np.append(np.arange(0, 3000, 3), np.full(10_000, 1500))
    alphabet, symbols = symbolise(numbers, intervals=64)
    starts, sizes = read_alphabet(Reader(write_alphabet(alphabet)))
    assert len(starts) <= 64
    assert ((starts[symbols] <= numbers) & (numbers < (starts + sizes)[symbols])).all()
    assert sizes[symbols[-1]] == 1
