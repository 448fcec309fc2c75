"""Codes the value of one channel of a literal, given six predictions of it.

The values are cut into *bins* of 16, so that the expected one lies in the middle of its bin. If it
is likely enough, a flag says whether it is exactly right. If not, a flag says whether the value is
in another bin, a symbol says which, and a symbol gives its place in the bin. Each prediction adds
to the symbols' odds through a *profile*: learnt weights, indexed by the distance from it.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import choose, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.screen.light import weights
from pil_lossless.models.screen.light.decisions import NO_SYMBOL, code_symbol, decide
from pil_lossless.models.screen.light.state import State
from pil_lossless.models.screen.light.weights import FINE_WEIGHTS, PROFILE, SYMBOLS

_MIDDLE = SYMBOLS // 2
# Where a bin starts in a profile, by its distance from the prediction, modulo 256.
_PROFILE_OFFSETS = (np.arange(256).astype(np.int8).clip(-32, 16) + 32).astype(np.uint8)
_MOST_MAGNITUDE = 2 * 255  # no value that is classed exceeds the sum of two errors
_MAGNITUDE_CLASSES = (
    np.frexp(np.arange(-_MOST_MAGNITUDE, _MOST_MAGNITUDE + 1))[1].clip(0, 7).astype(np.uint8)
)


class Predictions(NamedTuple):
    """The six predicted values. `_profiles` uses the same tuple for their profiles' starts."""

    med: int  # MED, corrected by its error in the channel before
    nearest: int  # from the neighbour that is most like this pixel so far
    line: int  # from a line through W and N, against the channel before
    latest: int  # what last followed the earlier channels
    former: int  # and before that
    reference: int


class Contexts(NamedTuple):
    """How far the predictions can be trusted. Sizes come from `magnitude_class`."""

    component: int
    energy: int  # the size of the errors nearby
    activity: int  # the size of the steps between the neighbours
    last_error: int  # the size of the error in the channel before
    was_exact: int  # in the channel before: 1 if so, 2 if not, 0 without one
    nearest_spread: int  # the size of that neighbour's difference from this pixel so far
    line_spread: int  # the size of the distance from the middle of W and N
    history: int  # of the entry that gave `latest` and `former`
    has_reference: bool
    expects_latest: bool  # whether `latest` is expected rather than `med`
    has_exact_flag: bool  # whether the expected value gets a flag of its own


@helper
def magnitude_class(value: int) -> int:
    """The length of `abs(value)` in bits, but at most 7."""
    return widen(_MAGNITUDE_CLASSES[value + _MOST_MAGNITUDE])


@helper
def magnitude_classes(values: Vector) -> Vector:
    """The same for lanes that are not negative. A float's exponent gives the length in bits."""
    exponents = simd.reinterpret(simd.convert(values, np.float32), np.int32) >> 23
    return simd.minimum(simd.maximum(exponents - 126, 0), 7)


@helper
def _profiles(contexts: Contexts) -> Predictions:
    component = contexts.component
    by_energy = component << 4 | contexts.energy << 1 | widen(contexts.has_exact_flag)
    return Predictions(
        weights.AROUND_MED + PROFILE * by_energy,
        weights.AROUND_NEAREST + PROFILE * (component << 3 | contexts.nearest_spread),
        weights.AROUND_LINE + PROFILE * (component << 3 | contexts.line_spread),
        weights.AROUND_LATEST + PROFILE * (component << 4 | contexts.history & 15),
        weights.AROUND_FORMER + PROFILE * (component << 4 | contexts.history & 15),
        weights.AROUND_REFERENCE + PROFILE * (component << 1 | widen(contexts.has_reference)),
    )


