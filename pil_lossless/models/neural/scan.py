"""Codes rows of one plane, in either direction."""

from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.range_coder import Coder, code_raw_bits, is_decoding, is_exhausted
from pil_lossless.jit import helper, kernel, simd, subroutine
from pil_lossless.jit.bits import bit_length
from pil_lossless.models.neural import broad, comb, habits, least_squares, network, repeats
from pil_lossless.models.neural.arithmetic import clamp, rough_log2
from pil_lossless.models.neural.broad import Broad
from pil_lossless.models.neural.comb import Comb
from pil_lossless.models.neural.habits import Habits, place_of
from pil_lossless.models.neural.least_squares import TAPS, TERMS, Equations, dot, terms_at
from pil_lossless.models.neural.mixture import BINS, bin_chances, gradient, mixture_of
from pil_lossless.models.neural.network import Network

MARGIN = 4
RATE_UNIT = 1 << 16
# Scalars are float32 like the vectors; a plain Python float would widen the sum.
_HALF, _LEAST_UNIT = np.float32(1 / 2), np.float32(1 / 8)
_NO_IMPORTANCE: Any = np.float32(0)
_EXTRAS = 3 * TERMS


class Pace(NamedTuple):
    """How the network learns."""

    rate: int  # out of RATE_UNIT
    interval: int  # it learns from every sample, or every second, ...


class View(NamedTuple):
    """The planes so far, with margins, laid end to end; and where the current one looks."""

    values: Array
    errors: Array  # of the linear prediction
    offsets: Array  # of each tap
    depths: Array  # of each tap: which of `planes` it lies in
    planes: Array  # the offsets of the current plane and of its references
    nearness: Array  # of each tap: its error's share in the unit
    terms: Array
    tap_errors: Array
    bases: Array
    origin: int  # where the current plane starts
    width: int
    top: int


@subroutine
def _look(view: View, at: int) -> None:
    """Each tap counts from the mean of W and N in its own plane."""
    stride = view.width + 2 * MARGIN
    for depth in range(len(view.planes)):
        there = at + view.planes[depth]
        view.bases[depth] = (view.values[there - 1] + view.values[there - stride]) * _HALF
    for tap in range(TAPS):
        view.terms[tap] = view.values[at + view.offsets[tap]] - view.bases[view.depths[tap]]
        view.tap_errors[tap] = view.errors[at + view.offsets[tap]]
    view.terms[TAPS] = 0


@subroutine
def _fill_inputs(
    view: View, inputs: Array, change: float, prediction: float, unit: float, trend: float
) -> None:
    is_own = simd.load(view.depths, 0, TERMS) == 0
    terms = terms_at(view.terms, 0)
    terms = simd.where(is_own, terms - change, terms) / unit
    errors = terms_at(view.tap_errors, 0) / unit
    errors = errors / (simd.absolute(errors) * 0.25 + 1)
    simd.store(inputs, 0, terms / (simd.absolute(terms) * 0.5 + 3))
    simd.store(inputs, TERMS, errors * 0.5)
    simd.store(inputs, 2 * TERMS, simd.absolute(errors) * 0.5 - 0.375)
    sizes = simd.splat(unit, np.float32, 4)
    sizes = simd.with_lane(sizes, 1, trend / unit)
    sizes = simd.with_lane(sizes, 2, (prediction + unit) / unit)
    sizes = simd.with_lane(sizes, 3, (np.float32(view.top) - prediction + unit) / unit)
    simd.store(inputs, _EXTRAS, clamp(rough_log2(sizes), 5) * 0.25)
    inputs[_EXTRAS + 4] = 1
    inputs[_EXTRAS + 5] = prediction / np.float32(view.top) - _HALF
    inputs[_EXTRAS + 6] = view.terms[0] == view.terms[1]
    inputs[_EXTRAS + 7] = view.terms[0] == view.terms[2]


@subroutine
def _name_habits(view: View, known: Habits, at: int) -> None:
    """The contexts are the earlier planes' values here; for the first plane, W and N."""
    values, stride, references = view.values, view.width + 2 * MARGIN, len(view.planes) - 1
    back = view.planes[min(references, 1)]
    previous = int(values[at + back]) if references else 0
    before = int(values[at + view.planes[2]]) if references > 1 else 0
    west, north = int(values[at - 1]), int(values[at - stride])
    known.places[0] = place_of(0, previous + 257 * before, 0)
    if references:
        known.places[1] = place_of(1, previous - before if references > 1 else 0, previous)
        earlier_west = int(values[at + back - 1])
        known.places[2] = place_of(
            2, west - earlier_west + 521 * (previous - earlier_west), previous
        )
    else:
        known.places[1] = place_of(1, west, 0)
        known.places[2] = place_of(2, west + 257 * north, 0)
    for repeat in range(habits.REPEATS):
        there = at + view.offsets[repeat]
        shade = values[at + back] - values[there + back] if references else np.float32(0)
        known.repeats[repeat] = values[there] + shade


