"""CALIC's two modes, for both directions. Equations are those of Nechaeva's section 3.3."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.contexts import half_octaves
from pil_lossless.entropy.range_coder import Coder, is_decoding
from pil_lossless.entropy.symbols import (
    SYMBOLS,
    TOKEN_EXTRA_BITS,
    TOKEN_STARTS,
    code_number,
    code_symbol,
    new_distributions,
)
from pil_lossless.entropy.zigzag import fold, unfold
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, choose, divide, widen
from pil_lossless.predict.gap import FRACTION_BITS, Gap, gradients, nearest_level
from pil_lossless.predict.neighbours import Neighbours
from pil_lossless.predict.scan import Pixel, code_error

_ENERGY_CUTS = (5, 15, 25, 42, 60, 85, 140)
_CLASS_OF_ENERGY = np.searchsorted(_ENERGY_CUTS, np.arange(_ENERGY_CUTS[-1] + 1), side="right")
_PAPER_CLASSES = len(_ENERGY_CUTS) + 1
# A plane of more than 8 bits has two more classes for each octave of energy from 2**8 to 2**20.
_DEEP_BITS = 8
_DEEP_CLASSES = 2 * 12
_CLASSES = _PAPER_CLASSES + _DEEP_CLASSES
_UNSHIFTED_BITS = 9  # for each bit of energy beyond these, one low bit of the error is sent raw
# A class starts with a geometric distribution, whose chances halve after this many numbers.
_HALF_LIVES = (1, 2, 3, 4, 6, 8, 12, 20, *[32] * _DEEP_CLASSES)

_TEXTURES = 256  # of which 144 can occur
_BIAS = np.dtype([(name, np.int32) for name in ("total", "uses", "mean")])
_FIRST_USES, _HALVE_AT = 4, 128
_ABOVE_ANY_ERROR = 1 << (17 + FRACTION_BITS)

_SAME_AS_WEST, _THE_OTHER_VALUE, _ESCAPE = range(3)
_BINARY_CONTEXTS = 32

# The rows of the distributions: errors by class, errors after an escape by class, binary mode.
_FIRST_BINARY_ROW = 2 * _CLASSES
_SLOWEST_FOR_ERRORS, _SLOWEST_FOR_BINARY = 10, 8


class Model(NamedTuple):
    gap: Gap
    binary_mode: bool
    distributions: Array
    biases: Array  # GAP's errors in sixteenths, by energy and texture
    west_error: Array  # one item: the size of GAP's error at the last pixel


@cache
def _first_distributions() -> Array:
    halvings = TOKEN_STARTS // np.array(_HALF_LIVES)[:, None]
    errors = 1 << 16 >> np.minimum(halvings, 17) << TOKEN_EXTRA_BITS
    binary = np.zeros((_BINARY_CONTEXTS, SYMBOLS), np.int64)
    binary[:, : _ESCAPE + 1] = 1
    return new_distributions(np.concatenate([errors, errors, binary]))


def new_model(gap: Gap, binary_mode: bool) -> Model:
    biases = np.zeros(_PAPER_CLASSES // 2 * _TEXTURES, _BIAS)
    biases["uses"] = _FIRST_USES
    return Model(gap, binary_mode, _first_distributions().copy(), biases, np.zeros(1, np.int64))


@helper
def _two_values(near: Neighbours) -> tuple[bool, int, int]:
    """Whether six neighbours have at most two values, the one that is not W, and where it is."""
    other, pattern, clash = near.west, 0, False
    others = (near.north, near.north_west, near.north_east, near.west_west, near.north_north)
    for value in others:
        other = choose(value != near.west, value, other)
        pattern = 2 * pattern + widen(value != near.west)
    for value in others:
        clash |= (value != near.west) & (value != other)
    return not clash, other, pattern


@helper
def _texture(near: Neighbours, prediction: int) -> int:
    """One bit for each of eight values: whether it is below the prediction (3.11, 3.12)."""
    ceiling = (prediction + (1 << FRACTION_BITS) - 1) >> FRACTION_BITS
    pattern = widen(near.north < ceiling) | widen(near.west < ceiling) << 1
    pattern |= widen(near.north_west < ceiling) << 2 | widen(near.north_east < ceiling) << 3
    pattern |= widen(near.north_north < ceiling) << 4 | widen(near.west_west < ceiling) << 5
    pattern |= widen(2 * near.north - near.north_north < ceiling) << 6
    return pattern | widen(2 * near.west - near.west_west < ceiling) << 7


@helper
def _paper_class(energy: int) -> int:
    return _CLASS_OF_ENERGY[min(energy, len(_CLASS_OF_ENERGY) - 1)]


@helper
def _coding_class(energy: int, top: int) -> tuple[int, int]:
    """The class of an error's distribution, and how many of its low bits are sent raw."""
    if top >> _DEEP_BITS and energy >> _DEEP_BITS:
        deep_class = half_octaves(energy) - 2 * _DEEP_BITS
        return _PAPER_CLASSES + deep_class, bit_length(energy) - _UNSHIFTED_BITS
    return _paper_class(energy), 0


