"""The walk over a tile, band by band and plane by plane, for both directions."""

from collections.abc import Sequence

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.symbols import fold, unfold
from pil_lossless.jit import helper, kernel, simd
from pil_lossless.jit.bits import widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.linear.band import (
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
from pil_lossless.models.linear.contexts import AT_LIMIT, choose_context, repeat_hint
from pil_lossless.models.linear.learning import (
    FIRST_SCALE_WEIGHTS,
    Filters,
    at,
    estimate_scale,
    learn_scale,
    learn_value,
    power_of_two,
    predict,
)
from pil_lossless.models.linear.rans import Coder, is_decoding
from pil_lossless.models.linear.settings import (
    EARLIER_STEPS,
    GAIN_UNIT,
    OWN_STEPS,
    RATE_UNIT,
    PlaneSettings,
)
from pil_lossless.models.linear.tables import CONTEXTS, Tables, code_number, new_tables

# The columns of `planes`.
_CHANNEL, _IS_RELATIVE, _RATE, _TOP, _FIRST_TAP, _END_TAP, _START, _BACK = range(8)
# The rows of `front`, through which the vectors and the scalar coder talk.
_ROW, _SHIFT, _GUESS, _DIRECTION, _RANK = range(0, 5 * LANES, LANES)

_LEAST_MAGNITUDE = 0.01  # keeps the averages of flat regions from becoming denormal
_FADING = 0.15


def new_model(
    settings: Sequence[PlaneSettings], sets: Sequence[Array], width: int
) -> tuple[Array, Array, Array, Filters, Tables]:
    """The arguments of `scan` after the ranks."""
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
        np.array(taps, np.int64),
        np.array(gains, np.float32),
        np.zeros(len(taps) * LANES, np.float32),
        np.zeros(len(taps) * LANES, np.float32),
        np.ones(len(FIRST_SCALE_WEIGHTS) * LANES, np.float32),
        np.repeat(scale_weights, LANES),
    )
    band = np.zeros((len(settings) + 1) * size, np.float32)
    front = np.zeros(_RANK + LANES, np.int32)
    return np.array(planes, np.int64), band, front, filters, new_tables(len(settings))


def _offsets(steps: Sequence[tuple[int, ...]], origin: int) -> list[tuple[int, int]]:
    return [
        (origin + x * EAST + y * SOUTH, origin + other_x * EAST + other_y * SOUTH)
        for x, y, other_x, other_y in steps
    ]


@helper
def _keep_last_rows(band: Array, start: int, width: int) -> None:
    """Moves the last lanes of the finished band into the halo of the next."""
    for halo in range(position(start, -SKEW * HALO) - HALO, position(start, width) - HALO, ERROR):
        simd.store(band, halo, simd.load(band, halo + BAND_DELAY * TICK + LANES, HALO))


