"""The photo model of `max`: local least squares, refined by a network (formats/neural-model.md)."""

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.entropy import range_coder
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.models.neural import network
from pil_lossless.models.neural.habits import new_habits
from pil_lossless.models.neural.least_squares import TAPS, TERMS, new_equations
from pil_lossless.models.neural.scan import MARGIN, Pace, View, code_rows
from pil_lossless.threads import check_cancelled
from pil_lossless.transform import packing
from pil_lossless.wire import Reader, varint

# Rows down and columns to the right.
_OWN_TAPS = (
    *((0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, -2), (-2, -1), (-2, 1), (-1, 2)),
    *((-2, -2), (-2, 2), (0, -3), (-3, 0), (-1, -3), (-1, 3), (-3, -1), (-3, 1), (-2, -3), (-2, 3)),
    *((-3, -2), (-3, 2), (0, -4)),
)
_EARLIER_TAPS = ((0, 0), (0, -1), (-1, 0), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1))
_EARLIER_COUNTS = ((), (9,), (7, 6))  # for each network: how many taps lie in each earlier plane
_NEARNESS = np.array([10, 10, 5, 5, 4, 4, 2, 2, 3, 3]) / 64

_BAND_SAMPLES = 1 << 16
# For colour, learning from every third sample costs under 1 % and saves much time.
_GREY_PACE, _COLOUR_PACE = Pace(120, 1), Pace(180, 3)
_HIGHEST_RATE, _LONGEST_INTERVAL = 1024, 16
_MOST_BYTES_A_SAMPLE = 6


def _view(values: Array, errors: Array, plane: int, top: int) -> View:
    _, rows, stride = values.shape
    counts = _EARLIER_COUNTS[min(plane, network.NETWORKS - 1)]
    taps = [(0, *tap) for tap in _OWN_TAPS[: TAPS - sum(counts)]]
    taps += [
        (depth, *tap) for depth, count in enumerate(counts, 1) for tap in _EARLIER_TAPS[:count]
    ]
    depths, down, right = np.array([*taps, (0, 0, 0)]).T
    return View(
        values=values.reshape(-1),
        errors=errors.reshape(-1),
        offsets=(down - depths * rows) * stride + right,
        depths=depths.astype(np.int32),
        nearness=np.pad(_NEARNESS, (0, TERMS - len(_NEARNESS))).astype(np.float32),
        terms=np.zeros(TERMS, np.float32),
        tap_errors=np.zeros(TERMS, np.float32),
        bases=np.zeros(3, np.float32),
        plane=plane,
        area=rows * stride,
        width=stride - 2 * MARGIN,
        top=top,
    )


def _new_planes(shape: tuple[int, ...]) -> Array:
    return np.zeros((shape[2], shape[0] + 2 * MARGIN, shape[1] + 2 * MARGIN), np.float32)


def _inside(planes: Array) -> Array:
    """The planes without their margins, as a tile."""
    return np.moveaxis(planes[:, MARGIN:-MARGIN, MARGIN:-MARGIN], 0, 2)


def _code_planes(
    coder: Coder, planes: Array, tops: list[int], weights: list[Array], pace: Pace
) -> Coder:
    errors = np.zeros(planes.shape, np.float32)
    height, width, _ = _inside(planes).shape
    rows = max(_BAND_SAMPLES // width, 1)
    for plane, top in enumerate(tops):
        if top == 0:
            continue
        state = (
            _view(planes, errors, plane, top),
            new_equations(width),
            network.new_network(weights[plane]),
            new_habits(),
        )
        trends = np.zeros(width + 2, np.float32)
        for first in range(0, height, rows):
            check_cancelled()
            coder = code_rows(coder, *state, trends, first, min(first + rows, height), pace)
            range_coder.check_not_exhausted(coder)
        planes[plane, -MARGIN] = planes[plane, -MARGIN - 1]
    return coder


def _fresh_weights(planes: int) -> list[Array]:
    weights = network.starting_weights()
    return [weights[min(plane, len(weights) - 1)].copy() for plane in range(planes)]


def encode(tile: Array, weights: list[Array] | None = None, pace: Pace | None = None) -> bytes:
    """Training passes each plane's `weights`, which are left as they were learnt."""
    sets = packing.value_sets(tile)
    channels = tile.shape[2]
    order = [1, 0, 2, 3][:channels] if channels >= 3 else list(range(channels))
    pace = pace or (_COLOUR_PACE if channels >= 3 else _GREY_PACE)
    planes = _new_planes(tile.shape)
    _inside(planes)[:] = packing.pack(tile, sets)[:, :, order]
    encoder = range_coder.new_encoder(_MOST_BYTES_A_SAMPLE * tile.size)
    tops = [len(sets[channel]) - 1 for channel in order]
    coder = _code_planes(encoder, planes, tops, weights or _fresh_weights(channels), pace)
    return packing.write_sets(sets) + varint(*order, *pace) + range_coder.finish(coder)


def decode(data: bytes, shape: Shape, dtype: DType) -> Array:
    reader, channels = Reader(data), shape[2]
    sets = packing.read_sets(reader, channels, dtype)
    order = [reader.ranged("a plane's channel", 0, channels - 1) for _ in range(channels)]
    if len(set(order)) < channels:
        raise reader.error("a channel comes twice")
    rate = reader.ranged("the learning rate", 0, _HIGHEST_RATE)
    pace = Pace(rate, reader.ranged("the learning interval", 1, _LONGEST_INTERVAL))
    planes, tops = _new_planes(shape), [len(sets[channel]) - 1 for channel in order]
    _code_planes(
        range_coder.new_decoder(reader.rest()), planes, tops, _fresh_weights(channels), pace
    )
    return packing.unpack(_inside(planes).astype(dtype)[:, :, np.argsort(order)], sets)
