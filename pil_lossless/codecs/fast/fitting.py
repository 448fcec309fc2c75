"""The encoder's choice of weights: least squares on a sample of each plane."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.sample import spread
from pil_lossless.codecs.fast.taps import (
    COPIES_EDGES,
    LEADING_SLICES,
    NORTH,
    NORTH_WEST,
    SET_SIZE,
    TAP_COUNT,
    TAPS,
    WEIGHT_BITS,
    Planes,
    count_weight_sets,
    reference_offset,
    row_start,
    weight_set_of,
)
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import widen
from pil_lossless.jit.simd import (
    absolute,
    convert,
    lane,
    load,
    reinterpret,
    splat,
    store,
    total,
    with_lane,
)

#: Planes with a shorter side have too few samples with all their taps.
LEAST_SIDE = 8
# A point is a vector of each tap's difference, and last the difference that they should predict.
_LANES = TAP_COUNT + 1
_FEWEST_POINTS, _MOST_POINTS = 256, 2048
_SAMPLES_PER_POINT = 32
_LEAST_EXACT = 0.6
_LEAST_EDGE_GAIN = 0.005  # bits a sample, for the slower decoding
_ERROR_FLOOR = 2  # it is added to each error before its logarithm is taken
_RIDGE = 1e-5
_LEAST_ACTIVITY = 8  # it limits the weight of a point in a flat region
_LARGEST_WEIGHT = 2**15 - 1


@helper
def _gather_points(
    planes: Planes, z: int, slices: int, channel: int, offsets: Array, points: Array
) -> int:
    """From so many slices, starting at `z`. Returns the count of taps that exist."""
    taps, row = 0, planes.pitch
    while taps < TAP_COUNT and reference_offset(planes, z, channel, TAPS[taps, 0]) <= 0:
        origin = reference_offset(planes, z, channel, TAPS[taps, 0])
        offsets[taps, 0], offsets[taps, 1] = (
            origin + TAPS[taps, 1] * row + TAPS[taps, 2],
            origin - 1,
        )
        taps += 1
    samples, rows = planes.samples, planes.height - 3
    points[:] = 0
    for point in range(len(points)):
        y, x = spread(point, len(points), slices * rows, planes.width)
        here = row_start(planes, z + y // rows, channel, y % rows + 2) + x
        for tap in range(taps):
            tapped, west = samples[here + offsets[tap, 0]], samples[here + offsets[tap, 1]]
            points[point, tap] = widen(tapped) - widen(west)
        points[point, TAP_COUNT] = widen(samples[here]) - widen(samples[here - 1])
    return taps


@helper
def _is_edge(point: Array) -> bool:
    return (point[NORTH_WEST] == point[NORTH]) | (point[NORTH_WEST] == 0)


@helper
def _drop_blocks(points: Array) -> bool:
    """Whether copying along edges is mostly exact. If so, it clears the points left to that."""
    edges = exact = 0
    for number in range(len(points)):
        point = points[number]
        is_counted = _is_edge(point) & (point[NORTH] != 0)
        edges += is_counted
        exact += is_counted & (point[TAP_COUNT] == point[NORTH] - point[NORTH_WEST])
    if exact <= _LEAST_EXACT * edges + 2:
        return False
    for number in range(len(points)):
        if _is_edge(points[number]):
            points[number] = 0
    return True


@helper
def _sum_products(points: Array, taps: int, equations: Array) -> None:
    """The normal equations. A busy point counts for less, as an error costs only its logarithm."""
    equations[:] = 0
    for point in range(len(points)):
        values = load(points, point * _LANES, _LANES)
        activity = total(absolute(values)) + np.float32(_LEAST_ACTIVITY)
        scaled = values * (1 / activity)
        for tap in range(taps):
            row = load(equations, tap * _LANES, _LANES)
            store(equations, tap * _LANES, row + scaled * points[point, tap])


@helper
def _solve(equations: Array, taps: int, weights: Array) -> None:
    """Gauss-Jordan elimination. The ridge keeps the pivots positive."""
    for tap in range(taps):
        equations[tap, tap] += _RIDGE * (equations[tap, tap] + 1)
    for pivot in range(taps):
        row = load(equations, pivot * _LANES, _LANES) / max(equations[pivot, pivot], _RIDGE)
        for tap in range(taps):
            other = load(equations, tap * _LANES, _LANES)
            store(equations, tap * _LANES, other - row * equations[tap, pivot])
        store(equations, pivot * _LANES, row)
    for tap in range(taps):
        weight = equations[tap, TAP_COUNT] * (1 << WEIGHT_BITS)
        if abs(weight) < _LARGEST_WEIGHT:
            weights[tap] = int(weight + (0.5 if weight > 0 else -0.5))


@helper
def _cost(error: float) -> float:
    """Roughly, in bits. A float's bit pattern is a piecewise linear log2."""
    pattern = reinterpret(splat(abs(error) + _ERROR_FLOOR, np.float32, 1), np.int32)
    return lane(pattern, 0) / (1 << 23)


@helper
def _savings(points: Array, weights: Array) -> tuple[float, float]:
    """What the weights save over the median predictor: along edges, and elsewhere."""
    factors = convert(load(weights, 0, _LANES), np.float32) / (1 << WEIGHT_BITS)
    factors = with_lane(factors, TAP_COUNT, -1)
    along_edges = elsewhere = 0.0
    for number in range(len(points)):
        point = points[number]
        north, north_west = point[NORTH], point[NORTH_WEST]
        median = north - min(max(north_west, min(north, 0)), max(north, 0))
        error = total(load(point, 0, _LANES) * factors)
        saving = _cost(point[TAP_COUNT] - median) - _cost(error)
        along_edges += saving * _is_edge(point)
        elsewhere += saving * (not _is_edge(point))
    return along_edges, elsewhere


@kernel
def _fit(planes: Planes, offsets: Array, points: Array, equations: Array, weights: Array) -> float:
    z, saving = 0, 0.0
    while z < planes.depth:
        slices = 1 if z < LEADING_SLICES else min(planes.group, planes.depth - z)
        count = slices * planes.height * planes.width // _SAMPLES_PER_POINT
        used = points[: min(max(count, _FEWEST_POINTS), _MOST_POINTS)]
        for channel in range(planes.channels):
            chosen = weights[weight_set_of(planes, z, channel)]
            taps = _gather_points(planes, z, slices, channel, offsets, used)
            has_blocks = _drop_blocks(used)
            _sum_products(used, taps, equations)
            _solve(equations, taps, chosen)
            along_edges, elsewhere = _savings(used, chosen)
            chosen[COPIES_EDGES] = has_blocks or along_edges < -_LEAST_EDGE_GAIN * len(used)
            saving += max(along_edges, 0) + elsewhere
        z += slices
    return saving


def fit_weights(planes: Planes) -> tuple[Array, bool]:
    """A row for each set of weights, and whether they beat the median predictor."""
    weights = np.zeros((count_weight_sets(planes), SET_SIZE), np.int16)
    offsets = np.empty((TAP_COUNT, 2), np.int64)
    points = np.empty((_MOST_POINTS, _LANES), np.float32)
    equations = np.empty((TAP_COUNT, _LANES), np.float32)
    return weights, _fit(planes, offsets, points, equations, weights) > 0
