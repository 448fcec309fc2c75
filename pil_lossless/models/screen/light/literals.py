"""Codes a pixel that is no candidate, channel by channel. Each helps to predict the next."""

from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.contexts import bit_field
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import choose, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light.neighbours import NE, NW, N, W, lane_of
from pil_lossless.models.screen.light.state import (
    ALPHA,
    BLUE,
    COMPONENTS,
    GREEN,
    HASH_FACTOR,
    RED,
    VARYING,
    State,
)
from pil_lossless.models.screen.light.values import (
    Contexts,
    Predictions,
    code_value,
    magnitude_class,
    magnitude_classes,
)

_LOW_ENERGY = 2  # up to this, an exact prediction is likely enough to get a flag
_DAMPING = 4  # draws the slope of one channel against another towards 1
# For each number of channels and each component, the bit of a pixel at which it starts.
_CHANNEL_SHIFTS = np.array([0, 0, 0, 0, 8, 0, 0, 0, 0, 8, 0, 16, 24, 8, 0, 16], np.int32)
# The history of an entry holds its last three outcomes, in two bits each.
_NEITHER, _WAS_LATEST, _WAS_FORMER, _FIRST_SEEN = range(4)


def _next_history(history: int, is_former: int, is_latest: int) -> int:
    """Never 0, which marks an entry as empty."""
    outcome = _WAS_LATEST if is_latest else _WAS_FORMER if is_former else _NEITHER
    return (history << 2 & 63 | outcome or _FIRST_SEEN << 4) if history else _FIRST_SEEN


_NEXT_HISTORY = np.array([_next_history(*case) for case in np.ndindex(64, 2, 2)], np.uint8)
_IS_RELIABLE = np.array([h & 3 == _WAS_LATEST or h == _FIRST_SEEN for h in range(64)])
_component_before = simd.shuffler([ALPHA, ALPHA, GREEN, RED])
_with_reference = simd.shuffler([W, N, NE, 8])


class _Successors(NamedTuple):
    """The two values that last came after the same earlier channels.

    The table packs an entry as 10 bits of tag, 6 of history, 8 of `former` and 8 of `latest`.
    """

    at: int
    tag: int  # in its place in an entry
    history: int  # 0 if there are none
    latest: int
    former: int


@helper
def _find_successors(table: Array, key: int, default: int) -> _Successors:
    key *= HASH_FACTOR
    at, tag = key >> 50 & len(table) - 1, bit_field(key, 40, 10) << 22
    entry = table[at] ^ tag  # equal tags cancel, and leave a history below 64
    entry = choose((entry >= 1 << 16) & (entry < 64 << 16), entry, default << 8 | default)
    return _Successors(at, tag, entry >> 16, entry & 255, entry >> 8 & 255)


class _Local(NamedTuple):
    """What is known before a pixel is coded. From `shift` on, each component has a lane."""

    similar: Vector  # the pixels W, N and NE, and the reference
    has_reference: bool
    shift: Vector  # the bit of a pixel at which the component starts
    west: Vector
    north: Vector
    north_west: Vector
    plain: Vector  # the prediction MED
    errors: Vector  # the sum of two recent errors
    energy: Vector
    activity: Vector
    slope: Vector  # against the component before, from W to N


class _SoFar(NamedTuple):
    """What the components that have been coded tell of the next."""

    pixel: int
    errors: Vector  # of `med`, by component
    values: Vector  # the last one's, in W, N, NE and the reference
    last: int  # the last one's value
    correction: int  # the error of its plain prediction
    last_error: int
    was_exact: int
    differences: Vector  # from W, N, NE and the reference, summed over the colours


@helper
def _add_successor(table: Array, successors: _Successors, value: int) -> None:
    at, tag, history, latest, former = successors
    history = _NEXT_HISTORY[4 * history + 2 * (value == former) + (value == latest)]
    table[at] = tag | history << 16 | choose(value == latest, former, latest) << 8 | value


@helper
def _byte(value: int) -> int:
    return min(max(value, 0), 255)


@helper
def _bytes(values: Vector) -> Vector:
    return simd.minimum(simd.maximum(values, 0), 255)


@helper
def _channel(pixel: Any, shift: Any) -> Any:
    """One byte of a pixel. Either argument may be a vector."""
    return pixel >> shift & 255


@helper
def _components(pixel: int, shift: Vector) -> Vector:
    return _channel(simd.splat(pixel, np.int32, COMPONENTS), shift)


@helper
def _errors_at(state: State, column: int) -> Vector:
    """Column 0 is for all pixels, so a pixel's own is `x + 1`."""
    return simd.load(state.errors, column * COMPONENTS, COMPONENTS)


