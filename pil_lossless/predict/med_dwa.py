"""Abbasi's predictors: MED, least difference, DWA, and the blends of MED and DWA."""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import choose, divide
from pil_lossless.predict.neighbours import Neighbours
from pil_lossless.predict.predictor import learn, learns_nothing, predict

EDGE_LEVELS = 511  # of an 8-bit image; deeper ones are scaled to these and one more
#: The levels of both slants, end to end. A deep plane's level 511 is thus level 0 of the second.
EDGE_CLASSES = 2 * EDGE_LEVELS
WEIGHT_BITS = 7
FULL_WEIGHT = 1 << WEIGHT_BITS
MED_WINS, DWA_WINS = 0, 1


@helper
def med(near: Neighbours) -> int:
    lower, upper = min(near.west, near.north), max(near.west, near.north)
    return min(max(near.west + near.north - near.north_west, lower), upper)


@helper
def least_difference(near: Neighbours) -> int:
    dx, dy = abs(near.west - near.west_west), abs(near.north - near.north_north)
    return choose(
        dx == dy, (near.west + near.north + 1) >> 1, choose(dx < dy, near.west, near.north)
    )


@helper
def dwa(near: Neighbours) -> int:
    dx, dy = abs(near.west - near.west_west), abs(near.north - near.north_north)
    both_flat = choose(dx + dy == 0, 1, 0)
    dx, dy = dx + both_flat, dy + both_flat
    return divide(near.west * dy + near.north * dx + ((dx + dy) >> 1), dx + dy)


@helper
def edge_level(near: Neighbours, shift: int) -> int:
    return (abs(near.north_west - near.north) + abs(near.north_west - near.west)) >> shift


@helper
def edge_class(near: Neighbours, shift: int, diagonals: int) -> int:
    """The slant is 1 for an edge like a backslash, if `diagonals` is 1; else 0."""
    opposed = (near.north - near.north_west) * (near.west - near.north_west) < 0
    return choose(opposed, diagonals * EDGE_LEVELS, 0) + edge_level(near, shift)


@helper
def blend(near: Neighbours, weight: int) -> int:
    mixed = weight * dwa(near) + (FULL_WEIGHT - weight) * med(near)
    return (mixed + FULL_WEIGHT // 2) >> WEIGHT_BITS


@helper
def count_win(wins: Array, near: Neighbours, actual: int, shift: int, diagonals: int) -> None:
    """Adds to `wins[edge class, winner]`, unless the two predictors are equally far off."""
    lead = abs(actual - med(near)) - abs(actual - dwa(near))
    winner = choose(lead > 0, DWA_WINS, MED_WINS)
    wins[edge_class(near, shift, diagonals), winner] += lead != 0


class Med(NamedTuple):
    unused: int = 0  # numba cannot tell empty named tuples apart


class LeastDifference(NamedTuple):
    unused: int = 0


class Dwa(NamedTuple):
    unused: int = 0


class StoredBlend(NamedTuple):
    weights: Array  # DWA's weight, by edge class
    shift: int
    diagonals: int


class ProgressiveBlend(NamedTuple):
    wins: Array  # as `count_win` fills it, starting from ones
    shift: int
    diagonals: int


@predict.register(Med)
def _predict_med(predictor: Med, near: Neighbours, y: int, x: int) -> int:
    return med(near)


@predict.register(LeastDifference)
def _predict_least_difference(predictor: LeastDifference, near: Neighbours, y: int, x: int) -> int:
    return least_difference(near)


@predict.register(Dwa)
def _predict_dwa(predictor: Dwa, near: Neighbours, y: int, x: int) -> int:
    return dwa(near)


@predict.register(StoredBlend)
def _predict_stored(predictor: StoredBlend, near: Neighbours, y: int, x: int) -> int:
    edge = edge_class(near, predictor.shift, predictor.diagonals)
    return blend(near, predictor.weights[edge])


@predict.register(ProgressiveBlend)
def _predict_progressive(predictor: ProgressiveBlend, near: Neighbours, y: int, x: int) -> int:
    edge = edge_class(near, predictor.shift, predictor.diagonals)
    dwa_wins = predictor.wins[edge, DWA_WINS]
    decided = dwa_wins + predictor.wins[edge, MED_WINS]
    return blend(near, divide((dwa_wins << WEIGHT_BITS) + (decided >> 1), decided))


@learn.register(ProgressiveBlend)
def _learn_progressive(predictor: ProgressiveBlend, near: Neighbours, actual: int) -> None:
    count_win(predictor.wins, near, actual, predictor.shift, predictor.diagonals)


learns_nothing(Med, LeastDifference, Dwa, StoredBlend)
