"""Corrects the chances by a plane's histogram, which is uneven in a band that was rescaled.

A value's weight is how often it occurred, divided by how often it was expected. A pseudocount is
added to both, which is high where the histogram is nearly smooth. Its *level* is in the header.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder, is_decoding, narrow, peek
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import divide
from pil_lossless.jit.simd import Vector
from pil_lossless.models.neural.mixture import BINS

LARGEST_SHIFT = 4  # of a bin's width; wider bins would take too long
HIGHEST_LEVEL = 8  # each level doubles the pseudocount
_SPARE = BINS << LARGEST_SHIFT  # values on each side of the range
_LEAST_PSEUDOCOUNT = 1 / 4
_SHARES = 1 << 12
_SMOOTHING = np.array([1, 2, 3, 4, 5, 4, 3, 2, 1]) / 25
_LEAST_GAIN = 0.01  # bits a sample


class Histogram(NamedTuple):
    """`seen` and `expected` are empty for a plane that does not use this correction."""

    seen: Array
    expected: Array
    weights: Array  # of the values in the bins of the current sample
    bins: Array


def new_histogram(level: int, top: int) -> Histogram:
    size = (top + 1 + 2 * _SPARE) * (level > 0)
    seen, expected = np.full((2, size), _LEAST_PSEUDOCOUNT * 2 ** (level - 1), np.float32)
    return Histogram(seen, expected, np.zeros(_SPARE, np.float32), np.zeros(BINS, np.float32))


def find_level(plane: Array) -> int:
    """The level at which the other samples predict each sample best, or 0 if none gains enough."""
    counts = np.bincount(plane.ravel())
    reach = len(_SMOOTHING) // 2
    smooth = np.convolve(np.pad(counts, reach, "edge"), _SMOOTHING, "valid")
    # One frequent value, such as a background's, is left to the network.
    is_usual = (counts > 0) & (counts < plane.size / 16)
    counts, smooth = counts[is_usual], smooth[is_usual] - _SMOOTHING[reach]
    pseudocounts = _LEAST_PSEUDOCOUNT * 2.0 ** np.arange(HIGHEST_LEVEL)[:, None]
    # A matrix product would start BLAS's threads.
    gains = (np.log2((counts - 1 + pseudocounts) / (smooth + pseudocounts)) * counts).sum(axis=1)
    return int(gains.argmax()) + 1 if gains.max() > _LEAST_GAIN * plane.size + 32 else 0


@subroutine
def reweigh(histogram: Histogram, chances: Vector, first: int, shift: int) -> Vector:
    """Returns the bins' corrected chances, and adds the uncorrected ones to `expected`."""
    start, width = _SPARE + first, 1 << shift
    for place in range(BINS << shift):
        histogram.weights[place] = histogram.seen[start + place] / histogram.expected[start + place]
    simd.store(histogram.bins, 0, chances / width)
    for number in range(1, BINS - 1):
        weight = np.float32(0)
        for place in range(number * width, (number + 1) * width):
            weight += histogram.weights[place]
            histogram.expected[start + place] += histogram.bins[number]
        histogram.bins[number] *= weight
    histogram.bins[0] = simd.lane(chances, 0)
    histogram.bins[BINS - 1] = simd.lane(chances, BINS - 1)
    weighted = simd.load(histogram.bins, 0, BINS)
    return weighted / simd.total(weighted)


@helper
def _share(histogram: Histogram, place: int) -> int:
    return int(min(histogram.weights[place], np.float32(64)) * np.float32(_SHARES)) + 1


@subroutine
def code_place(
    coder: Coder, histogram: Histogram, first: int, start: int, shift: int, value: int
) -> tuple[Coder, int]:
    """Codes how far the value is above `start`, the lowest of its bin, and counts it."""
    total = 0
    for place in range(start - first, start - first + (1 << shift)):
        total += _share(histogram, place)
    unit = divide(coder.width, total)
    point = peek(coder, unit, total) if is_decoding(coder) else 0
    below, rest = 0, 0
    while True:
        share = _share(histogram, start - first + rest)
        if point < below + share if is_decoding(coder) else start + rest == value:
            break
        below, rest = below + share, rest + 1
    histogram.seen[_SPARE + start + rest] += 1
    return narrow(coder, unit * below, unit * share), rest
