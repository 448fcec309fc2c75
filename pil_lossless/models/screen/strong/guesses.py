"""Eight guesses at one field of a pixel, and how far each can be trusted."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.strong.canvas import FIELD_BITS, FIELD_MASK
from pil_lossless.models.screen.strong.mixer import floats
from pil_lossless.models.screen.strong.state import LANES, Scratch

# The guesses. In a later field, two of them and the last are fitted to the field before instead.
WEST, NORTH, PLANE, _DIAGONAL, MEAN, SCALED_PLANE, MED, FITTED = range(LANES)
_WINDOW = 16
_NEARNESS = np.array(
    [4, 4, 2, 2, 1, 1, 0.7, 0.7, 0.7, 0.7, 0.5, 0.5, 0.3, 0.3, 0.3, 0.3], np.float32
)
# Each guess starts as `base + (plus - minus) * slope`, of these neighbours.
_base = simd.shuffler([0, 1, 0, 0, 0, 1, 0, 0])
_plus = simd.shuffler([0, 0, 1, 3, 0, 1, 1, 1])
_minus = simd.shuffler([0, 0, 2, 1, 4, 5, 2, 0])
_SLOPES = np.array([0, 0, 1, 1, 0.6, 0.6, 0, 0.5], np.float32)

_LEAST_APART = 2
_OWN_SHARE, _EARLIER_SHARE = 0.7, 0.2
_WIDTH, _LEAST_WIDTH = 0.8, 0.2
_FLOOR = 2.0**-10  # keeps fading errors from becoming denormal, which is slow


class Earlier(NamedTuple):
    """What the fields before this one have shown."""

    step: int  # how many there were
    value: int  # of the last
    neighbours: Vector  # their values in the last
    apart: Vector  # each neighbour's squared distance from this pixel so far
    slips: Vector  # how far the last lay from each plain guess
    errors: Vector  # how far the last lay from each final guess


class Guesses(NamedTuple):
    neighbours: Vector
    plain: Vector
    centres: Vector
    errors: Vector  # to be expected
    sharpness: Vector
    shares: Vector


@helper
def nothing_earlier() -> Earlier:
    zeros = simd.splat(0, np.float32, _WINDOW)
    return Earlier(0, 0, zeros, zeros, floats(0), floats(0))


@helper
def _fitted(centres: Vector, plain: Vector, values: Vector, earlier: Earlier) -> Vector:
    """Regresses this field on the last, over the neighbours that resemble this pixel so far."""
    weight = simd.load(_NEARNESS, 0, _WINDOW) / (earlier.apart + _LEAST_APART)
    weight = weight / simd.total(weight)
    earlier_mean, mean = simd.total(weight * earlier.neighbours), simd.total(weight * values)
    spread = (earlier.neighbours - earlier_mean) * weight
    slope = simd.total(spread * (values - mean)) + np.float32(1)
    slope /= simd.total(spread * (earlier.neighbours - earlier_mean)) + np.float32(1.2)
    centres = simd.with_lane(
        centres, FITTED, mean + slope * (np.float32(earlier.value) - earlier_mean)
    )
    scaled = simd.lane(plain, PLANE) + slope * simd.lane(earlier.slips, PLANE)
    return simd.with_lane(simd.with_lane(centres, MEAN, mean), SCALED_PLANE, scaled)


@subroutine
def guess(scratch: Scratch, columns: Array, x: int, field: int, earlier: Earlier) -> Guesses:
    fields = simd.load(scratch.near, 0, _WINDOW) >> FIELD_BITS * field & FIELD_MASK
    values = simd.convert(simd.convert(fields, np.int32), np.float32)
    west, north = simd.lane(values, 0), simd.lane(values, 1)
    plain = _base(values, values) + (_plus(values, values) - _minus(values, values)) * simd.load(
        _SLOPES, 0, LANES
    )
    med = min(max(simd.lane(plain, PLANE), min(west, north)), max(west, north))
    plain = simd.with_lane(plain, MED, med)
    centres = plain + earlier.slips
    if earlier.step:
        centres = _fitted(centres, plain, values, earlier)
    centres = simd.minimum(simd.maximum(centres, 0), (1 << scratch.depths[field]) - 1)

    at = field * LANES
    errors = (
        simd.load(scratch.errors, at, LANES) + simd.load(columns[x + 1].errors, at, LANES)
    ) * 0.3
    errors += (
        simd.load(columns[x].errors, at, LANES) + simd.load(columns[x + 2].errors, at, LANES)
    ) * 0.2
    if earlier.step:
        errors = errors * _OWN_SHARE + earlier.errors * _EARLIER_SHARE
    else:
        roughness = simd.total(simd.absolute(values - med) * simd.load(_NEARNESS, 0, _WINDOW))
        errors = errors * 0.8 + roughness * np.float32(0.01)
    sharpness = 1 / (errors * _WIDTH + _LEAST_WIDTH)
    shares = sharpness * sharpness
    return Guesses(values, plain, centres, errors, sharpness, shares / simd.total(shares))


@helper
def share_below(guesses: Guesses, edge: int) -> Vector:
    """For each guess, a long-tailed distribution function from -1 to 1."""
    distance = (floats(edge) - 0.5 - guesses.centres) * guesses.sharpness
    return distance / simd.sqrt(distance * distance + 1)


@subroutine
def learn(
    scratch: Scratch,
    columns: Array,
    x: int,
    field: int,
    earlier: Earlier,
    guesses: Guesses,
    value: int,
) -> Earlier:
    errors, at = simd.absolute(guesses.centres - value) + _FLOOR, field * LANES
    simd.store(scratch.errors, at, (simd.load(scratch.errors, at, LANES) + errors) * 0.5)
    column = columns[x + 1].errors
    simd.store(column, at, simd.load(column, at, LANES) * 0.3 + errors * 0.7)
    distance = guesses.neighbours - value
    apart = earlier.apart + distance * distance
    return Earlier(
        earlier.step + 1, value, guesses.neighbours, apart, value - guesses.plain, errors
    )
