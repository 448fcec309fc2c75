"""Codes rows of one plane, in either direction."""

from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.float_math import clamp, rough_log2
from pil_lossless.entropy.range_coder import Coder, code_raw_bits, is_decoding, is_exhausted
from pil_lossless.jit import helper, kernel, simd, subroutine
from pil_lossless.jit.bits import bit_length
from pil_lossless.models.neural import (
    context_counts,
    global_fit,
    histogram,
    local_fit,
    network,
    repeat_flags,
)
from pil_lossless.models.neural.context_counts import ContextCounts, place_of
from pil_lossless.models.neural.global_fit import GlobalFit
from pil_lossless.models.neural.histogram import Histogram
from pil_lossless.models.neural.local_fit import TAPS, TERMS, Equations, dot, terms_at
from pil_lossless.models.neural.mixture import BINS, bin_chances, code_bin, gradient, mixture_of
from pil_lossless.models.neural.network import Network

MARGIN = 4
RATE_UNIT = 1 << 16
# Scalars are float32 like the vectors; a plain Python float would widen the sum.
_HALF, _LEAST_SPREAD = np.float32(1 / 2), np.float32(1 / 8)
_MEAN_ERROR_RATE, _MEAN_ERROR_FLOOR = np.float32(1 / 128), np.float32(2.0**-20)
_NO_IMPORTANCE: Any = np.float32(0)
_EXTRAS = 3 * TERMS


class Schedule(NamedTuple):
    """How the network learns."""

    rate: int  # out of RATE_UNIT
    interval: int  # it learns from one sample in this many


class View(NamedTuple):
    """The history as flat arrays, the current plane's taps in them, and working space."""

    values: Array
    errors: Array  # of the linear prediction
    offsets: Array  # of each tap
    tap_planes: Array  # of each tap: which of `planes` it lies in
    planes: Array  # the offsets of the current plane and of its references
    spread_weights: Array  # of each tap: its error's share in the spread
    terms: Array
    tap_errors: Array
    bases: Array  # for each of `planes`, the mean of W and N
    frequencies: Array
    origin: int  # where the current plane starts
    width: int
    top: int


@subroutine
def _read_taps(view: View, at: int) -> None:
    """Each term is a tap less the mean of W and N in the tap's own plane."""
    stride = view.width + 2 * MARGIN
    for plane in range(len(view.planes)):
        there = at + view.planes[plane]
        view.bases[plane] = (view.values[there - 1] + view.values[there - stride]) * _HALF
    for tap in range(TAPS):
        view.terms[tap] = view.values[at + view.offsets[tap]] - view.bases[view.tap_planes[tap]]
        view.tap_errors[tap] = view.errors[at + view.offsets[tap]]
    view.terms[TAPS] = 0


@subroutine
def _fill_inputs(
    view: View, inputs: Array, change: float, prediction: float, spread: float, column_error: float
) -> None:
    """The network sees the terms, the taps' errors and their sizes, all relative to the spread."""
    is_own = simd.load(view.tap_planes, 0, TERMS) == 0
    terms = terms_at(view.terms, 0)
    terms = simd.where(is_own, terms - change, terms) / spread
    errors = terms_at(view.tap_errors, 0) / spread
    errors = errors / (simd.absolute(errors) * 0.25 + 1)
    simd.store(inputs, 0, terms / (simd.absolute(terms) * 0.5 + 3))
    simd.store(inputs, TERMS, errors * 0.5)
    simd.store(inputs, 2 * TERMS, simd.absolute(errors) * 0.5 - 0.375)
    sizes = simd.splat(spread, np.float32, 4)
    sizes = simd.with_lane(sizes, 1, column_error / spread)
    sizes = simd.with_lane(sizes, 2, (prediction + spread) / spread)
    sizes = simd.with_lane(sizes, 3, (np.float32(view.top) - prediction + spread) / spread)
    simd.store(inputs, _EXTRAS, clamp(rough_log2(sizes), 5) * 0.25)
    inputs[_EXTRAS + 4] = 1
    inputs[_EXTRAS + 5] = prediction / np.float32(view.top) - _HALF
    inputs[_EXTRAS + 6] = view.terms[0] == view.terms[1]
    inputs[_EXTRAS + 7] = view.terms[0] == view.terms[2]


@subroutine
def _set_count_contexts(view: View, counts: ContextCounts, at: int) -> None:
    """The contexts are the earlier planes' values here; for the first plane, W and N."""
    values, stride, references = view.values, view.width + 2 * MARGIN, len(view.planes) - 1
    back = view.planes[min(references, 1)]
    previous = int(values[at + back]) if references else 0
    before = int(values[at + view.planes[2]]) if references > 1 else 0
    west, north = int(values[at - 1]), int(values[at - stride])
    counts.places[0] = place_of(0, previous + 257 * before, 0)
    if references:
        counts.places[1] = place_of(1, previous - before if references > 1 else 0, previous)
        earlier_west = int(values[at + back - 1])
        counts.places[2] = place_of(
            2, west - earlier_west + 521 * (previous - earlier_west), previous
        )
    else:
        counts.places[1] = place_of(1, west, 0)
        counts.places[2] = place_of(2, west + 257 * north, 0)
    for repeat in range(context_counts.REPEATS):
        there = at + view.offsets[repeat]
        change = values[at + back] - values[there + back] if references else np.float32(0)
        counts.repeats[repeat] = values[there] + change


