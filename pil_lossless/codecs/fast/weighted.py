"""Predicts each plane by a weighted sum of its own samples and of the planes before it.

This is for measured data: scans, volumes, bands, sensor frames and video. All taps but the
two in the west are summed for a whole row at once, so little is left to do sample by sample.
"""

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.codecs.fast import blocks
from pil_lossless.codecs.fast.fitting import LEAST_SIDE, fit_weights
from pil_lossless.codecs.fast.lanes import LANES, load_errors, store_errors, vector_start
from pil_lossless.codecs.fast.raster import SLACK
from pil_lossless.codecs.fast.standard_codes import WEIGHT_KINDS
from pil_lossless.codecs.fast.streams import PayloadReader, PayloadWriter
from pil_lossless.codecs.fast.taps import (
    COPIES_EDGES,
    FAR_WEST,
    REFERENCES,
    SET_SIZE,
    TAP_COUNT,
    TAPS,
    WEIGHT_BITS,
    Planes,
    blank_planes,
    count_weight_sets,
    load_planes,
    pad_left,
    pad_right,
    reference_offset,
    row_start,
    weight_set_of,
)
from pil_lossless.codecs.fast.zstd import QUICK_SEARCH
from pil_lossless.entropy.zigzag import fold_array, unfold_array
from pil_lossless.jit import helper, kernel, read_only, subroutine
from pil_lossless.jit.bits import choose, widen
from pil_lossless.jit.simd import Vector, convert, load, splat, store, where

_LEAST_GROUP_SAMPLES = 8192  # for weights to be worth their bytes and their fitting
_FEWEST_SAMPLES = 1024
_ERRORS, _SUMS = range(2)
_TERMS_ROOM = TAP_COUNT + REFERENCES


@subroutine
def _list_terms(
    planes: Planes, z: int, channel: int, y: int, weights: Array, terms: Array
) -> tuple[int, bool]:
    """Expands a row's prediction into (offset, weight) terms.

    The first two are those in the row itself. Taps outside the planes are left out. Returns their
    count, and whether the row copies along edges.
    """
    chosen = weights[weight_set_of(planes, z, channel)]
    terms[0, 0], terms[0, 1] = -2, chosen[FAR_WEST]
    count, tap = 1, 0
    for reference in range(REFERENCES):
        origin, west = reference_offset(planes, z, channel, reference), count
        terms[west, 0] = origin - 1
        terms[west, 1] = 0 if reference else (1 << WEIGHT_BITS) - chosen[FAR_WEST]
        count += 1
        while tap < TAP_COUNT and TAPS[tap, 0] == reference:
            is_inside = origin <= 0 and 0 <= y + TAPS[tap, 1] < planes.height
            if is_inside and chosen[tap] and tap != FAR_WEST:
                terms[count, 0] = origin + TAPS[tap, 1] * planes.pitch + TAPS[tap, 2]
                terms[count, 1] = chosen[tap]
                terms[west, 1] -= chosen[tap]
                count += 1
            tap += 1
        if reference and count == west + 1:
            count = west
    return count, y > 0 and chosen[COPIES_EDGES] != 0


@helper
def _has_new_terms(planes: Planes, y: int) -> bool:
    return y <= 2 or y == planes.height - 1


@helper
def _sum_terms(samples: Array, index: int, terms: Array) -> Vector:
    """It may wrap around, which leaves the bits that matter as they are."""
    sums = splat(1 << (WEIGHT_BITS - 1), np.int32, LANES)
    for term in range(len(terms)):
        sums += convert(load(samples, index + terms[term, 0], LANES), np.int32) * terms[term, 1]
    return sums


@helper
def _along_edges(planes: Planes, index: int, predictions: Vector) -> Vector:
    above = index - planes.pitch
    north_west, north = load(planes.samples, above - 1, LANES), load(planes.samples, above, LANES)
    west = load(planes.samples, index - 1, LANES)
    return where(north_west == north, west, where(north_west == west, north, predictions))


@kernel
def _find_residuals(
    planes: Planes, weights: Array, terms: Array, residuals: Array, high: int
) -> None:
    """`high` is where their high bytes go, or 0 if there are none."""
    found, count, copies_edges = 0, 0, False
    for z, channel, y in np.ndindex(planes.depth, planes.channels, planes.height):
        if _has_new_terms(planes, y):
            count, copies_edges = _list_terms(planes, z, channel, y, weights, terms)
        start = row_start(planes, z, channel, y)
        for first in range(0, planes.width, LANES):
            x = vector_start(first, planes.width)
            sums = _sum_terms(planes.samples, start + x, terms[:count])
            predictions = convert(sums >> WEIGHT_BITS, np.uint16)
            if copies_edges:
                predictions = _along_edges(planes, start + x, predictions)
            errors = load(planes.samples, start + x, LANES) - predictions
            if high:
                store_errors(residuals, found + x, high, errors, planes.width)
            else:
                store_errors(residuals, found + x, 0, convert(errors, np.uint8), planes.width)
        found += planes.width