@helper
def _code_front(
    coder: Coder, ranks: Array, front: Array, tables: Tables, top_row: int, time: int, channel: int
) -> Coder:
    """Codes the samples of the lanes that are inside the tile, and leaves them in `front`."""
    height, width, _ = ranks.shape
    first = max((time - width) // SKEW + 1, -top_row, 0)
    for lane in range(first, min(time // SKEW + 1, height - top_row, LANES)):
        y, x = top_row + lane, time - SKEW * lane
        guess, direction = widen(front[_GUESS + lane]), widen(front[_DIRECTION + lane])
        rank = number = 0
        if not is_decoding(coder):
            rank = widen(ranks[y, x, channel])
            number = fold(widen(np.int16((guess - rank) * direction)))
        row, shift = widen(front[_ROW + lane]), widen(front[_SHIFT + lane])
        coder, number = code_number(coder, number, tables, row, shift)
        if is_decoding(coder):
            rank = (guess - unfold(number) * direction) & 0xFFFF
            ranks[y, x, channel] = rank
        front[_RANK + lane] = rank
    return coder


@helper
def _record(
    band: Array, here: int, x: Vector, y: Vector, inside: Vector, value: Vector, error: Vector
) -> Vector:
    """Stores the front, and returns its magnitudes. Lanes outside the tile copy a neighbour."""
    beside = simd.where(x < 0, at(band, here + NORTH_EAST), at(band, here + WEST))
    outside = simd.where(y < 0, at(band, here + SOUTH + (SKEW + 1) * WEST), beside)
    simd.store(band, here, simd.where(inside, value, outside))
    simd.store(band, here + ERROR, error)
    size = here + MAGNITUDE
    beside = simd.where(x < 0, at(band, size + NORTH_EAST), at(band, size + WEST))
    magnitude = simd.where(inside, simd.absolute(error) + _LEAST_MAGNITUDE, beside)
    simd.store(band, size, magnitude)
    return magnitude


@kernel
def scan(
    coder: Coder,
    ranks: Array,
    planes: Array,
    band: Array,
    front: Array,
    filters: Filters,
    tables: Tables,
) -> Coder:
    height, width, channels = ranks.shape
    lanes = simd.lane_numbers(at(front, 0))
    for turn in range((height + channels + LANES - 2) // LANES * channels):
        if is_decoding(coder) and coder.position >= len(coder[0]):
            break
        plane = turn % channels
        top_row = turn // channels * LANES - plane
        first, end = planes[plane, _FIRST_TAP], planes[plane, _END_TAP]
        start, back, top = planes[plane, _START], planes[plane, _BACK], planes[plane, _TOP]
        y = lanes + top_row
        _keep_last_rows(band, start, width)
        for time in range(-SKEW, width + BAND_DELAY):
            here = position(start, time)
            base = at(band, here + plane * back) * planes[plane, _IS_RELATIVE]
            value, energy = predict(filters, band, here, first, end)
            prediction = simd.minimum(simd.maximum(value + base, 0), top)
            average = (
                at(band, here + AVERAGE + WEST) + at(band, here + AVERAGE + NORTH_EAST)
            ) * 0.5
            power = energy * (np.float32(1) / np.float32(end - first))
            log_scale = estimate_scale(filters, band, here, plane, back, average, power)

            whole = simd.convert(prediction + 0.5, np.int32)
            guess = simd.convert(whole, np.float32)
            direction = simd.where(prediction < guess, -1, simd.splat(1, np.float32, LANES))
            hint = repeat_hint(band, here, back, guess - base, direction)
            hint = simd.where((whole == 0) | (whole == top), AT_LIMIT, hint)
            context, shift = choose_context(log_scale, simd.absolute(prediction - guess), hint)
            simd.store(front, _ROW, context + plane * CONTEXTS)
            simd.store(front, _SHIFT, shift)
            simd.store(front, _GUESS, whole)
            simd.store(front, _DIRECTION, simd.convert(direction, np.int32))
            coder = _code_front(coder, ranks, front, tables, top_row, time, planes[plane, _CHANNEL])

            x = time - lanes * SKEW
            inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
            rank = simd.convert(at(front, _RANK), np.float32)
            error = simd.where(inside, rank - prediction, 0)
            magnitude = _record(band, here, x, y, inside, rank - base, error)
            faded = simd.maximum(average + (magnitude - average) * _FADING, _LEAST_MAGNITUDE)
            simd.store(band, here + AVERAGE, faded)
            if turn < channels:  # there is no band above, so the first lane stands in for it
                for field in range(here, here + TICK, ERROR):
                    simd.store(band, field - HALO, simd.splat(band[field], np.float32, HALO))

            scale = power_of_two(log_scale)
            learn_scale(filters, plane, simd.where(inside, (magnitude + 0.01) / scale - 1, 0))
            # Normalised least mean squares, with outliers cut back and a brake in noise.
            trusted = simd.minimum(simd.maximum(error, scale * -2), scale * 2)
            brake = energy + 1 + scale * scale * (0.4 * (end - first))
            learn_value(filters, first, end, trusted * (planes[plane, _RATE] * RATE_UNIT) / brake)
    return coder
