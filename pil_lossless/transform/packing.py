"""Replaces samples by their ranks among the values that a channel uses (formats/value-sets.md).

Scaled, stretched and companded images use only some values, and a predictor wastes probability
on the rest. A value set is a sorted array of them; a channel without useful gaps gets the whole
range from its least to its greatest value, which costs only those two numbers.
"""

from collections.abc import Sequence

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.jit import kernel
from pil_lossless.wire import Reader, varint

_LONGEST_NUMBER = 18  # bits, for a folded difference of 16-bit lengths
_SAMPLED_PIXELS = 4096
# Closing a gap bends the scale, so the gain that is reckoned must beat the cost by this factor.
_SAFETY = 2


def value_sets(tile: Array) -> list[Array]:
    """For each channel, the values that it uses if their gaps are worth storing, else its range."""
    counts = np.zeros((tile.shape[2], np.iinfo(tile.dtype).max + 1), np.int32)
    samples = tile.reshape(-1, tile.shape[2])
    samples.flags.writeable = False
    _count(samples, counts)
    sets = []
    for channel, channel_counts in enumerate(counts):
        used = np.flatnonzero(channel_counts != 0)
        whole = np.arange(used[0], used[-1] + 1)
        is_sparse = len(used) < len(whole) and _pays(samples[:, channel], used)
        sets.append((used if is_sparse else whole).astype(tile.dtype))
    return sets


def rank_table(values: Array) -> Array:
    """The rank of each value of the set, indexed by the value."""
    ranks = np.zeros(int(values[-1]) + 1, values.dtype)
    ranks[values] = np.arange(len(values))
    return ranks


def pack(tile: Array, sets: Sequence[Array]) -> Array:
    """A new tile of the same type, in which a channel runs from 0 to `len(its set) - 1`."""
    ranks = np.empty_like(tile)
    for channel, values in enumerate(sets):
        if _is_range(values):
            np.subtract(tile[..., channel], values[0], out=ranks[..., channel])
        else:
            ranks[..., channel] = rank_table(values)[tile[..., channel]]
    return ranks


def unpack(ranks: Array, sets: Sequence[Array]) -> Array:
    """The reverse of `pack`, for ranks of any integer type. Bad ranks give wrong samples."""
    tile = np.empty(ranks.shape, sets[0].dtype)
    for channel, values in enumerate(sets):
        if _is_range(values):
            np.add(ranks[..., channel], values[0], out=tile[..., channel], casting="unsafe")
        else:
            tile[..., channel] = values.take(ranks[..., channel], mode="clip")
    return tile


def write_sets(sets: Sequence[Array]) -> bytes:
    return b"".join(map(_write_set, sets))


def read_sets(reader: Reader, channels: int, dtype: DType) -> list[Array]:
    return [_read_set(reader, dtype) for _ in range(channels)]


@kernel
def _count(samples: Array, counts: Array) -> None:
    for channel in range(samples.shape[1]):
        for index in range(len(samples)):
            counts[channel, samples[index, channel]] += 1


def _is_range(values: Array) -> bool:
    return int(values[-1]) - int(values[0]) + 1 == len(values)


def _pays(samples: Array, used: Array) -> bool:
    """Whether ranks shorten the steps between neighbours by more bits than the set takes."""
    stride = len(samples) // _SAMPLED_PIXELS | 1
    pairs = np.stack([samples[:-1:stride], samples[1::stride]]).astype(np.int32)

    def bits(pairs: Array) -> int:
        # A float's bits are a piecewise linear logarithm that is the same on every machine.
        logarithms = (2 * np.abs(pairs[0] - pairs[1]) + 1).astype(np.float32).view(np.int32)
        return int(logarithms.sum(dtype=np.int64)) * stride >> 23

    gain = bits(pairs) - bits(rank_table(used)[pairs])
    return gain > 0 and gain > _SAFETY * 8 * len(_write_set(used))


def _write_set(values: Array) -> bytes:
    steps = np.diff(values.astype(np.int32))
    before_gaps = np.flatnonzero(steps > 1)
    head = varint(int(values[0]), len(values) - 1, len(before_gaps))
    if len(before_gaps) == 0:
        return head
    runs = np.diff(before_gaps, prepend=-1)
    return head + _write_list(runs - 1) + _write_list(steps[before_gaps] - 2)


def _read_set(reader: Reader, dtype: DType) -> Array:
    largest = int(np.iinfo(dtype).max)
    least = reader.ranged("the least value", 0, largest)
    steps = np.ones(reader.ranged("the highest rank", 0, largest - least) + 1, np.int64)
    steps[0] = least
    if gaps := reader.ranged("the number of gaps", 0, len(steps) - 1):
        after_gaps = np.cumsum(_read_list(reader, gaps) + 1)
        if after_gaps[-1] >= len(steps):
            raise reader.error("a value set's runs are too long")
        steps[after_gaps] = _read_list(reader, gaps) + 2
    values = np.cumsum(steps)
    if values[-1] > largest:
        raise reader.error(f"a value set reaches {values[-1]}")
    return values.astype(dtype)


def _mantissa_shifts(lengths: Array) -> Array:
    """For each bit of numbers of these lengths, laid end to end, its place in its number."""
    return np.repeat(np.cumsum(lengths), lengths) - 1 - np.arange(lengths.sum())


def _write_list(numbers: Array) -> bytes:
    """Exp-Golomb codes of the numbers or of their differences, with all the prefixes first."""
    differences = np.diff(numbers, prepend=0)
    folded = np.where(differences < 0, -2 * differences - 1, 2 * differences)
    options = []
    for is_differenced, items in enumerate((numbers, folded)):
        for order in range(int(items.sum() // len(items)).bit_length() + 1):
            lengths = np.frexp(items + (1 << order))[1] - 1
            size = int(2 * lengths.sum()) - order * len(items)
            options.append((size, order, is_differenced, items + (1 << order), lengths))
    _, order, is_differenced, codes, lengths = min(options, key=lambda option: option[0])
    ends = np.cumsum(lengths - order + 1)
    prefixes = np.zeros(ends[-1], np.uint8)
    prefixes[ends - 1] = 1
    mantissas = (np.repeat(codes, lengths) >> _mantissa_shifts(lengths) & 1).astype(np.uint8)
    packed = np.packbits(np.concatenate([prefixes, mantissas]))
    return varint(2 * order + is_differenced, len(packed)) + packed.tobytes()


def _read_list(reader: Reader, count: int) -> Array:
    order, is_differenced = divmod(reader.ranged("a list's code", 0, 2 * _LONGEST_NUMBER + 1), 2)
    size = reader.ranged("a list's size", 1, -(-count * (2 * _LONGEST_NUMBER + 1) // 8))
    bits = np.unpackbits(np.frombuffer(reader.view(size), np.uint8))
    ends = np.flatnonzero(bits)[:count] + 1
    lengths = np.diff(ends, prepend=0) - 1 + order
    if len(ends) < count or lengths.max() > _LONGEST_NUMBER or ends[-1] + lengths.sum() > len(bits):
        raise reader.error("a value set's list is malformed")
    weighted = bits[ends[-1] :][: lengths.sum()].astype(np.int64) << _mantissa_shifts(lengths)
    sums = np.concatenate([[0], np.cumsum(weighted)])[np.cumsum(lengths)]
    numbers = np.diff(sums, prepend=0) + (1 << lengths) - (1 << order)
    if is_differenced:
        numbers = np.cumsum(numbers >> 1 ^ -(numbers & 1))
    if numbers.min() < 0:
        raise reader.error("a value set's list holds a negative length")
    return numbers
