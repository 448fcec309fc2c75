"""SPIHT's spatial orientation trees, numbered so that the coder need not know their geometry."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import kernel
from pil_lossless.jit.bits import divide
from pil_lossless.transform.wavelet import parent_band


class Forest(NamedTuple):
    """Nodes in breadth-first order, so that the offspring of consecutive nodes are consecutive."""

    places: Array  # of each node's coefficient, in the bands laid end to end
    first_child: Array  # a node's offspring end where those of the next node begin
    roots: int


class _Band(NamedTuple):
    start: int
    height: int
    width: int


@kernel
def _add_offspring(forest: Forest, first: int, free: int, band: _Band, finer: _Band) -> None:
    """Numbers the nodes of `finer` from `free` on. Those of `band` run from `first` on."""
    for node in range(first, first + band.height * band.width):
        forest.first_child[node] = free
        place = forest.places[node] - band.start
        y = divide(place, band.width)
        x = place - y * band.width
        # A finer side may be one more or less than double, so the last parent takes what is left.
        bottom = finer.height if y == band.height - 1 else 2 * y + 2
        right = finer.width if x == band.width - 1 else 2 * x + 2
        for child_y in range(2 * y, bottom):
            for child_x in range(2 * x, right):
                forest.places[free] = finer.start + child_y * finer.width + child_x
                free += 1


def build_forest(shapes: Sequence[tuple[int, int]]) -> Forest:
    """The trees over bands of these shapes. The bands that have no parent hold the roots."""
    sizes = [height * width for height, width in shapes]
    bands = [_Band(sum(sizes[:index]), *shape) for index, shape in enumerate(shapes)]
    parents = [parent_band(shapes, index) for index in range(len(bands))]
    queue = [index for index, parent in enumerate(parents) if parent is None]
    places, first_child = np.empty(sum(sizes), np.int32), np.empty(sum(sizes) + 1, np.int32)
    first = free = 0
    for index in queue:
        places[free : free + sizes[index]] = bands[index].start + np.arange(sizes[index])
        free += sizes[index]
    forest = Forest(places, first_child, free)
    for index in queue:
        if index in parents:
            finer = parents.index(index)
            _add_offspring(forest, first, free, bands[index], bands[finer])
            queue.append(finer)
            free += sizes[finer]
        else:
            first_child[first : first + sizes[index]] = free
        first += sizes[index]
    first_child[-1] = free
    return forest
