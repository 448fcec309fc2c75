"""Replaces samples by their ranks among the values that a channel uses (formats/value-sets.md).

Scaled, stretched and companded images use only some values, and a predictor wastes probability
on the rest. A value set is a sorted array of them; a channel without useful gaps gets the whole
range from its least to its greatest value, which costs only those two numbers.
"""

from collections.abc import Sequence

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.jit import helper, kernel, read_only
from pil_lossless.jit.bits import divide, widen
from pil_lossless.transform.number_lists import read_list, shortest_code, write_list
from pil_lossless.wire import Reader, varint

_SAMPLED_PIXELS = 4096
# Closing a gap bends the scale, so the estimated gain must beat the cost by this factor.
_SAFETY = 2
_HEAD_BYTES = 7  # of a set with gaps, about
_MANTISSA_BITS = 23  # of a float32, and so the fraction of `_log_of_step`


def value_sets(tile: Array) -> list[Array]:
    """For each channel, the values that it uses if their gaps are worth storing, else its range.

    The channels are the last axis, and there may be any number of others.
    """
    samples = _pixels(tile)
    channels, possible = samples.shape[1], 1 << 8 * tile.itemsize
    sets = np.zeros((channels, possible), tile.dtype)
    sizes = np.empty(channels, np.int64)
    _find_sets(samples, sets, sizes, np.empty((3, possible), np.int64))
    return [sets[channel, :size] for channel, size in enumerate(sizes.tolist())]


def is_range(values: Array) -> bool:
    return values.item(-1) - values.item(0) + 1 == len(values)


def rank_table(values: Array) -> Array:
    """The rank of each value of the set, indexed by the value.

    Any other value gets the rank of the next lower one, or 0.
    """
    ranks = np.zeros(int(values[-1]) + 1, values.dtype)
    ranks[values[1:]] = 1
    return np.cumsum(ranks, out=ranks)


def pack(tile: Array, sets: Sequence[Array]) -> Array:
    """A new tile of the same type, in which a channel runs from 0 to `len(its set) - 1`."""
    return _translated(tile, [rank_table(values) for values in sets])


def unpack(ranks: Array, sets: Sequence[Array]) -> Array:
    """The reverse of `pack`, for ranks of any integer type. Bad ranks give wrong samples."""
    return _translated(ranks.astype(sets[0].dtype, copy=False), sets)


def write_sets(sets: Sequence[Array]) -> bytes:
    return b"".join(map(_write_set, sets))


def read_sets(reader: Reader, channels: int, dtype: DType) -> list[Array]:
    return [_read_set(reader, dtype) for _ in range(channels)]


def _translated(tile: Array, tables: Sequence[Array]) -> Array:
    samples = _pixels(tile)
    translated = np.empty_like(samples)
    for channel, table in enumerate(tables):
        _translate(samples, channel, np.array(table, tile.dtype), translated)
    return translated.reshape(tile.shape)


def _pixels(tile: Array) -> Array:
    return read_only(np.ascontiguousarray(tile).reshape(-1, tile.shape[-1]))


@kernel
def _translate(samples: Array, channel: int, table: Array, translated: Array) -> None:
    for index in range(len(samples)):
        translated[index, channel] = table[min(widen(samples[index, channel]), len(table) - 1)]


@helper
def _log_of_step(first: int, second: int) -> int:
    """A float's bits are a piecewise linear logarithm that is the same on every machine."""
    return widen(np.float32(2 * abs(widen(first) - widen(second)) + 1).view(np.int32))


@helper
def _bits_saved(samples: Array, channel: int, ranks: Array) -> int:
    """By how many bits ranks shorten the steps between neighbours."""
    stride, saved = divide(len(samples), _SAMPLED_PIXELS) | 1, 0
    for index in range(0, len(samples) - 1, stride):
        first, second = samples[index, channel], samples[index + 1, channel]
        saved += _log_of_step(first, second) - _log_of_step(ranks[first], ranks[second])
    return saved * stride >> _MANTISSA_BITS


@kernel
def _find_sets(samples: Array, sets: Array, sizes: Array, scratch: Array) -> None:
    """A row of `sets` first marks the values that are used, and then lists them."""
    ranks, runs, widths = scratch[0], scratch[1], scratch[2]
    for channel in range(len(sets)):
        values = sets[channel]
        bound = 0
        for index in range(len(samples)):
            sample = widen(samples[index, channel])
            values[sample], bound = 1, bound | sample
        count = gaps = run_start = previous = 0
        for value in range(bound + 1):
            if values[value]:
                if count and value > previous + 1:
                    runs[gaps], widths[gaps] = count - run_start - 1, value - previous - 2
                    gaps, run_start = gaps + 1, count
                values[count], ranks[value] = value, count
                count, previous = count + 1, value
        if gaps:
            saved, size = _bits_saved(samples, channel, ranks), _HEAD_BYTES
            if saved > _SAFETY * 8 * size:
                size += shortest_code(runs[:gaps])[1] + shortest_code(widths[:gaps])[1]
            if saved <= _SAFETY * 8 * size:
                count = previous - widen(values[0]) + 1
                for rank in range(count):
                    values[rank] = previous - (count - 1 - rank)
        sizes[channel] = count


def _write_set(values: Array) -> bytes:
    if is_range(values):
        return varint(values.item(0), len(values) - 1, 0)
    steps = values[1:] - values[:-1]
    (before_gaps,) = (steps > 1).nonzero()
    runs = before_gaps.copy()
    runs[1:] -= before_gaps[:-1] + 1
    head = varint(values.item(0), len(values) - 1, len(runs))
    return head + write_list(runs) + write_list(steps[before_gaps] - 2)


def _read_set(reader: Reader, dtype: DType) -> Array:
    largest = (1 << 8 * dtype.itemsize) - 1
    least = reader.ranged("the least value", 0, largest)
    top = reader.ranged("the highest rank", 0, largest - least)
    gaps = reader.ranged("the number of gaps", 0, top)
    if gaps == 0:
        return np.arange(least, least + top + 1, dtype=dtype)
    after_gaps = (read_list(reader, gaps) + 1).cumsum()
    if after_gaps[-1] > top:
        raise reader.error("a value set's runs are too long")
    steps = np.ones(top + 1, np.int64)
    steps[0], steps[after_gaps] = least, read_list(reader, gaps) + 2
    values = steps.cumsum()
    if values[-1] > largest:
        raise reader.error(f"a value set reaches {values[-1]}")
    return values.astype(dtype)
