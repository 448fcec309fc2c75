"""Raises the odds of values that the image is in the habit of using, and codes the bin.

Images that were converted from another colour space or from JPEG use only some colours, and often
repeat a neighbour exactly. Each such sign is a feature of every bin, with a learnt power.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder, is_decoding, narrow, peek
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import bit_length, divide, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.neural.arithmetic import clamp, exp2, rough_log2
from pil_lossless.models.neural.mixture import BINS

TABLES = 3  # of counts, each with two features
REPEATS = 4  # neighbours
_FEATURES = 2 * TABLES + REPEATS
_POWER_SETS = 12
_COUNTED = 1 << 21
_MOST_COUNT = 0xFFFF
_TOTAL = 1 << 18
_RATE = 1 / 256

_left = simd.shuffler([0, *range(BINS - 1)])
_right = simd.shuffler([*range(1, BINS), BINS - 1])


class Habits(NamedTuple):
    counts: Array
    places: Array  # for each table, where this sample's context counts the value 0
    repeats: Array  # the values that would repeat each neighbour
    powers: Array
    features: Array
    frequencies: Array


def new_habits() -> Habits:
    return Habits(
        counts=np.zeros(_COUNTED + (1 << 17), np.uint16),
        places=np.zeros(TABLES, np.int64),
        repeats=np.zeros(REPEATS, np.float32),
        powers=np.zeros(_POWER_SETS * _FEATURES, np.float32),
        features=np.zeros(_FEATURES * BINS, np.float32),
        frequencies=np.zeros(BINS, np.int32),
    )


@helper
def place_of(table: int, context: int, origin: int) -> int:
    """A context counts values less `origin`, at a place that is found by hashing."""
    return BINS + ((((context * TABLES + table + 1) * 0x9E3779B1 >> 11) - origin) & _COUNTED - 1)


@helper
def _feature(habits: Habits, number: int) -> Vector:
    return simd.load(habits.features, number * BINS, BINS)


@subroutine
def favour(habits: Habits, chances: Vector, first: int) -> tuple[Vector, int]:
    """For bins of one value each: the new chances, and where the powers that were used start."""
    familiarity = 0
    for table in range(TABLES):
        counts = simd.convert(
            simd.load(habits.counts, habits.places[table] + first, BINS), np.float32
        )
        if table == 0:
            familiarity = min(bit_length(int(simd.total(counts * chances) * 4)), _POWER_SETS - 1)
        # The network knows the broad shape, so only how a count stands out from the next matters.
        around = (_left(counts, counts) + _right(counts, counts) + counts) * (1 / 3)
        simd.store(habits.features, 2 * table * BINS, rough_log2((counts + 0.5) / (around + 0.5)))
        simd.store(habits.features, (2 * table + 1) * BINS, simd.minimum(counts, 1))
    values = simd.lane_numbers(chances) + first
    for repeat in range(REPEATS):
        is_repeat = simd.convert(values == habits.repeats[repeat], np.float32)
        simd.store(habits.features, (2 * TABLES + repeat) * BINS, is_repeat)
    powers = familiarity * _FEATURES
    logarithm = simd.splat(0, np.float32, BINS)
    for number in range(_FEATURES):
        logarithm += _feature(habits, number) * habits.powers[powers + number]
    favoured = chances * exp2(clamp(logarithm, 12))
    return favoured / simd.total(favoured), powers


@subroutine
def learn_powers(habits: Habits, chances: Vector, powers: int, chosen: int) -> None:
    for number in range(_FEATURES):
        expected = simd.total(_feature(habits, number) * chances)
        surprise = habits.features[number * BINS + chosen] - expected
        habits.powers[powers + number] += surprise * np.float32(_RATE)


@helper
def count(habits: Habits, value: int) -> None:
    for table in range(TABLES):
        at = habits.places[table] + value
        habits.counts[at] = min(widen(habits.counts[at]) + 1, _MOST_COUNT)


@subroutine
def code_bin(coder: Coder, frequencies: Array, chances: Vector, chosen: int) -> tuple[Coder, int]:
    # Each bin gets at least one count, whatever the chances are.
    scaled = simd.convert(simd.minimum(simd.maximum(chances, 0), 1) * _TOTAL, np.int32) + 1
    simd.store(frequencies, 0, scaled)
    total = widen(simd.total(scaled))
    unit = divide(coder.width, total)
    if is_decoding(coder):
        point, chosen = peek(coder, unit, total), 0
        while point >= frequencies[chosen]:
            point -= frequencies[chosen]
            chosen += 1
    below = widen(simd.total(simd.where(simd.lane_numbers(scaled) < chosen, scaled, 0)))
    return narrow(coder, unit * below, unit * frequencies[chosen]), chosen
