"""The walk over a tile, band by band and plane by plane."""

from collections.abc import Sequence

import numpy as np

from pil_lossless.aliases import Array, Shape
from pil_lossless.codecs.superseded.linear_1 import lattice
from pil_lossless.codecs.superseded.linear_1.band import (
    AVERAGE,
    BAND_DELAY,
    EAST,
    ERROR,
    HALO,
    LANES,
    MAGNITUDE,
    NORTH_EAST,
    SKEW,
    SOUTH,
    TICK,
    WEST,
    plane_size,
    position,
    to_earlier_plane,
)
from pil_lossless.codecs.superseded.linear_1.contexts import (
    AT_LIMIT,
    choose_context,
    lattice_context,
    repeat_hint,
)
from pil_lossless.codecs.superseded.linear_1.learning import (
    FIRST_SCALE_WEIGHTS,
    LEAST_MAGNITUDE,
    Filters,
    at,
    estimate_scale,
    learn_scale,
    learn_value,
    power_of_two,
    predict,
)
from pil_lossless.codecs.superseded.linear_1.rans import Decoder
from pil_lossless.codecs.superseded.linear_1.settings import (
    EARLIER_STEPS,
    GAIN_UNIT,
    OWN_STEPS,
    RATE_UNIT,
    PlaneSettings,
)
from pil_lossless.codecs.superseded.linear_1.tables import (
    CONTEXTS,
    ROW,
    Tables,
    new_tables,
    read_number,
)
from pil_lossless.entropy.zigzag_lanes import unfold_lanes
from pil_lossless.jit import helper, kernel, simd
from pil_lossless.jit.bits import choose, divide, widen
from pil_lossless.jit.simd import Vector

# The columns of `planes`.
_CHANNEL, _IS_RELATIVE, _RATE, _TOP, _FIRST_TAP, _END_TAP, _START, _BACK = range(8)
# The rows of `front`, which passes numbers between the vectors and the scalar coder.
_ROW, _SHIFT, _NUMBER, _COLOUR, _IS_DOWN, _LATTICE_CONTEXT, _RANK = range(0, 7 * LANES, LANES)

_FADING = 0.15
_TO_NEXT_BAND = BAND_DELAY * TICK + LANES


def new_model(
    settings: Sequence[PlaneSettings], sets: Sequence[Array], width: int
) -> tuple[Array, Array, Array, Filters, Tables, Array]:
    """The arguments of `scan` after the shape."""
    size, back = plane_size(width), to_earlier_plane(width)
    taps: list[tuple[int, int]] = []
    gains: list[float] = []
    planes = []
    for index, plane in enumerate(settings):
        first = len(taps)
        taps += _offsets(OWN_STEPS[: plane.steps], 0)
        gains += [1] * plane.steps
        for lag, earlier in enumerate(plane.earlier, 1):
            # The error is a difference too: its second term is the zeros after the last plane.
            zeros = (len(settings) - index) * size
            taps += [*_offsets(EARLIER_STEPS[: earlier.steps], lag * back)]
            taps += [(lag * back + ERROR, zeros)]
            gains += [earlier.step_gain * GAIN_UNIT] * earlier.steps
            gains += [earlier.error_gain * GAIN_UNIT]
        top = len(sets[plane.channel]) - 1
        planes.append((*plane[:3], top, first, len(taps), index * size, back if index else 0))
    scale_weights = np.tile(np.array(FIRST_SCALE_WEIGHTS, np.float32), len(settings))
    filters = Filters(
        np.array(taps, np.int64).ravel(),
        np.array(gains, np.float32),
        np.zeros(len(taps) * LANES, np.float32),
        np.zeros(len(taps) * LANES, np.float32),
        np.ones(len(FIRST_SCALE_WEIGHTS) * LANES, np.float32),
        np.repeat(scale_weights, LANES),
    )
    band = np.zeros((len(settings) + 1) * size, np.float32)
    front = np.zeros(_RANK + LANES, np.int32)
    memory = lattice.new_memory(any(plane.uses_lattice for plane in settings))
    return np.array(planes, np.int64), band, front, filters, new_tables(len(settings)), memory


def _offsets(steps: Sequence[tuple[int, ...]], origin: int) -> list[tuple[int, int]]:
    return [
        (origin + x * EAST + y * SOUTH, origin + other_x * EAST + other_y * SOUTH)
        for x, y, other_x, other_y in steps
    ]


@helper
def _read_front(
    coder: Decoder,
    front: Array,
    tables: Tables,
    first: int,
    end: int,
    guess: Vector,
    is_down: Vector,
) -> Decoder:
    """Reads the ranks into `front` as 0, 1, 2, ... for the guess, one ahead, one behind, ..."""
    for lane in range(first, end):
        row, shift = widen(front[_ROW + lane]), widen(front[_SHIFT + lane])
        coder, front[_NUMBER + lane] = read_number(coder, tables, row, shift)
    flip = simd.where(is_down, 0, simd.splat(-1, np.int32, LANES))
    behind = unfold_lanes(at(front, _NUMBER))
    simd.store(front, _RANK, (guess + (behind ^ flip) - flip) & 0xFFFF)
    return coder


@helper
def _recall_colours(memory: Array, front: Array, first: int, end: int) -> None:
    """Changes the context of the lanes whose guess is near a colour seen before."""
    for lane in range(first, end):
        pattern = lattice.recall(memory, front[_COLOUR + lane], front[_IS_DOWN + lane])
        row = (lattice.PLANE * CONTEXTS + front[_LATTICE_CONTEXT + lane] + pattern) * ROW
        applies = (pattern != 0) & (front[_SHIFT + lane] == 0)
        front[_ROW + lane] = choose(applies, row, front[_ROW + lane])