@helper
def _slots_for_bin(predictions: Predictions, contexts: Contexts, phase: int) -> tuple[int, ...]:
    """Bins start at `phase` plus a multiple of 16, and wrap at 256."""
    profiles, middle = _profiles(contexts), FINE_WEIGHTS + SYMBOLS
    by_value = weights.BY_VALUE + contexts.component * weights.VALUE_PROFILE
    return (
        profiles.med + middle - ((predictions.med - phase) >> 4 & 15),
        profiles.nearest + middle - ((predictions.nearest - phase) >> 4 & 15),
        profiles.line + middle - ((predictions.line - phase) >> 4 & 15),
        profiles.latest + middle - ((predictions.latest - phase) >> 4 & 15),
        profiles.former + middle - ((predictions.former - phase) >> 4 & 15),
        profiles.reference + middle - ((predictions.reference - phase) >> 4 & 15),
        by_value + weights.FINE_VALUES + phase * SYMBOLS,
    )


@helper
def _slots_within_bin(predictions: Predictions, contexts: Contexts, first: int) -> tuple[int, ...]:
    profiles = _profiles(contexts)
    return (
        profiles.med + _PROFILE_OFFSETS[(first - predictions.med) & 255],
        profiles.nearest + _PROFILE_OFFSETS[(first - predictions.nearest) & 255],
        profiles.line + _PROFILE_OFFSETS[(first - predictions.line) & 255],
        profiles.latest + _PROFILE_OFFSETS[(first - predictions.latest) & 255],
        profiles.former + _PROFILE_OFFSETS[(first - predictions.former) & 255],
        profiles.reference + _PROFILE_OFFSETS[(first - predictions.reference) & 255],
        weights.BY_VALUE + contexts.component * weights.VALUE_PROFILE + first,
    )


@helper
def code_value(
    coder: Coder, state: State, predictions: Predictions, contexts: Contexts, value: int
) -> tuple[Coder, int, bool]:
    """Returns the coder, the value, and whether the flag for an exact value was set."""
    component = contexts.component
    expected = choose(contexts.expects_latest, predictions.latest, predictions.med)
    gap = magnitude_class(predictions.latest - predictions.med)
    by_gap = component << 7 | contexts.energy << 4 | gap << 1 | widen(contexts.expects_latest)
    by_error = component << 6 | contexts.last_error << 3 | contexts.activity
    if contexts.has_exact_flag:
        agreement = (
            widen(expected == predictions.nearest) | widen(expected == predictions.line) << 1
        )
        by_history = contexts.was_exact << 8 | component << 6 | contexts.history
        exact_slots = (
            weights.EXACT_BY_HISTORY + by_history,
            weights.EXACT_BY_GAP + by_gap,
            weights.EXACT_BY_ERROR + (by_error << 2 | agreement),
        )
        coder, is_exact = decide(coder, state.weights, exact_slots, value == expected)
        if is_exact:
            return coder, expected, True

    disagreement = abs(predictions.nearest - expected) | abs(predictions.line - expected)
    by_disagreement = component << 6 | contexts.nearest_spread << 3 | magnitude_class(disagreement)
    far_slots = (
        weights.FAR_BY_GAP + by_gap,
        weights.FAR_BY_ERROR + by_error,
        weights.FAR_BY_DISAGREEMENT + by_disagreement,
        weights.FAR_BY_VALUE + (component << 4 | expected >> 4),
    )
    first = (expected - _MIDDLE) & 255
    excluded = choose(contexts.has_exact_flag, _MIDDLE, NO_SYMBOL)
    coder, is_far = decide(coder, state.weights, far_slots, (value - first) & 255 >= SYMBOLS)
    if is_far:
        phase = first & 15
        slots, number = _slots_for_bin(predictions, contexts, phase), ((value - phase) >> 4 & 15)
        coder, number = code_symbol(
            coder, state.weights, state.cumulative, slots, first >> 4, number
        )
        first, excluded = number << 4 | phase, NO_SYMBOL
    slots, number = _slots_within_bin(predictions, contexts, first), (value - first) & 15
    coder, number = code_symbol(coder, state.weights, state.cumulative, slots, excluded, number)
    return coder, (first + number) & 255, False