@helper
def _start_row(view: View, start: int) -> None:
    """The left margin repeats the pixel above the row's first; the right one its row's last."""
    stride = view.width + 2 * MARGIN
    for step in range(MARGIN):
        view.values[start - 1 - step] = view.values[start - stride]
        view.values[start - stride + view.width + step] = view.values[
            start - stride + view.width - 1
        ]


@helper
def _extend_upwards(view: View, at: int) -> None:
    """The first row has nothing above it, so W stands in."""
    for up in range(1, MARGIN + 1):
        for across in range(MARGIN):
            view.values[at - up * (view.width + 2 * MARGIN) + across] = view.values[at - 1]


@kernel
def code_rows(
    coder: Coder,
    view: View,
    equations: Equations,
    overall: Broad,
    net: Network,
    known: Habits,
    teeth: Comb,
    flag_counters: Array,
    usual_error: Array,
    trends: Array,
    first_row: int,
    end_row: int,
    pace: Pace,
) -> Coder:
    """`trends` holds each column's recent size of error, and has one item more on each side."""
    for y in range(first_row, end_row):
        start = view.origin + (y + MARGIN) * (view.width + 2 * MARGIN) + MARGIN
        _start_row(view, start)
        least_squares.start_row(equations)
        for x in range(view.width):
            if is_decoding(coder) and is_exhausted(coder):
                return coder
            at = start + x
            if y == 0:
                _extend_upwards(view, at)
            _look(view, at)
            if len(flag_counters):
                coder, back = repeats.code_repeat(
                    coder, flag_counters, view.values, at, view.width + 2 * MARGIN
                )
                if back:
                    view.values[at] = view.values[at - back]
                    view.errors[at] = view.errors[at - back]
                    least_squares.add_sample(equations, x, view.terms, _NO_IMPORTANCE)
                    continue
            first_guess = view.bases[0]
            if len(overall.offsets):
                if y * view.width + x >= overall.due[0]:
                    broad.solve(overall, y * view.width + x)
                view.tap_errors[TAPS] = usual_error[0]
                first_guess = broad.predict(overall, view.values, at, view.bases[0], view.top)
                view.terms[TAPS - 1] = first_guess - view.bases[0]
            change = dot(least_squares.solve(equations, x), terms_at(view.terms, 0))
            prediction: Any = min(max(first_guess + change, np.float32(0)), np.float32(view.top))
            unit = dot(simd.absolute(terms_at(view.tap_errors, 0)), terms_at(view.nearness, 0))
            trend = (trends[x] + trends[x + 2]) * _HALF
            unit = unit + trend * np.float32(0.25) + _LEAST_UNIT
            _fill_inputs(
                view, net.signals, prediction - view.bases[0], prediction, unit, trend + _LEAST_UNIT
            )
            mixture = mixture_of(network.forward(net), prediction, unit)

            shift = bit_length(int(unit) // 5)
            first = int(prediction) - (BINS // 2 << shift)
            chances = bin_chances(mixture, first, 1 << shift, view.top)
            is_combed = len(teeth.seen) > 0 and shift <= comb.LARGEST_SHIFT
            if is_combed:
                chances = comb.reweigh(teeth, chances, first, shift)
            powers = 0
            _name_habits(view, known, at)
            if shift == 0:
                chances, powers = habits.favour(known, chances, first)
            actual = 0 if is_decoding(coder) else int(view.values[at])
            chosen = min(max(actual - first >> shift, 0), BINS - 1)
            coder, chosen = habits.code_bin(coder, known.frequencies, chances, chosen)
            lowest, raw_bits = first + (chosen << shift), shift
            if chosen == 0 or chosen == BINS - 1:
                lowest, raw_bits, is_combed = 0, bit_length(view.top), False
            if is_combed:
                coder, rest = comb.code_place(coder, teeth, first, lowest, shift, actual)
            else:
                coder, rest = code_raw_bits(coder, actual - lowest, raw_bits)
            value = min(max(lowest + rest, 0), view.top)

            if shift == 0:
                habits.learn_powers(known, chances, powers, chosen)
            habits.count(known, value)
            if (x + y) % pace.interval == 0:
                network.backward(
                    net, gradient(mixture, value, view.top, unit) * (pace.rate / RATE_UNIT)
                )
            view.values[at] = value
            view.errors[at] = view.values[at] - prediction
            size = abs(view.errors[at])
            trends[x + 1] = max(trend + (size - trend) * np.float32(1 / 8), np.float32(2.0**-10))
            view.terms[TAPS] = view.values[at] - first_guess
            importance = np.float32(1) / ((unit + _HALF) * (unit + size * _HALF + _HALF))
            least_squares.add_sample(equations, x, view.terms, importance)
            if len(overall.offsets):
                broad.add_sample(overall, view.values[at] - view.bases[0], importance)
                usual_error[0] += (size - usual_error[0]) * np.float32(1 / 128) + np.float32(
                    2.0**-20
                )
    return coder
