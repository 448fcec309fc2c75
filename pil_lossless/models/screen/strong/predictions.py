"""Eight predictions of one field of a literal, and how far each can be trusted."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.mixer import LANES, Scratch, floats
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.strong.canvas import FIELD_BITS, FIELD_MASK

# The predictions' lanes. After the first field, MEAN, SCALED_PLANE and FITTED come from `_fitted`.
WEST, NORTH, PLANE, _DIAGONAL, MEAN, SCALED_PLANE, MED, FITTED = range(LANES)
_WINDOW = 16
_NEARNESS = np.array(
    [4, 4, 2, 2, 1, 1, 0.7, 0.7, 0.7, 0.7, 0.5, 0.5, 0.3, 0.3, 0.3, 0.3], np.float32
)
# A plain prediction is `base + (plus - minus) * slope`. These are the neighbours' numbers.
_base = simd.shuffler([0, 1, 0, 0, 0, 1, 0, 0])
_plus = simd.shuffler([0, 0, 1, 3, 0, 1, 1, 1])
_minus = simd.shuffler([0, 0, 2, 1, 4, 5, 2, 0])
_SLOPES = np.array([0, 0, 1, 1, 0.6, 0.6, 0, 0.5], np.float32)

_LEAST_DIFFERENCE = 2
_OWN_SHARE, _LAST_FIELD_SHARE = 0.7, 0.2
_WIDTH, _LEAST_WIDTH = 0.8, 0.2
_FLOOR = 2.0**-10  # keeps fading errors from becoming denormal, which is slow


class LastField(NamedTuple):
    """What the fields before this one have shown."""

    step: int  # how many there were
    value: int  # of the last
    neighbours: Vector  # their values in the last
    differences: Vector  # each neighbour's squared distance from this pixel so far
    plain_errors: Vector  # how far the last lay from each plain prediction
    errors: Vector  # how far the last lay from each final prediction


class Predictions(NamedTuple):
    neighbours: Vector
    plain: Vector  # from this field of the neighbours alone
    centres: Vector  # the final ones, which also use the fields before
    errors: Vector  # to be expected
    sharpness: Vector  # the inverse of each distribution's width
    shares: Vector  # in the blend


@helper
def no_last_field() -> LastField:
    zeros = simd.splat(0, np.float32, _WINDOW)
    return LastField(0, 0, zeros, zeros, floats(0), floats(0))


@helper
def _fitted(centres: Vector, plain: Vector, values: Vector, last_field: LastField) -> Vector:
    """Regresses this field on the last, over the neighbours that resemble this pixel so far."""
    weight = simd.load(_NEARNESS, 0, _WINDOW) / (last_field.differences + _LEAST_DIFFERENCE)
    weight = weight / simd.total(weight)
    last_mean, mean = simd.total(weight * last_field.neighbours), simd.total(weight * values)
    spread = (last_field.neighbours - last_mean) * weight
    slope = simd.total(spread * (values - mean)) + np.float32(1)
    slope /= simd.total(spread * (last_field.neighbours - last_mean)) + np.float32(1.2)
    centres = simd.with_lane(
        centres, FITTED, mean + slope * (np.float32(last_field.value) - last_mean)
    )
    scaled = simd.lane(plain, PLANE) + slope * simd.lane(last_field.plain_errors, PLANE)
    return simd.with_lane(simd.with_lane(centres, MEAN, mean), SCALED_PLANE, scaled)


@subroutine
def predict(
    scratch: Scratch, columns: Array, x: int, field: int, last_field: LastField
) -> Predictions:
    fields = simd.load(scratch.near, 0, _WINDOW) >> FIELD_BITS * field & FIELD_MASK
    values = simd.convert(simd.convert(fields, np.int32), np.float32)
    west, north = simd.lane(values, 0), simd.lane(values, 1)
    plain = _base(values, values) + (_plus(values, values) - _minus(values, values)) * simd.load(
        _SLOPES, 0, LANES
    )
    med = min(max(simd.lane(plain, PLANE), min(west, north)), max(west, north))
    plain = simd.with_lane(plain, MED, med)
    centres = plain + last_field.plain_errors
    if last_field.step:
        centres = _fitted(centres, plain, values, last_field)
    centres = simd.minimum(simd.maximum(centres, 0), (1 << scratch.depths[field]) - 1)

    at = field * LANES
    errors = (
        simd.load(scratch.errors, at, LANES) + simd.load(columns[x + 1].errors, at, LANES)
    ) * 0.3
    errors += (
        simd.load(columns[x].errors, at, LANES) + simd.load(columns[x + 2].errors, at, LANES)
    ) * 0.2
    if last_field.step:
        errors = errors * _OWN_SHARE + last_field.errors * _LAST_FIELD_SHARE
    else:
        roughness = simd.total(simd.absolute(values - med) * simd.load(_NEARNESS, 0, _WINDOW))
        errors = errors * 0.8 + roughness * np.float32(0.01)
    sharpness = 1 / (errors * _WIDTH + _LEAST_WIDTH)
    shares = sharpness * sharpness
    return Predictions(values, plain, centres, errors, sharpness, shares / simd.total(shares))


@helper
def share_below(predictions: Predictions, edge: int) -> Vector:
    """For each prediction, a long-tailed distribution function from -1 to 1."""
    distance = (floats(edge) - 0.5 - predictions.centres) * predictions.sharpness
    return distance / simd.sqrt(distance * distance + 1)


@subroutine
def learn(
    scratch: Scratch,
    columns: Array,
    x: int,
    field: int,
    last_field: LastField,
    predictions: Predictions,
    value: int,
) -> LastField:
    errors, at = simd.absolute(predictions.centres - value) + _FLOOR, field * LANES
    simd.store(scratch.errors, at, (simd.load(scratch.errors, at, LANES) + errors) * 0.5)
    column = columns[x + 1].errors
    simd.store(column, at, simd.load(column, at, LANES) * 0.3 + errors * 0.7)
    distance = predictions.neighbours - value
    differences = last_field.differences + distance * distance
    return LastField(
        last_field.step + 1,
        value,
        predictions.neighbours,
        differences,
        value - predictions.plain,
        errors,
    )
