"""The encoder's search for the threshold of `hybrid` and the weights of `composite`."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.huffman import ALPHABET, symbol_of
from pil_lossless.entropy.zigzag import fold
from pil_lossless.jit import kernel
from pil_lossless.predict.med_dwa import (
    DWA_WINS,
    EDGE_CLASSES,
    EDGE_LEVELS,
    MED_WINS,
    WEIGHT_BITS,
    count_win,
    dwa,
    edge_level,
    med,
)
from pil_lossless.predict.neighbours import neighbours_of

_WINS_WORTH_A_WEIGHT = 32


@kernel
def _count_wins(plane: Array, shift: int, diagonals: int, wins: Array) -> None:
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            count_win(wins, neighbours_of(plane, y, x), plane[y, x], shift, diagonals)


def count_wins(plane: Array, shift: int, diagonals: bool) -> Array:
    """How often each predictor is strictly the better: `wins[edge class, winner]`."""
    wins = np.zeros((EDGE_CLASSES, 2), np.int64)
    _count_wins(plane, shift, int(diagonals), wins)
    return wins


def edge_levels(plane: Array, shift: int) -> Array:
    """The edge level of each pixel beyond the first row and column."""
    corners = plane[:-1, :-1]
    return np.abs(corners - plane[:-1, 1:]) + np.abs(corners - plane[1:, :-1]) >> shift


def first_crossing(plane: Array, shift: int) -> int:
    """The lowest edge level at which MED wins more often than DWA: the thesis's threshold."""
    wins = count_wins(plane, shift, diagonals=False)
    behind = np.flatnonzero(wins[:, DWA_WINS] < wins[:, MED_WINS])
    return int(behind[0]) if len(behind) else EDGE_LEVELS


def weights_from_wins(wins: Array) -> Array:
    """DWA's share at each edge level of one slant. The last weight serves all higher levels."""
    common = np.flatnonzero(wins.sum(axis=1) >= _WINS_WORTH_A_WEIGHT)
    last = min(common[-1] + 1, EDGE_LEVELS - 1) if len(common) else 0
    pooled = np.vstack([wins[:last], wins[last:].sum(axis=0)]) + 1
    decided = pooled.sum(axis=1)
    return (((pooled[:, DWA_WINS] << WEIGHT_BITS) + decided // 2) // decided).astype(np.uint8)


@kernel
def _count_errors(plane: Array, shift: int, counts: Array, raw_bits: Array) -> None:
    """Large errors share a bin, so that memory stays small; `raw_bits` makes up for that."""
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            near = neighbours_of(plane, y, x)
            level = edge_level(near, shift)
            for winner, prediction in ((MED_WINS, med(near)), (DWA_WINS, dwa(near))):
                symbol, open_bits = symbol_of(fold(plane[y, x] - prediction))
                counts[winner, level, symbol] += 1
                raw_bits[winner, level] += open_bits


def least_entropy_threshold(plane: Array, shift: int) -> int:
    """The edge level at which a change from DWA to MED leaves the least zero-order entropy."""
    counts = np.zeros((2, EDGE_LEVELS + 1, ALPHABET), np.int32)
    raw_bits = np.zeros((2, EDGE_LEVELS + 1), np.int64)
    _count_errors(plane, shift, counts, raw_bits)
    levels = np.flatnonzero(counts[MED_WINS].any(axis=1))
    counts = counts[:, levels][:, :, counts.any(axis=(0, 1))]

    def by_threshold(values: Array) -> Array:
        changes = values[DWA_WINS] - values[MED_WINS]
        return np.cumsum(np.concatenate([values[MED_WINS].sum(axis=0)[None], changes]), axis=0)

    histograms = by_threshold(counts)
    savings = (histograms * np.log2(np.maximum(histograms, 1))).sum(axis=1)
    best = int(np.argmin(by_threshold(raw_bits[:, levels]) - np.round(savings)))
    return min(int(levels[best - 1]) + 1, EDGE_LEVELS) if best else 0
