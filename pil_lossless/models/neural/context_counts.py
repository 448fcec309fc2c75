"""Raises the chances of the values that have already occurred in the same context.

Images that were converted from another colour space or from JPEG use only some colours, and often
repeat a neighbour exactly. Each such sign is a feature of every bin, in a log-linear model whose
weights are learnt. It applies only where each bin is a single value.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.contexts import bit_field
from pil_lossless.entropy.float_math import clamp, exp2, rough_log2
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import bit_length, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.neural.mixture import BINS

TABLES = 3  # of counts, each with two features
REPEATS = 4  # neighbours
_FEATURES = 2 * TABLES + REPEATS
_WEIGHT_SETS = 12
_INDEX_BITS = 21
_SPARE = 1 << 17  # after the last place, room for any 16-bit value and the bins around it
_HASH_FACTOR = 0x9E3779B1
_MOST_COUNT = 0xFFFF
_RATE = 1 / 256

_left = simd.shuffler([0, *range(BINS - 1)])
_right = simd.shuffler([*range(1, BINS), BINS - 1])


class ContextCounts(NamedTuple):
    seen: Array
    places: Array  # for each table, where this sample's context counts the value 0
    repeats: Array  # the values that would repeat each neighbour
    weights: Array
    features: Array


def new_context_counts() -> ContextCounts:
    return ContextCounts(
        seen=np.zeros((1 << _INDEX_BITS) + _SPARE, np.uint16),
        places=np.zeros(TABLES, np.int64),
        repeats=np.zeros(REPEATS, np.float32),
        weights=np.zeros(_WEIGHT_SETS * _FEATURES, np.float32),
        features=np.zeros(_FEATURES * BINS, np.float32),
    )


@helper
def place_of(table: int, context: int, origin: int) -> int:
    """Where a context counts the value 0. Values are counted by their difference from `origin`."""
    hashed = (context * TABLES + table + 1) * _HASH_FACTOR >> 11
    return BINS + bit_field(hashed - origin, 0, _INDEX_BITS)


@helper
def _feature(counts: ContextCounts, number: int) -> Vector:
    return simd.load(counts.features, number * BINS, BINS)


@subroutine
def adjust(counts: ContextCounts, chances: Vector, first: int) -> tuple[Vector, int]:
    """Returns the new chances, and the start of the set of weights that it used."""
    familiarity = 0
    for table in range(TABLES):
        seen = simd.convert(simd.load(counts.seen, counts.places[table] + first, BINS), np.float32)
        if table == 0:
            familiarity = min(bit_length(int(simd.total(seen * chances) * 4)), _WEIGHT_SETS - 1)
        # The network gives the overall shape, so a count matters only relative to those beside it.
        around = (_left(seen, seen) + _right(seen, seen) + seen) * (1 / 3)
        simd.store(counts.features, 2 * table * BINS, rough_log2((seen + 0.5) / (around + 0.5)))
        simd.store(counts.features, (2 * table + 1) * BINS, simd.minimum(seen, 1))
    values = simd.lane_numbers(chances) + first
    for repeat in range(REPEATS):
        is_repeat = simd.convert(values == counts.repeats[repeat], np.float32)
        simd.store(counts.features, (2 * TABLES + repeat) * BINS, is_repeat)
    weight_set = familiarity * _FEATURES
    logarithm = simd.splat(0, np.float32, BINS)
    for number in range(_FEATURES):
        logarithm += _feature(counts, number) * counts.weights[weight_set + number]
    adjusted = chances * exp2(clamp(logarithm, 12))
    return adjusted / simd.total(adjusted), weight_set


@subroutine
def learn_weights(counts: ContextCounts, chances: Vector, weight_set: int, chosen: int) -> None:
    for number in range(_FEATURES):
        expected = simd.total(_feature(counts, number) * chances)
        gradient = counts.features[number * BINS + chosen] - expected
        counts.weights[weight_set + number] += gradient * np.float32(_RATE)


@helper
def count(counts: ContextCounts, value: int) -> None:
    for table in range(TABLES):
        at = counts.places[table] + value
        counts.seen[at] = min(widen(counts.seen[at]) + 1, _MOST_COUNT)