@helper
def _start_row(view: View, start: int) -> None:
    """The left margin repeats the sample above; the right margin of the row above, its last one."""
    stride = view.width + 2 * MARGIN
    end_above = start - stride + view.width
    for step in range(MARGIN):
        view.values[start - 1 - step] = view.values[start - stride]
        view.values[end_above + step] = view.values[end_above - 1]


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
    fit: GlobalFit,
    net: Network,
    counts: ContextCounts,
    value_histogram: Histogram,
    flag_counters: Array,
    mean_error: Array,
    column_errors: Array,
    first_row: int,
    end_row: int,
    schedule: Schedule,
) -> Coder:
    """`column_errors` holds each column's recent size of error, and a spare item at each end."""
    for y in range(first_row, end_row):
        start = view.origin + (y + MARGIN) * (view.width + 2 * MARGIN) + MARGIN
        _start_row(view, start)
        local_fit.start_row(equations)
        for x in range(view.width):
            if is_decoding(coder) and is_exhausted(coder):
                return coder
            at = start + x
            if y == 0:
                _extend_upwards(view, at)
            _read_taps(view, at)
            if len(flag_counters):
                coder, back = repeat_flags.code_repeat(
                    coder, flag_counters, view.values, at, view.width + 2 * MARGIN
                )
                if back:
                    view.values[at] = view.values[at - back]
                    view.errors[at] = view.errors[at - back]
                    local_fit.add_sample(equations, x, view.terms, _NO_IMPORTANCE)
                    continue
            first_prediction = view.bases[0]
            if len(fit.offsets):
                if y * view.width + x >= fit.due[0]:
                    global_fit.solve(fit, y * view.width + x)
                view.tap_errors[TAPS] = mean_error[0]
                first_prediction = global_fit.predict(fit, view.values, at, view.bases[0], view.top)
                view.terms[TAPS - 1] = first_prediction - view.bases[0]
            change = dot(local_fit.solve(equations, x), terms_at(view.terms, 0))
            prediction: Any = min(
                max(first_prediction + change, np.float32(0)), np.float32(view.top)
            )
            tap_sizes = simd.absolute(terms_at(view.tap_errors, 0))
            spread = dot(tap_sizes, terms_at(view.spread_weights, 0))
            column_error = (column_errors[x] + column_errors[x + 2]) * _HALF
            spread = spread + column_error * np.float32(0.25) + _LEAST_SPREAD
            _fill_inputs(
                view,
                net.activations,
                prediction - view.bases[0],
                prediction,
                spread,
                column_error + _LEAST_SPREAD,
            )
            mixture = mixture_of(network.forward(net), prediction, spread)

            # The bins lie around the prediction, and are wider where errors are large.
            shift = bit_length(int(spread) // 5)
            first = int(prediction) - (BINS // 2 << shift)
            chances = bin_chances(mixture, first, 1 << shift, view.top)
            uses_histogram = len(value_histogram.seen) > 0 and shift <= histogram.LARGEST_SHIFT
            if uses_histogram:
                chances = histogram.reweigh(value_histogram, chances, first, shift)
            weight_set = 0
            _set_count_contexts(view, counts, at)
            if shift == 0:
                chances, weight_set = context_counts.adjust(counts, chances, first)
            actual = 0 if is_decoding(coder) else int(view.values[at])
            chosen = min(max((actual - first) >> shift, 0), BINS - 1)
            coder, chosen = code_bin(coder, view.frequencies, chances, chosen)
            lowest, raw_bits = first + (chosen << shift), shift
            # The outer bins hold the tails, so after them the whole value follows.
            if chosen == 0 or chosen == BINS - 1:
                lowest, raw_bits, uses_histogram = 0, bit_length(view.top), False
            if uses_histogram:
                coder, rest = histogram.code_place(
                    coder, value_histogram, first, lowest, shift, actual
                )
            else:
                coder, rest = code_raw_bits(coder, actual - lowest, raw_bits)
            value = min(max(lowest + rest, 0), view.top)

            if shift == 0:
                context_counts.learn_weights(counts, chances, weight_set, chosen)
            context_counts.count(counts, value)
            if (x + y) % schedule.interval == 0:
                network.backward(
                    net, gradient(mixture, value, view.top, spread) * (schedule.rate / RATE_UNIT)
                )
            view.values[at] = value
            view.errors[at] = view.values[at] - prediction
            size = abs(view.errors[at])
            column_errors[x + 1] = max(
                column_error + (size - column_error) * np.float32(1 / 8), np.float32(2.0**-10)
            )
            view.terms[TAPS] = view.values[at] - first_prediction
            importance = np.float32(1) / ((spread + _HALF) * (spread + size * _HALF + _HALF))
            local_fit.add_sample(equations, x, view.terms, importance)
            if len(fit.offsets):
                global_fit.add_sample(fit, view.values[at] - view.bases[0], importance)
                mean_error[0] += (size - mean_error[0]) * _MEAN_ERROR_RATE + _MEAN_ERROR_FLOOR
    return coder
