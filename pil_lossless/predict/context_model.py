"""The residual coder `context`: errors coded by the size of those nearby (formats/residual.md)."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.contexts import bit_mask, half_octaves
from pil_lossless.entropy.range_coder import Coder, is_decoding
from pil_lossless.entropy.symbols import TOKEN_STARTS, code_number, new_distributions
from pil_lossless.entropy.zigzag import fold, unfold
from pil_lossless.jit import helper
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.predict.neighbours import Neighbours
from pil_lossless.predict.scan import Pixel, code_error

_ENERGY_OCTAVES = 22  # the energy is at most 13 errors of 17 bits
_UNSHIFTED_OCTAVES = 6  # above these, an error's low bits are noise and are sent raw
_SURPRISES = 4
_SIGNED_SURPRISES = 2 * _SURPRISES - 1
_TEXTURES = 64
_BIAS_BITS = 12
_BIAS_RATE = 6
_SLOWEST = 9
_MARGIN = 2


class ContextModel(NamedTuple):
    top: int
    distributions: Array  # by energy class and surprise
    biases: Array  # mean errors in fixed point, by energy octave, signed surprise and texture
    magnitudes: Array  # the errors' sizes in this row and the one above, with a margin of zeros
    surprises: Array  # for each pixel, -3 to 3: how far off the previous plane's prediction was


@cache
def _first_distributions() -> Array:
    """A long-tailed start for each class: the chance of `n` or more is `(s / (s + n))**4`."""
    octave, half = np.divmod(np.arange(2 * _ENERGY_OCTAVES), 2)
    spread = (5 + 2 * half) << np.minimum(octave, _UNSHIFTED_OCTAVES - 1)
    ratio = (spread[:, None] << 15) // (spread[:, None] + 8 * TOKEN_STARTS.astype(np.int64))
    weights = -np.diff(ratio**4 >> 32, append=0)
    return new_distributions(weights).repeat(_SURPRISES, axis=0)


def new_context_model(top: int, surprises: Array) -> ContextModel:
    """`surprises` is an int8 array of the plane's shape: zeros, or what the last model left."""
    return ContextModel(
        top,
        _first_distributions().copy(),
        np.zeros(_ENERGY_OCTAVES * _SIGNED_SURPRISES * _TEXTURES, np.int32),
        np.zeros((2, surprises.shape[1] + 2 * _MARGIN), np.int32),
        surprises,
    )


@helper
def energy_at(magnitudes: Array, pixel: Pixel) -> int:
    """About 13 times the size of error to expect, plus one."""
    near, here, above, x = pixel.near, pixel.y & 1, ~pixel.y & 1, pixel.x + _MARGIN
    errors = 3 * magnitudes[here, x - 1] + magnitudes[here, x - 2] + magnitudes[above, x - 1]
    errors += 2 * magnitudes[above, x] + 2 * magnitudes[above, x + 1] + magnitudes[here, x]
    gradients = abs(near.north - near.north_west) + abs(near.west - near.north_west)
    return 1 + errors + gradients + abs(near.north - near.north_east)


@helper
def _texture(near: Neighbours, prediction: int) -> int:
    """One bit for each of six neighbours: whether it is below the prediction."""
    return bit_mask(
        near.west < prediction,
        near.north < prediction,
        near.north_west < prediction,
        near.north_east < prediction,
        near.west_west < prediction,
        near.north_north < prediction,
    )


@helper
def _surprise(error: int, energy: int) -> int:
    """The error's size against the expected one, from 0 to 3, with the error's sign."""
    size = 16 * abs(error)
    steps = (
        widen(2 * size > energy) + widen(2 * size > 3 * energy + 32) + widen(size > 3 * energy + 32)
    )
    return choose(error < 0, -steps, steps)


@helper
def note_magnitude(magnitudes: Array, pixel: Pixel, error: int) -> None:
    magnitudes[pixel.y & 1, pixel.x + _MARGIN] = abs(error)


@code_error.register(ContextModel)
def _code_pixel(model: ContextModel, coder: Coder, pixel: Pixel, actual: int) -> tuple[Coder, int]:
    energy = energy_at(model.magnitudes, pixel)
    octave, energy_class = bit_length(energy) - 1, half_octaves(energy)
    surprise = model.surprises[pixel.y, pixel.x]

    bias_context = (octave * _SIGNED_SURPRISES + surprise + _SURPRISES - 1) * _TEXTURES
    bias_context += _texture(pixel.near, pixel.prediction)
    bias = model.biases[bias_context]
    correction = (bias + (1 << _BIAS_BITS - 1)) >> _BIAS_BITS
    expected = min(max(pixel.prediction + correction, 0), model.top)
    # The side that the rounded-off part of the bias points to gets the smaller numbers.
    side = choose(bias > correction << _BIAS_BITS, -1, 1)

    number = 0 if is_decoding(coder) else fold(side * (actual - expected))
    context = energy_class * _SURPRISES + abs(surprise)
    shift = max(octave + 1 - _UNSHIFTED_OCTAVES, 0)
    coder, number = code_number(coder, number, shift, model.distributions, context, _SLOWEST)
    value = widen(actual)
    if is_decoding(coder):
        value = min(max(expected + side * unfold(number), 0), model.top)

    error = value - expected
    note_magnitude(model.magnitudes, pixel, error)
    model.surprises[pixel.y, pixel.x] = _surprise(error, energy)
    # An outlier, such as the first pixel of an edge, must not drag the bias along.
    reach = 1 + (energy >> 3)
    pull = expected - pixel.prediction + min(max(error, -reach), reach)
    model.biases[bias_context] = bias + (((pull << _BIAS_BITS) - bias) >> _BIAS_RATE)
    return coder, value