@helper
def _restore_row(
    planes: Planes, start: int, terms: Array, work: Array, row: Array, copies_edges: bool
) -> None:
    """Each sample depends on the one before, and that latency alone sets this loop's speed."""
    samples, above = planes.samples, start - planes.pitch
    far_weight, west_weight, mask = terms[0, 1], terms[1, 1], (1 << (8 * row.itemsize)) - 1
    far_west = west = widen(samples[start - 1])
    x = 0
    while x < planes.width:
        # Samples seldom wrap around. Masking them outside the inner loop shortens its latency.
        while x < planes.width and (west & mask) == west:
            sample = (work[_SUMS, x] + far_weight * far_west + west_weight * west) >> WEIGHT_BITS
            if copies_edges:
                north_west, north = widen(samples[above + x - 1]), widen(samples[above + x])
                is_edge = (north_west == north) | (north_west == west)
                sample = choose(is_edge, work[_ERRORS, x] + north - north_west + west, sample)
            far_west, west = west, sample
            samples[start + x], row[x] = sample & mask, sample
            x += 1
        west &= mask


@kernel
def _restore(
    planes: Planes, weights: Array, terms: Array, residuals: Array, work: Array, slices: Array
) -> None:
    samples, width = planes.samples, planes.width
    high = slices.size * (slices.itemsize - 1)
    used, count, copies_edges = 0, 0, False
    for z, channel, y in np.ndindex(planes.depth, planes.channels, planes.height):
        if _has_new_terms(planes, y):
            count, copies_edges = _list_terms(planes, z, channel, y, weights, terms)
        start = row_start(planes, z, channel, y)
        pad_left(planes, start, y)
        for x in range(0, width, LANES):
            errors = load_errors(residuals, used + x, high, np.int32)
            others = _sum_terms(samples, start + x, terms[2:count])
            store(work[_ERRORS], x, errors)
            store(work[_SUMS], x, others + (errors << WEIGHT_BITS))
        if copies_edges:
            _restore_row(planes, start, terms, work, slices[z, y, :, channel], True)
        else:
            _restore_row(planes, start, terms, work, slices[z, y, :, channel], False)
        pad_right(planes, start)
        used += width


def _planes_after(earlier: Array, shape: SlicesShape, group: int) -> Planes:
    planes = blank_planes(shape, len(earlier), group)
    if len(earlier):
        load_planes(planes, read_only(earlier), -len(earlier))
    return planes


def plan(slices: Array, earlier: Array) -> tuple[Planes, Array] | None:
    """The planes and their weights, unless a simpler predictor would do better."""
    depth, height, width, _ = slices.shape
    if min(height, width) < LEAST_SIDE or slices.size < _FEWEST_SAMPLES:
        return None
    planes = _planes_after(
        earlier, slices.shape, min(-(-_LEAST_GROUP_SAMPLES // (height * width)), depth)
    )
    load_planes(planes, slices, 0)
    weights, is_better = fit_weights(planes)
    return (planes, weights) if is_better else None


def encode(writer: PayloadWriter, planes: Planes, weights: Array, sample_bytes: int) -> None:
    writer.fields(planes.group)
    folded = fold_array(weights).reshape(-1, 1)
    writer.equal_streams(folded.view(np.uint8).T.copy(), WEIGHT_KINDS, QUICK_SEARCH)
    count = planes.depth * planes.channels * planes.height * planes.width
    residuals = np.empty(count * sample_bytes + SLACK, np.uint8)
    terms = np.empty((_TERMS_ROOM, 2), np.int64)
    _find_residuals(planes, weights, terms, residuals, count * (sample_bytes - 1))
    blocks.encode(writer, residuals, count * sample_bytes, None)


def decode(reader: PayloadReader, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    planes = _planes_after(earlier, shape, reader.ranged("the size of a group", 1, shape[0]))
    streams = reader.equal_streams(2, count_weight_sets(planes) * SET_SIZE, WEIGHT_KINDS)
    folded = streams.T.copy().view(np.uint16).reshape(-1, SET_SIZE)
    weights = unfold_array(folded).view(np.int16)
    slices = np.empty(shape, dtype)
    residuals = np.empty(slices.nbytes + SLACK, np.uint8)
    blocks.decode(reader, slices.nbytes, residuals)
    terms = np.empty((_TERMS_ROOM, 2), np.int64)
    work = np.empty((2, planes.width + LANES), np.int32)
    _restore(planes, weights, terms, residuals, work, slices)
    return slices
