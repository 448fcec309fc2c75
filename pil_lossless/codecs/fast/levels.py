"""Replaces samples by their indices among the values that occur, as in scaled images."""

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.codecs.fast.raster import Raster
from pil_lossless.jit import helper, kernel, read_only
from pil_lossless.jit.bits import widen

# Closing the gaps between levels must promise to save this many bits a sample, on top of the table.
# In colour it also spoils the linear relation of the channels, which the colour transform uses.
_LEAST_GREY_GAIN, _LEAST_COLOUR_GAIN = 0.2, 0.7
_FEWEST_COLOUR_SAMPLES = 1 << 17  # of 8 bits. A smaller picture is seldom posterised
_LEVEL_BITS = 4
_MOST_VOTES = 32  # of one level, so that a flat background does not decide
# Gaps in the sample may be chance, and then a few more rows are mostly enough to fill them.
_ROW_STEPS = (61, 13, 1)
_UNROLLED = 8


def index_type(count: int) -> DType:
    return np.dtype(np.uint8 if count <= 256 else np.uint16)


@helper
def _gain(votes: Array, occurs: Array, low: int, high: int, samples: int) -> float:
    """The bits that a sample saves, if a gap below it counts as one."""
    all_votes = gap_votes = levels = 0
    for value in range(low + 1, high + 1):
        all_votes += widen(votes[value])
        gap_votes += widen(votes[value]) * (occurs[value - 1] == 0)
        levels += widen(occurs[value])
    return gap_votes / max(all_votes, 1) - _LEVEL_BITS * levels / samples


@helper
def _mark(row: Array, occurs: Array) -> None:
    for start in range(0, len(row) & -_UNROLLED, _UNROLLED):
        for index in range(_UNROLLED):
            occurs[row[start + index]] = 1
    for index in range(len(row) & -_UNROLLED, len(row)):
        occurs[row[index]] = 1


@kernel
def _are_sparse(sampled: Array, rows: Array, least_gain: float, marks: Array) -> bool:
    """If so, the first row of `marks`, zeros at first, tells which values occur."""
    occurs, votes = marks[0], marks[1]
    low, high = len(occurs), 0
    for index in range(len(sampled)):
        value = widen(sampled[index])
        occurs[value], votes[value] = 1, min(votes[value] + 1, _MOST_VOTES)
        low, high = min(low, value), max(high, value)
    for row_step in _ROW_STEPS:
        if _gain(votes, occurs, low, high, rows.size) < least_gain:
            return False
        for y in range(0, len(rows), row_step):
            _mark(rows[y], occurs)
    return _gain(votes, occurs, low, high, rows.size) >= least_gain


@kernel
def _translate(keys: Array, table: Array, values: Array) -> None:
    for index in range(len(keys)):
        values[index] = table[keys[index]]


@kernel
def _fill_ranks(levels: Array, ranks: Array) -> None:
    start = 0
    for rank in range(len(levels)):
        end = widen(levels[rank]) + 1 if rank < len(levels) - 1 else len(ranks)
        ranks[start:end] = rank
        start = max(start, end)


def _translated(keys: Array, table: Array) -> Array:
    values = np.empty(keys.shape, table.dtype)
    _translate(read_only(keys).reshape(-1), table, values.reshape(-1))
    return values


def find_entries(slices: Array, sample: Raster) -> Array | None:
    """A row for each value that occurs, if closing the gaps between them pays."""
    _, _, width, channels = slices.shape
    if channels > 1 and slices.size < _FEWEST_COLOUR_SAMPLES and slices.itemsize == 1:
        return None
    least_gain = _LEAST_GREY_GAIN if channels == 1 else _LEAST_COLOUR_GAIN
    marks = np.zeros((2, 1 << (8 * slices.itemsize)), np.uint8)
    sampled = sample.data[sample.end - sample.row_bytes : sample.end].view(slices.dtype)
    if not _are_sparse(sampled, slices.reshape(-1, width * channels), least_gain, marks):
        return None
    return np.flatnonzero(marks[0].view(np.bool_)).astype(slices.dtype).reshape(-1, 1)


def indices_of(slices: Array, entries: Array) -> Array:
    """A value that the entries lack gets the index of the next greater one, or of the last."""
    dtype = index_type(len(entries))
    if len(slices) == 0:
        return np.empty(slices.shape, dtype)
    ranks = np.empty(1 << (8 * slices.itemsize), dtype)
    _fill_ranks(entries.reshape(-1), ranks)
    return _translated(slices, ranks)


def look_up(indices: Array, entries: Array) -> Array:
    """An index beyond the entries gives zero."""
    table = np.zeros(1 << (8 * indices.itemsize), entries.dtype)
    table[: len(entries)] = entries[:, 0]
    return _translated(indices, table)
