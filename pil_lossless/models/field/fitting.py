"""The encoder's search for predictors: robust least squares on a sample of the pixels."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.models.field import least_squares
from pil_lossless.models.field.canvas import ABOVE, SIDE, Canvas
from pil_lossless.models.field.predictors import (
    LANES,
    LARGEST_WEIGHT,
    MOST_FRACTION_BITS,
    Predictors,
    offsets_of,
    taps_of,
)

# The orders of predictor that are tried: how many taps lie in the plane itself and in each
# reference. Rough fields gain nothing from more, while smooth ones can save several bits a sample.
_ORDERS = ((4, 4, 1, 1, 0), (14, 4, 4, 1, 1), (21, 7, 7, 4, 1), (48, 13, 13, 7, 4))


class Search(NamedTuple):
    lanes: int
    orders: int  # how many of them it may try
    least_gain: float  # in bits a sample, for taking the next order
    patience: int  # how many orders without that gain end the search
    examples: int
    rounds: int  # of reweighting, on the first order
    samples_a_fit: int  # slices share their predictors until they have this many samples


#: By the codec's effort.
SEARCHES = {
    1: Search(1, 3, 0.2, 1, 768, 3, 1 << 17),
    2: Search(LANES, 4, 0.08, 1, 1024, 6, 1 << 17),
    3: Search(LANES, 4, 0.0, 3, 8192, 10, 1 << 14),
}
_EXAMPLES_A_TAP = 4  # at least
_GOLDEN_RATIO = (5**0.5 - 1) / 2
_TINY = 1e-100


class _Fit(NamedTuple):
    weights: Array
    fraction_bits: int  # that the weights need
    errors: Array  # their sizes, for each example

    def cost(self, numbers: int, lanes: int) -> float:
        """In bits a sample, but for a constant. It allows for overfitting and for the weights."""
        bits = float(np.log2(self.errors + _median(self.errors) / 2 + _TINY).mean())
        stored = (self.fraction_bits + 6) * (lanes + 1) / 2 / numbers
        return bits + len(self.weights) * (1.5 / len(self.errors) + stored)


def fit(canvas: Canvas, planes: range, planes_back: list[int], search: Search) -> Predictors:
    """Predictors for these planes, whose references lie `planes_back`."""
    places, numbers = _places(canvas, planes, search.examples)
    # Samples that repeat W tell nothing about the rest.
    places = places[canvas.values[places] != canvas.values[places - 1]]
    scale = -np.frexp(np.abs(canvas.values[places]).max(initial=0))[1]
    counts, taps = [1] + [0] * len(planes_back), np.array([[0, 0, -1]])
    fits = [_Fit(np.ones(1), 0, np.empty(0))] * search.lanes
    least_cost, failures, latest, examples = np.inf, 0, None, None
    for order in _ORDERS[: search.orders]:
        tried = list(order[: 1 + len(planes_back)])
        if failures == search.patience or len(places) < _EXAMPLES_A_TAP * sum(tried):
            break
        tried_taps = taps_of(tried, planes_back)
        gathered = _examples(canvas, places, tried_taps, scale)
        rounds = search.rounds if latest is None else (search.rounds + 1) // 2
        latest = _fit_lane(gathered, tried_taps, _lanes(tried_taps)[0], latest, rounds)
        cost = latest.cost(numbers, search.lanes)
        if cost < least_cost - search.least_gain:
            least_cost, counts, taps, examples, fits = cost, tried, tried_taps, gathered, [latest]
        else:
            failures += 1
    if examples is not None:
        others = _lanes(taps)[1 : search.lanes]
        fits += [_fit_lane(examples, taps, used, fits[0], search.rounds) for used in others]
    bits = max(lane.fraction_bits for lane in fits)
    weights = np.stack([_rounded(lane.weights, taps, bits) for lane in fits], axis=1)
    return Predictors(counts, bits, weights)


def _places(canvas: Canvas, planes: range, wanted: int) -> tuple[Array, int]:
    """Scattered places of numbers, off the edges if possible, and about how many there are."""
    top, side = min(ABOVE, canvas.height // 4), min(SIDE, canvas.width // 4)
    shape = len(planes), canvas.height - top, canvas.width - 2 * side
    size = shape[0] * shape[1] * shape[2]
    for tried in (min(wanted, size), min(8 * wanted, size)):
        turns = np.arange(tried) * _GOLDEN_RATIO
        picks = ((np.arange(tried) + turns - np.floor(turns)) * (size / tried)).astype(np.int64)
        plane, y, x = np.unravel_index(np.minimum(picks, size - 1), shape)
        places = (planes.start + plane * planes.step) * canvas.area
        places += (y + top + ABOVE) * canvas.stride + x + side + SIDE
        places = places[canvas.gaps[places] == 0]
        if 2 * len(places) > tried:
            break
    return places[:: -(-len(places) // wanted) or 1], size * len(places) // tried


def _examples(canvas: Canvas, places: Array, taps: Array, scale: int) -> Array:
    """A row for each tap and one for the samples, within -1 to 1 so that nothing overflows."""
    values = canvas.values[np.append(offsets_of(taps, canvas), 0)[:, None] + places]
    with np.errstate(over="ignore", under="ignore"):
        examples: Array = np.clip(np.ldexp(values, scale - 8), -1, 1)
    return examples


def _lanes(taps: Array) -> list[Array]:
    """The taps of each predictor: all; then, for edges and gaps, the row, column and nearest."""
    _, down, right = taps.T
    return [np.ones(len(taps), bool), down == 0, right == 0, (abs(down) <= 1) & (abs(right) <= 1)]


def _fit_lane(examples: Array, taps: Array, used: Array, start: _Fit | None, rounds: int) -> _Fit:
    """Weights that sum to 1 in the plane itself and to 0 in the others.

    Weighting each example by its last error's inverse minimises about the sum of their logarithms.
    """
    anchors = ((taps[:, :1] == taps[:, 0]) & used).argmax(axis=1)  # the first tap of each plane
    free = np.flatnonzero(used & (anchors != np.arange(len(taps))))
    weights = np.zeros(len(taps))
    weights[anchors[0]] = 1
    rows = examples[np.append(free, -1)] - examples[anchors[np.append(free, 0)]]
    terms, goals = rows[:-1], rows[-1]
    if not len(free):
        return _Fit(weights, 0, np.abs(goals))
    steps = np.abs(terms).mean(axis=0) + np.abs(goals)
    errors = steps if start is None else start.errors
    for _ in range(rounds):
        importance = 1 / (errors + _median(errors) + _TINY)
        solution, errors = least_squares.solve(rows, importance)
    if not np.abs(solution).sum() < LARGEST_WEIGHT / 2:
        return _Fit(weights, 0, np.abs(goals))
    weights[free] = solution
    np.subtract.at(weights, anchors[free], solution)
    gain = np.log2(_median(steps) + _TINY) - np.log2(_median(errors) + _TINY)
    return _Fit(weights, int(np.clip(gain + 6, 6, MOST_FRACTION_BITS)), errors)


def _median(sizes: Array) -> float:
    return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2])


def _rounded(weights: Array, taps: Array, bits: int) -> Array:
    """As integers, with each plane's sum kept: an error in that would grow with the values."""
    scaled = np.ldexp(weights, bits)
    whole: Array = np.rint(scaled).astype(np.int64)
    for back in set(taps[:, 0].tolist()):
        members = np.flatnonzero(taps[:, 0] == back)
        largest = members[np.abs(scaled[members]).argmax()]
        whole[largest] += ((back == 0) << bits) - whole[members].sum()
    return whole
