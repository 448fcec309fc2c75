"""Lays out symbols so that each neighbour is at a fixed offset from the symbol that it predicts."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array

# Figure 5-1 of the thesis. The coded symbol is in the middle of the last row.
_FIGURE = np.array(
    [
        [0, 0, 0, 28, 24, 27, 0, 0, 0],
        [0, 30, 22, 18, 14, 17, 21, 29, 0],
        [0, 20, 12, 10, 6, 9, 11, 19, 0],
        [26, 16, 8, 4, 2, 3, 7, 15, 25],
        [23, 13, 5, 1, 0, 0, 0, 0, 0],
    ]
)
_MARGIN = 4
_DISPLACEMENTS = {
    int(_FIGURE[y, x]): (int(y) - _MARGIN, int(x) - _MARGIN) for y, x in np.argwhere(_FIGURE)
}
#: Neighbours up to this are in the figure. Each later one is a layer, at the symbol's own place.
LAST_IN_FIGURE = len(_DISPLACEMENTS)
FIGURE_NEIGHBOURS = range(1, LAST_IN_FIGURE + 1)


class Band(NamedTuple):
    """A rectangle of the first layer."""

    start: int
    height: int
    width: int
    stride: int


class Canvas:
    """Bands of symbols, one below the other, in margins of symbol 0; and more layers like that.

    The neighbours of the figure lie in `figure_layer`.
    """

    def __init__(
        self, shapes: Sequence[tuple[int, ...]], layers: int = 1, figure_layer: int = 0
    ) -> None:
        self._figure_layer = figure_layer
        self._stride = max(width for _, width in shapes) + _MARGIN
        *tops, rows = accumulate((height + _MARGIN for height, _ in shapes), initial=_MARGIN + 1)
        self._layers = np.zeros((layers, rows, self._stride), np.int16)
        self.cells = self._layers.reshape(-1)
        self.bands = [
            Band(top * self._stride, height, width, self._stride)
            for top, (height, width) in zip(tops, shapes, strict=True)
        ]

    def view(self, band: int, layer: int = 0) -> Array:
        start, height, width, stride = self.bands[band]
        return self._layers[layer, start // stride : start // stride + height, :width]

    def offsets(self, template: Sequence[int]) -> Array:
        layer_size = int(self._layers[0].size)

        def offset(neighbour: int) -> int:
            if neighbour > LAST_IN_FIGURE:
                return (neighbour - LAST_IN_FIGURE) * layer_size
            down, right = _DISPLACEMENTS[neighbour]
            return self._figure_layer * layer_size + down * self._stride + right

        return np.array([offset(neighbour) for neighbour in template], np.int64)