@helper
def _fill_outside(band: Array, here: int, x: Vector, y: Vector, inside: Vector) -> None:
    """Lanes outside the tile copy a neighbour, so that no other step needs to know of edges."""
    for field in (here, here + MAGNITUDE):
        beside = simd.where(x < 0, at(band, field + NORTH_EAST), at(band, field + WEST))
        outside = simd.where(y < 0, at(band, field + SOUTH + (SKEW + 1) * WEST), beside)
        if field != here:
            outside = simd.maximum(outside, LEAST_MAGNITUDE)
        simd.store(band, field, simd.where(inside, at(band, field), outside))


@kernel
def scan(
    coder: Decoder,
    ranks: Array,
    shape: Shape,
    planes: Array,
    band: Array,
    front: Array,
    filters: Filters,
    tables: Tables,
    memory: Array,
) -> Decoder:
    """Fills in the flat `ranks` of a tile."""
    height, width, channels = shape
    lane_stride = (width - SKEW) * channels
    lanes = simd.lane_numbers(at(front, 0))
    for turn in range((height + channels + LANES - 2) // LANES * channels):
        if coder.position >= len(coder[0]):
            break
        plane = turn % channels
        top_row = turn // channels * LANES - plane
        first, end = planes[plane, _FIRST_TAP], planes[plane, _END_TAP]
        start, back, top = planes[plane, _START], planes[plane, _BACK], planes[plane, _TOP]
        relative = np.float32(planes[plane, _IS_RELATIVE])
        rate, inputs = np.float32(planes[plane, _RATE] * RATE_UNIT), np.float32(end - first)
        uses_lattice = plane == lattice.PLANE and len(memory) > 0
        # The last lanes of the finished band become the halo of this one.
        for halo in range(position(start, -SKEW * HALO), position(start, width), ERROR):
            simd.store(band, halo - HALO, simd.load(band, halo - HALO + _TO_NEXT_BAND, HALO))

        for time in range(-SKEW, width + BAND_DELAY):
            here = position(start, time)
            # The lanes that are inside the tile.
            first_lane = max(divide(max(time - width + SKEW, 0), SKEW), -top_row)
            end_lane = min(divide(time + SKEW, SKEW), height - top_row, LANES)
            sample = (top_row * width + time) * channels + planes[plane, _CHANNEL]

            base = at(band, here + plane * back) * relative
            value, energy = predict(filters, band, here, first, end)
            prediction = simd.minimum(simd.maximum(value + base, 0), top)
            average = at(band, here + AVERAGE + WEST) + at(band, here + AVERAGE + NORTH_EAST)
            average = simd.maximum(average * 0.5, LEAST_MAGNITUDE)
            power = energy * (np.float32(1) / inputs)
            log_scale = estimate_scale(filters, band, here, plane, back, average, power)

            whole = simd.convert(prediction + 0.5, np.int32)
            guess = simd.convert(whole, np.float32)
            is_down = prediction < guess
            hint = repeat_hint(band, here, back, guess - base, is_down)
            hint = simd.where((whole == 0) | (whole == top), AT_LIMIT, hint)
            fraction = simd.absolute(prediction - guess)
            context, shift = choose_context(log_scale, fraction, hint)
            simd.store(front, _ROW, (context + plane * CONTEXTS) * ROW)
            simd.store(front, _SHIFT, shift)
            if uses_lattice:
                first_two = (simd.convert(at(band, here + 2 * back), np.int32) << 8) & 0xFF00
                first_two |= simd.convert(at(band, here + back), np.int32) & 0xFF
                simd.store(front, _COLOUR, first_two << 8 | (whole & 0xFF))
                simd.store(front, _IS_DOWN, simd.convert(is_down, np.int32))
                simd.store(front, _LATTICE_CONTEXT, lattice_context(log_scale, fraction))
                _recall_colours(memory, front, first_lane, end_lane)
            coder = _read_front(coder, front, tables, first_lane, end_lane, whole, is_down)
            if uses_lattice:
                for lane in range(first_lane, end_lane):
                    lattice.remember(
                        memory, (front[_COLOUR + lane] & ~0xFF) | (front[_RANK + lane] & 0xFF)
                    )

            rank = simd.convert(at(front, _RANK), np.float32)
            scale = power_of_two(log_scale)
            error = rank - prediction
            magnitude = simd.absolute(error) + LEAST_MAGNITUDE
            excess = magnitude / scale - 1
            simd.store(band, here, rank - base)
            simd.store(band, here + MAGNITUDE, magnitude)
            if end_lane - first_lane < LANES:
                inside = (lanes >= first_lane) & (lanes < end_lane)
                error, excess = simd.where(inside, error, 0), simd.where(inside, excess, 0)
                _fill_outside(band, here, time - lanes * SKEW, lanes + top_row, inside)
                magnitude = at(band, here + MAGNITUDE)
            simd.store(band, here + ERROR, error)
            simd.store(band, here + AVERAGE, average + (magnitude - average) * _FADING)
            if turn < channels:  # there is no band above, so the first lane stands in for it
                for field in range(here, here + TICK, ERROR):
                    simd.store(band, field - HALO, simd.splat(band[field], np.float32, HALO))

            if time & 1:
                learn_scale(filters, plane, excess)
            # Normalised least mean squares, with outliers clipped and slower steps in noise.
            clipped = simd.minimum(simd.maximum(error, scale * -2), scale * 2)
            norm = energy + 1 + scale * scale * (inputs * np.float32(0.5))
            learn_value(filters, first, end, clipped * rate / norm)
            for lane in range(first_lane, end_lane):
                ranks[sample + lane * lane_stride] = front[_RANK + lane]
    return coder