@helper
def _remap(actual: int, expected: int, side: int, top: int) -> int:
    """A number in 0 to `top`. Signs alternate for as long as both are possible."""
    error, room = actual - expected, min(expected, top - expected)
    return choose(abs(error) <= room, fold(side * error), room + abs(error))


@helper
def _restore(number: int, expected: int, side: int, top: int) -> int:
    if number <= 2 * min(expected, top - expected):
        return expected + side * unfold(number)
    possible = min(number, top)  # only damage gives more
    return possible if 2 * expected < top else top - possible


@helper
def _learn_bias(bias: Any, error: int) -> None:
    total, uses = bias.total + error, bias.uses + 1
    if uses == _HALVE_AT:
        total, uses = total >> 1, uses >> 1
    bias.total, bias.uses = total, uses
    # Made positive first, because a signed division branches on the sign.
    bias.mean = divide(total + (uses >> 1) + uses * _ABOVE_ANY_ERROR, uses) - _ABOVE_ANY_ERROR


@helper
def _code_continuous(
    model: Model, coder: Coder, pixel: Pixel, actual: int, first_row: int
) -> tuple[Coder, int]:
    top, (horizontal, vertical) = model.gap.top, gradients(pixel.near)
    energy = horizontal + vertical + 2 * model.west_error[0]  # 3.14
    energy_level = _paper_class(energy >> model.gap.scale) >> 1
    bias = model.biases[energy_level * _TEXTURES + _texture(pixel.near, pixel.prediction)]
    corrected = pixel.prediction + bias.mean
    expected = min(max(nearest_level(corrected), 0), top)
    # Sign flipping: the side that the errors lean to, even after the correction, comes first.
    side = choose(corrected > expected << FRACTION_BITS, -1, 1)

    number = _remap(actual, expected, side, top)
    energy_class, shift = _coding_class(energy, top)
    row = first_row + energy_class
    coder, number = code_number(coder, number, shift, model.distributions, row, _SLOWEST_FOR_ERRORS)
    if is_decoding(coder):
        actual = _restore(number, expected, side, top)
    _learn_bias(bias, (actual << FRACTION_BITS) - pixel.prediction)
    return coder, actual


@code_error.register(Model)
def _code_pixel(model: Model, coder: Coder, pixel: Pixel, actual: int) -> tuple[Coder, int]:
    west, value, symbol, first_row = pixel.near.west, widen(actual), _ESCAPE, 0
    is_two_valued, other, pattern = _two_values(pixel.near)
    if is_two_valued and model.binary_mode:
        symbol = choose(value == other, _THE_OTHER_VALUE, _ESCAPE)
        symbol = choose(value == west, _SAME_AS_WEST, symbol)
        row = _FIRST_BINARY_ROW + pattern
        coder, symbol = code_symbol(coder, symbol, model.distributions, row, _SLOWEST_FOR_BINARY)
        first_row = _CLASSES
    if symbol >= _ESCAPE:
        coder, value = _code_continuous(model, coder, pixel, value, first_row)
    else:
        value = choose(symbol == _SAME_AS_WEST, west, other)
    model.west_error[0] = abs(value - nearest_level(pixel.prediction))
    return coder, value
