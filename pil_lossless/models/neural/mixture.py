"""The network's outputs as a mixture of four logistic distributions, cut into bins of values."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.float_math import clamp, exp2, sigmoid
from pil_lossless.entropy.range_coder import Coder, is_decoding, narrow, peek
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.bits import divide, widen
from pil_lossless.jit.simd import Vector

_COMPONENTS = 4
BINS = 64
_TOTAL = 1 << 18  # the frequency of a bin that is certain
_FAR = 2.0**20
_LEAST_CHANCE = 2.0**-17
_SMALLEST_GRADIENT = 2.0**-16  # smaller ones lead to subnormal floats, which are slow

_shares, _means, _scales = (simd.shuffler(range(at, at + _COMPONENTS)) for at in (0, 4, 8))
_join_4, _join_8, _join_16 = (simd.shuffler(range(2 * lanes)) for lanes in (4, 8, 16))
_lower_edges = simd.shuffler([BINS, *range(BINS - 1)])


class Mixture(NamedTuple):
    shares: Vector
    means: Vector
    slopes: Vector  # the inverse of the scales


@helper
def mixture_of(outputs: Vector, prediction: float, spread: float) -> Mixture:
    """The means count from the linear prediction, in units of `spread`: the nearby errors' size."""
    odds = exp2(clamp(_shares(outputs, outputs), 12))
    means = clamp(_means(outputs, outputs), 32) * spread + prediction
    slopes = exp2(clamp(_scales(outputs, outputs), 8)) * (np.float32(2) / spread)
    return Mixture(odds / simd.total(odds), means, slopes)


@subroutine
def bin_chances(mixture: Mixture, first: int, width: int, top: int) -> Vector:
    """For BINS bins of `width` values from `first` on. The outer two take the tails."""
    zeros = simd.splat(0, np.float32, BINS)
    numbers = simd.lane_numbers(zeros)
    edges = (numbers + 1) * width + first - 0.5
    below = zeros
    for k in range(_COMPONENTS):
        distance = (edges - simd.lane(mixture.means, k)) * simd.lane(mixture.slopes, k)
        below += sigmoid(distance) * simd.lane(mixture.shares, k)
    below = simd.where((edges > top) | (numbers == BINS - 1), 1, simd.where(edges < 0, 0, below))
    return simd.maximum(below - _lower_edges(below, zeros), 0)


@subroutine
def gradient(mixture: Mixture, value: int, top: int, spread: float) -> Vector:
    """The gradient of the value's log-likelihood with respect to the network's outputs."""
    lower = (value - (0.5 if value > 0 else _FAR) - mixture.means) * mixture.slopes
    upper = (value + (0.5 if value < top else _FAR) - mixture.means) * mixture.slopes
    lower, upper = clamp(lower, 24), clamp(upper, 24)
    at_lower, at_upper = sigmoid(lower), sigmoid(upper)
    parts = mixture.shares * (at_upper - at_lower)
    chance = simd.total(parts)
    weights = mixture.shares / (chance + np.float32(_LEAST_CHANCE))
    lower_density = at_lower * (1 - at_lower) * weights
    upper_density = at_upper * (1 - at_upper) * weights
    by_share = (at_upper - at_lower - chance) * weights
    by_mean = (lower_density - upper_density) * mixture.slopes * spread * 0.5
    by_scale = (upper_density * upper - lower_density * lower) * 0.75
    zeros = simd.splat(0, np.float32, _COMPONENTS)
    used = _join_8(_join_4(by_share, by_mean), _join_4(by_scale, zeros))
    whole = clamp(_join_16(used, simd.splat(0, np.float32, 16)), 3)
    return simd.where(simd.absolute(whole) > _SMALLEST_GRADIENT, whole, 0)


@subroutine
def code_bin(coder: Coder, frequencies: Array, chances: Vector, chosen: int) -> tuple[Coder, int]:
    """Codes the number of a bin. `frequencies` is working space."""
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