@helper
def _survey(
    state: State, channels: int, x: int, neighbours: Vector, reference: int, has_reference: bool
) -> _Local:
    shift = simd.load(_CHANNEL_SHIFTS, (channels - 1) * COMPONENTS, COMPONENTS)
    w, n = _components(lane_of(neighbours, W), shift), _components(lane_of(neighbours, N), shift)
    nw = _components(lane_of(neighbours, NW), shift)
    ne = _components(lane_of(neighbours, NE), shift)
    plain = simd.minimum(simd.maximum(w + n - nw, simd.minimum(w, n)), simd.maximum(w, n))
    errors = _errors_at(state, 0) + _errors_at(state, x + 1)
    energy = magnitude_classes(errors + (_errors_at(state, x + 2) >> 1))
    steps = simd.absolute(w - nw) + simd.absolute(n - nw) + simd.absolute(n - ne)
    rise = simd.convert(n - w, np.float32)
    run = _component_before(rise, rise)
    slope = (rise * run + _DAMPING) / (run * run + _DAMPING)
    activity = magnitude_classes(steps)
    similar = _with_reference(neighbours, simd.splat(reference, np.uint32, 8))
    similar = simd.reinterpret(similar, np.int32)
    return _Local(similar, has_reference, shift, w, n, nw, plain, errors, energy, activity, slope)


@helper
def _code_component(
    coder: Coder, state: State, local: _Local, component: int, so_far: _SoFar, actual: int
) -> tuple[Coder, _SoFar]:
    # Red and blue have the same place in every pixel that has them.
    shift = 16 * (component - RED) if component > GREEN else lane_of(local.shift, component)
    plain = lane_of(local.plain, component)
    west, north = lane_of(local.west, component), lane_of(local.north, component)
    values, differences, key = _channel(local.similar, shift), so_far.differences, so_far.pixel
    if component > GREEN:
        med = _byte(plain + so_far.correction)
        moved = _bytes(values - so_far.values + so_far.last)
        # One minimum of packed lanes finds the least difference and that neighbour's value.
        best = widen(simd.least(differences << 10 | simd.lane_numbers(differences) << 8 | moved))
        nearest, nearest_spread = best & 255, magnitude_class(best >> 10)
        from_reference = lane_of(moved, 3)
        # The line through the colours of W and N is exact where a pixel blends those two, as on an
        # antialiased edge.
        middle = local.west + local.north
        along = 2 * so_far.last - lane_of(middle, component - 1)
        offset = simd.convert(local.slope * np.float32(along), np.int32)
        line = lane_of(_bytes((offset + middle + 1) >> 1), component)
        line_spread = magnitude_class(along)
    else:
        north_west = lane_of(local.north_west, component)
        med, from_reference = plain, lane_of(values, 3)
        nearest, nearest_spread = west, magnitude_class(north - north_west)
        line, line_spread = north, magnitude_class(west - north_west)
        key = key << 10 | west >> 3 << 5 | north >> 3
    successors = _find_successors(state.successors, key << 2 | component, med)
    energy = lane_of(local.energy, component)
    expects_latest = (component > GREEN) & _IS_RELIABLE[successors.history]
    is_flat_alpha = (component == ALPHA) & (west == north)

    predictions = Predictions(
        med, nearest, line, successors.latest, successors.former, from_reference
    )
    contexts = Contexts(
        component,
        energy,
        lane_of(local.activity, component),
        so_far.last_error,
        so_far.was_exact,
        nearest_spread,
        line_spread,
        successors.history,
        local.has_reference,
        expects_latest,
        expects_latest | (energy <= _LOW_ENERGY) | is_flat_alpha,
    )
    coder, value, is_exact = code_value(
        coder, state, predictions, contexts, _channel(actual, shift)
    )
    _add_successor(state.successors, successors, value)
    if component != ALPHA:
        differences += simd.absolute(values - value)
    return coder, _SoFar(
        so_far.pixel | value << shift,
        simd.with_lane(so_far.errors, component, value - med),
        values,
        value,
        value - plain,
        magnitude_class(value - med),
        2 - widen(is_exact),
        differences,
    )


@helper
def code_literal(
    coder: Coder,
    state: State,
    channels: int,
    x: int,
    neighbours: Vector,
    reference: int,
    has_reference: bool,
    actual: int,
) -> tuple[Coder, int]:
    """`reference` is a pixel that this one may resemble: the match's, or the slice before's."""
    local = _survey(state, channels, x, neighbours, reference, has_reference)
    has_alpha = channels % 2 == 0
    pixel = choose(has_alpha & (state.alpha != VARYING), state.alpha << 8 * channels - 8, 0)
    zero, zeros = widen(0), simd.splat(0, np.int32, COMPONENTS)
    so_far = _SoFar(pixel, zeros, zeros, zero, zero, zero, zero, zeros)
    # This is no loop, so that each component gets code of its own, in which it is a constant.
    if has_alpha and state.alpha == VARYING:
        coder, so_far = _code_component(coder, state, local, ALPHA, so_far, actual)
    coder, so_far = _code_component(coder, state, local, GREEN, so_far, actual)
    if channels > 2:
        coder, so_far = _code_component(coder, state, local, RED, so_far, actual)
        coder, so_far = _code_component(coder, state, local, BLUE, so_far, actual)
    errors = simd.absolute(so_far.errors)
    errors = (local.errors + 2 * errors + 2) >> 2
    simd.store(state.errors, 0, errors)
    simd.store(state.errors, (x + 1) * COMPONENTS, errors)
    return coder, so_far.pixel
