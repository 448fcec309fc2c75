"""Codes a pixel that is no candidate, channel by channel. Each helps to predict the next."""

from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import choose, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light.hash_tables import Around
from pil_lossless.models.screen.light.state import (
    ALPHA,
    BLUE,
    COMPONENTS,
    GREEN,
    HASH_FACTOR,
    VARYING,
    State,
)
from pil_lossless.models.screen.light.values import (
    Contexts,
    Predictions,
    code_value,
    magnitude_class,
)

_LOW_ENERGY = 2  # up to this, an exact prediction is likely enough to get a flag
_DAMPING = 4  # draws the slope of one channel against another towards 1
# For each number of channels and each component, the bit of a pixel at which it starts.
_CHANNEL_SHIFTS = np.array([0, 0, 0, 0, 8, 0, 0, 0, 0, 8, 0, 16, 24, 8, 0, 16], np.uint8)
# The history of an entry holds its last three outcomes, in two bits each.
_NEITHER, _WAS_LATEST, _WAS_FORMER, _FIRST_SEEN = range(4)


class _Successors(NamedTuple):
    """The two values that last came after the same earlier channels.

    The table packs an entry as 10 bits of tag, 6 of history, 8 of `former` and 8 of `latest`.
    """

    at: int
    tag: int
    history: int  # 0 if there are none
    latest: int
    former: int


@helper
def _find_successors(table: Array, key: int, default: int) -> _Successors:
    key *= HASH_FACTOR
    at, tag = key >> 50 & len(table) - 1, key >> 40 & 0x3FF
    entry = widen(table[at])
    history = choose(entry >> 22 == tag, entry >> 16 & 63, 0)
    latest = choose(history != 0, entry & 255, default)
    return _Successors(at, tag, history, latest, choose(history != 0, entry >> 8 & 255, default))


@helper
def _add_successor(table: Array, successors: _Successors, value: int) -> None:
    at, tag, history, latest, former = successors
    outcome = choose(value == latest, _WAS_LATEST, choose(value == former, _WAS_FORMER, _NEITHER))
    shifted = history << 2 & 63 | outcome
    # A history of 0 would mark the entry as empty.
    history = choose(history == 0, _FIRST_SEEN, choose(shifted == 0, _FIRST_SEEN << 4, shifted))
    table[at] = tag << 22 | history << 16 | choose(value == latest, former, latest) << 8 | value


@helper
def _byte(value: int) -> int:
    return min(max(value, 0), 255)


@helper
def _neighbours(around: Around, reference: int) -> Vector:
    pixels = simd.with_lane(simd.splat(around.west, np.int32, 4), 1, around.north)
    return simd.with_lane(simd.with_lane(pixels, 2, around.north_east), 3, reference)


@helper
def _on_line(west: int, north: int, last_west: int, last_north: int, last: int) -> int:
    """Predicts a channel from the last one, along the line through the colours of W and N.

    That is exact where a pixel blends those two colours, as on an antialiased edge.
    """
    run = last_north - last_west
    slope = np.float32((north - west) * run + _DAMPING) / np.float32(run * run + _DAMPING)
    offset = int(slope * np.float32(2 * last - last_west - last_north))
    return _byte((offset + west + north + 1) >> 1)


@helper
def _channel(pixel: Any, channel_shift: int) -> Any:
    """One byte of a pixel, or of each pixel in a vector."""
    return pixel >> channel_shift & 255


@helper
def code_literal(
    coder: Coder,
    state: State,
    channels: int,
    x: int,
    around: Around,
    reference: int,
    has_reference: bool,
    actual: int,
) -> tuple[Coder, int]:
    """`reference` is a pixel that this one may resemble: the match's, or the slice before's."""
    has_alpha, errors = channels % 2 == 0, state.errors
    pixel = choose(has_alpha & (state.alpha != VARYING), state.alpha << 8 * channels - 8, 0)
    neighbours = _neighbours(around, reference)
    # These describe the channel before, but `differences` sums over all channels so far.
    last = last_west = last_north = correction = last_error = was_exact = 0
    last_values = differences = simd.splat(0, np.int32, 4)
    first_component = choose(has_alpha & (state.alpha == VARYING), ALPHA, GREEN)
    for component in range(first_component, choose(channels > 2, BLUE, GREEN) + 1):
        channel_shift = widen(_CHANNEL_SHIFTS[(channels - 1) * COMPONENTS + component])
        values = _channel(neighbours, channel_shift)
        west, north = _channel(around.west, channel_shift), _channel(around.north, channel_shift)
        north_west = _channel(around.north_west, channel_shift)
        north_east = _channel(around.north_east, channel_shift)
        plain = min(max(west + north - north_west, min(west, north)), max(west, north))
        med = _byte(plain + correction)
        column, anywhere = x * COMPONENTS + component, len(errors) - COMPONENTS + component
        nearby = widen(errors[anywhere]) + widen(errors[column])
        energy = magnitude_class(nearby + (widen(errors[column + COMPONENTS]) >> 1))
        activity = magnitude_class(
            abs(west - north_west) + abs(north - north_west) + abs(north - north_east)
        )

        if component > GREEN:
            moved = simd.minimum(simd.maximum(values - last_values + last, 0), 255)
            # One minimum of packed lanes finds the least difference and that neighbour's value.
            best = widen(
                simd.least(differences << 10 | simd.lane_numbers(differences) << 8 | moved)
            )
            nearest, nearest_spread = best & 255, magnitude_class(best >> 10)
            from_reference = widen(simd.lane(moved, 3))
            line = _on_line(west, north, last_west, last_north, last)
            line_spread, key = magnitude_class(2 * last - last_west - last_north), pixel
        else:
            nearest, nearest_spread = west, magnitude_class(north - north_west)
            from_reference = _channel(reference, channel_shift)
            line, line_spread = north, magnitude_class(west - north_west)
            key = pixel << 10 | west >> 3 << 5 | north >> 3
        successors = _find_successors(state.successors, key << 2 | component, med)
        history = successors.history
        is_reliable = (history & 3 == _WAS_LATEST) | (history == _FIRST_SEEN)
        expects_latest = (component > GREEN) & is_reliable
        is_flat_alpha = (component == ALPHA) & (west == north)
        has_exact_flag = expects_latest | (energy <= _LOW_ENERGY) | is_flat_alpha

        predictions = Predictions(
            med, nearest, line, successors.latest, successors.former, from_reference
        )
        contexts = Contexts(
            component,
            energy,
            activity,
            last_error,
            was_exact,
            nearest_spread,
            line_spread,
            history,
            has_reference,
            expects_latest,
            has_exact_flag,
        )
        coder, value, is_exact = code_value(
            coder, state, predictions, contexts, _channel(actual, channel_shift)
        )

        _add_successor(state.successors, successors, value)
        errors[anywhere] = errors[column] = (nearby + 2 * abs(value - med) + 2) >> 2
        pixel |= value << channel_shift
        last_error, was_exact = magnitude_class(value - med), 2 - widen(is_exact)
        if component != ALPHA:
            last, last_west, last_north, last_values = value, west, north, values
            correction, differences = value - plain, differences + simd.absolute(values - value)
    return coder, pixel
