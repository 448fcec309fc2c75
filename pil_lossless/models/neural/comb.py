"""Learns which values a plane prefers, as a band does that was rescaled from whole numbers.

A value's weight is how often it came over how often it was expected. `doubt` is added to both, so
a plane with faint teeth gets a high one.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder, is_decoding, narrow, peek
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import divide
from pil_lossless.jit.simd import Vector
from pil_lossless.models.neural.mixture import BINS

LARGEST_SHIFT = 4  # wider bins take too long
MOST_DOUBT = 8  # as a level: each doubles it
_SPARE = BINS << LARGEST_SHIFT  # values on each side of the range
_LEAST_DOUBT = 1 / 4
_SHARES = 1 << 12
_SMOOTHING = np.array([1, 2, 3, 4, 5, 4, 3, 2, 1]) / 25
_LEAST_GAIN = 0.01  # bits a sample


class Comb(NamedTuple):
    """Its arrays are empty for a plane without one."""

    seen: Array
    expected: Array
    weights: Array  # of the values in the bins of the current sample
    bins: Array


def new_comb(level: int, top: int) -> Comb:
    size = (top + 1 + 2 * _SPARE) * (level > 0)
    seen, expected = np.full((2, size), _LEAST_DOUBT * 2 ** (level - 1), np.float32)
    return Comb(seen, expected, np.zeros(_SPARE, np.float32), np.zeros(BINS, np.float32))


def find_level(plane: Array) -> int:
    """The doubt with which the other samples foretell each sample best, or 0 for no comb."""
    counts = np.bincount(plane.ravel())
    reach = len(_SMOOTHING) // 2
    smooth = np.convolve(np.pad(counts, reach, "edge"), _SMOOTHING, "valid")
    # One frequent value, such as a background's, is the network's business.
    is_usual = (counts > 0) & (counts < plane.size / 16)
    counts, smooth = counts[is_usual], smooth[is_usual] - _SMOOTHING[reach]
    doubts = _LEAST_DOUBT * 2.0 ** np.arange(MOST_DOUBT)[:, None]
    gains = np.log2((counts - 1 + doubts) / (smooth + doubts)) @ counts
    return int(gains.argmax()) + 1 if gains.max() > _LEAST_GAIN * plane.size + 32 else 0


@subroutine
def reweigh(comb: Comb, chances: Vector, first: int, shift: int) -> Vector:
    """The bins' new chances. It adds the old ones to what is expected."""
    start, width = _SPARE + first, 1 << shift
    for place in range(BINS << shift):
        comb.weights[place] = comb.seen[start + place] / comb.expected[start + place]
    simd.store(comb.bins, 0, chances / width)
    for number in range(1, BINS - 1):
        weight = np.float32(0)
        for place in range(number * width, (number + 1) * width):
            weight += comb.weights[place]
            comb.expected[start + place] += comb.bins[number]
        comb.bins[number] *= weight
    comb.bins[0], comb.bins[BINS - 1] = simd.lane(chances, 0), simd.lane(chances, BINS - 1)
    weighted = simd.load(comb.bins, 0, BINS)
    return weighted / simd.total(weighted)


@helper
def _share(comb: Comb, place: int) -> int:
    return int(min(comb.weights[place], np.float32(64)) * np.float32(_SHARES)) + 1


@subroutine
def code_place(
    coder: Coder, comb: Comb, first: int, start: int, shift: int, value: int
) -> tuple[Coder, int]:
    """Codes how far the value is above `start`, the lowest of its bin, and counts it."""
    total = 0
    for place in range(start - first, start - first + (1 << shift)):
        total += _share(comb, place)
    unit = divide(coder.width, total)
    point = peek(coder, unit, total) if is_decoding(coder) else 0
    below, rest = 0, 0
    while True:
        share = _share(comb, start - first + rest)
        if point < below + share if is_decoding(coder) else start + rest == value:
            break
        below, rest = below + share, rest + 1
    comb.seen[_SPARE + start + rest] += 1
    return narrow(coder, unit * below, unit * share), rest
