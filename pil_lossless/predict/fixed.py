"""Daaboul's fixed predictors, alone or chosen for each part of a plane."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.contexts import bit_field
from pil_lossless.jit import helper
from pil_lossless.predict.neighbours import Neighbours
from pil_lossless.predict.predictor import learns_nothing, predict

#: A stream stores the position in this tuple.
FORMULAS = (
    *("none", "j1", "j2", "j3", "j4", "j5", "j6", "j7", "slope", "plane2", "plane3", "diagonal"),
    *("pr1", "pr2", "pr3", "pr4", "pr5", "pr6", "pr7", "pr8", "north-east"),
)
NONE, J1, J2, J3, J4, J5, J6, J7, SLOPE, PLANE2, PLANE3, DIAGONAL = range(12)
PR1, PR2, PR3, PR4, PR5, PR6, PR7, PR8, NORTH_EAST = range(12, 21)
#: Those that `switched` chooses from.
SWITCHED_FORMULAS = (J1, J2, J5, J6, J7, PLANE3, PR2, PR3)


@helper
def apply_formula(formula: int, near: Neighbours) -> int:
    west, north, north_west = near.west, near.north, near.north_west
    if formula == J1:
        return north
    if formula == J2:
        return west
    if formula in (J3, DIAGONAL):
        return north_west
    if formula == J4:
        return north + west - north_west
    if formula == J5:
        return north + (west - north_west >> 1)
    if formula == J6:
        return west + (north - north_west >> 1)
    if formula == J7:
        return north + west >> 1
    if formula == SLOPE:
        return 2 * west - near.west_west
    if formula == PLANE2:
        return west + (near.north_east - north_west >> 1)
    if formula == PLANE3:
        return (2 * west + 2 * north - north_west) // 3
    if formula == PR1:
        return (2 * west + north_west) // 3
    if formula == PR2:
        return (2 * west + north) // 3
    if formula == PR3:
        return max(west, north)
    if formula == PR4:
        return (west + north + north_west) // 3
    if formula == PR5:
        return (3 * west + north + north_west) // 5
    if formula == PR6:
        return max(west, north, north_west)
    if formula == PR7:
        return west + north + north_west + near.north_east >> 2
    if formula == PR8:
        return (west + north + north_west + near.north_east + near.north_east_east) // 5
    if formula == NORTH_EAST:
        return near.north_east
    return 0


@helper
def within_part(near: Neighbours, y: int, x: int) -> Neighbours:
    """W, N and NW at `(y, x)` of a part that is predicted as if it were a plane of its own."""
    west, north, north_west = near.west, near.north, near.north_west
    if y == 0:
        west = north = north_west = west if x > 0 else 0
    elif x == 0:
        west = north_west = north
    # None of SWITCHED_FORMULAS reads the others.
    return Neighbours(west, 0, north, 0, north_west, 0, 0, 0)


class Fixed(NamedTuple):
    """One formula for each part of `2**height_bits` by `2**width_bits` pixels."""

    formulas: Array  # uint8, one for each part
    height_bits: int
    width_bits: int


class Isolated(NamedTuple):
    """As `Fixed`, but no prediction looks beyond its part."""

    parts: Fixed


def everywhere(formula: int) -> Fixed:
    """One formula for the whole plane, as a single part that is larger than any plane."""
    return Fixed(np.full((1, 1), formula, np.uint8), 32, 32)


@predict.register(Fixed)
def _predict_fixed(predictor: Fixed, near: Neighbours, y: int, x: int) -> int:
    formula = predictor.formulas[y >> predictor.height_bits, x >> predictor.width_bits]
    return apply_formula(formula, near)


@predict.register(Isolated)
def _predict_isolated(predictor: Isolated, near: Neighbours, y: int, x: int) -> int:
    parts = predictor.parts
    inside = within_part(
        near, bit_field(y, 0, parts.height_bits), bit_field(x, 0, parts.width_bits)
    )
    return predict(parts, inside, y, x)


learns_nothing(Fixed, Isolated)
