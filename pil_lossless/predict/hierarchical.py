"""PTEC's predictors: one for each of the four sub-images of a plane (formats/ptec.md).

Each kernel fills a sub-image's errors from its values, or its values from its errors.
"""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, widen
from pil_lossless.predict.med_dwa import med
from pil_lossless.predict.neighbours import neighbours_of


class Biases(NamedTuple):
    """What is added to the known difference of the directions that are less to be trusted."""

    one_sided: int
    diagonal: int


class Direction(NamedTuple):
    prediction: int
    difference: int


@helper
def _between(first: int, second: int, bias: int) -> Direction:
    return Direction((widen(first) + second + 1) >> 1, abs(widen(first) - second) + bias)


@helper
def _onward(known: int, first_slope: int, second_slope: int, bias: int) -> Direction:
    """A direction with one known pixel, which follows the slopes of the lines on both sides."""
    prediction = known + ((first_slope + second_slope + 1) >> 1)
    return Direction(prediction, abs(first_slope) + abs(second_slope) + bias)


@helper
def _smoother(best: Direction, other: Direction) -> Direction:
    prediction = choose(other.difference < best.difference, other.prediction, best.prediction)
    return Direction(prediction, min(best.difference, other.difference))


@helper
def _predict_in_even_row(values: Array, y: int, x: int, biases: Biases) -> int:
    left, right = x - 1, x + 1 if x + 1 < values.shape[1] else x - 1
    west, east = values[y, left], values[y, right]
    best = _between(west, east, 0)
    if y > 0:
        west_slope, east_slope = west - values[y - 2, left], east - values[y - 2, right]
        best = _smoother(best, _onward(values[y - 2, x], west_slope, east_slope, biases.one_sided))
    return best.prediction


@helper
def _predict_in_odd_row(values: Array, y: int, x: int, biases: Biases, column: int) -> int:
    above, below = y - 1, y + 1 if y + 1 < values.shape[0] else y - 1
    left, right = max(x - 1, 0), x + 1 if x + 1 < values.shape[1] else max(x - 1, 0)
    north, south = values[above, x], values[below, x]
    best = _between(north, south, 0)
    if column == 1:
        best = _smoother(best, _between(values[y, left], values[y, right], 0))
    elif x > 0:
        north_slope, south_slope = north - values[above, x - 2], south - values[below, x - 2]
        horizontal = _onward(values[y, x - 2], north_slope, south_slope, biases.one_sided)
        best = _smoother(best, horizontal)
    best = _smoother(best, _between(values[above, left], values[below, right], biases.diagonal))
    best = _smoother(best, _between(values[above, right], values[below, left], biases.diagonal))
    return best.prediction


@kernel
def scan_first(values: Array, errors: Array, is_decoding: bool) -> None:
    """The even rows' even columns, given as a plane of their own."""
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            prediction = med(neighbours_of(values, y, x))
            if is_decoding:
                values[y, x] = prediction + errors[y, x]
            else:
                errors[y, x] = values[y, x] - prediction


@kernel
def scan_later(
    values: Array, errors: Array, row: int, column: int, top: int, biases: Biases, is_decoding: bool
) -> None:
    """The sub-image that starts at this row and column of the whole plane."""
    for sub_y in range(errors.shape[0]):
        for sub_x in range(errors.shape[1]):
            y, x = 2 * sub_y + row, 2 * sub_x + column
            if row == 0:
                prediction = _predict_in_even_row(values, y, x, biases)
            else:
                prediction = _predict_in_odd_row(values, y, x, biases, column)
            prediction = min(max(prediction, 0), top)
            if is_decoding:
                values[y, x] = prediction + errors[sub_y, sub_x]
            else:
                errors[sub_y, sub_x] = values[y, x] - prediction
