"""A small network that goes on learning while it codes: two layers of rectified units."""

import pkgutil
from functools import cache
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.float_math import clamp
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.simd import Vector

INPUTS = 80
UNITS = 32  # in each layer; of the outputs, only the first 12 are used
# A layer has a row of weights for each input, at that input's index in `activations`.
_FIRST, _SECOND, ACTIVATIONS = INPUTS, INPUTS + UNITS, INPUTS + 2 * UNITS
NETWORKS = 3  # for the first plane, the second, and the later ones
WEIGHTS_FILE = "weights.bin"


class Network(NamedTuple):
    weights: Array
    activations: Array  # the inputs, then each hidden layer's outputs
    deltas: Array  # working space of backpropagation


@cache
def starting_weights() -> Array:
    """They are part of the bitstream; scripts/train_neural.py made them."""
    stored = pkgutil.get_data(__name__, WEIGHTS_FILE)  # importlib.resources is slow to import
    assert stored
    return np.frombuffer(stored, "<f2").astype(np.float32).reshape(NETWORKS, ACTIVATIONS * UNITS)


def new_network(weights: Array) -> Network:
    return Network(weights, np.zeros(ACTIVATIONS, np.float32), np.zeros(UNITS, np.float32))


@subroutine
def _layer(network: Network, first: int, end: int) -> Vector:
    sums = simd.splat(0, np.float32, UNITS)
    for source in range(first, end):
        sums += simd.load(network.weights, source * UNITS, UNITS) * network.activations[source]
    return sums


@helper
def _activate(network: Network, at: int, sums: Vector) -> None:
    """The first unit is always 1, which gives the next layer its bias."""
    simd.store(
        network.activations, at, simd.with_lane(simd.minimum(simd.maximum(sums, 0), 16), 0, 1)
    )


@helper
def forward(network: Network) -> Vector:
    _activate(network, _FIRST, _layer(network, 0, _FIRST))
    _activate(network, _SECOND, _layer(network, _FIRST, _SECOND))
    return _layer(network, _SECOND, ACTIVATIONS)


@subroutine
def _correct_layer(network: Network, first: int, change: Vector) -> Vector:
    """Moves the weights that leave a layer, and returns the change wanted of that layer."""
    for unit in range(UNITS):
        activation, at = network.activations[first + unit], (first + unit) * UNITS
        weights = simd.load(network.weights, at, UNITS)
        network.deltas[unit] = simd.total(weights * change)
        simd.store(network.weights, at, weights + change * activation)
    deltas = simd.with_lane(simd.load(network.deltas, 0, UNITS), 0, 0)
    return simd.where(simd.load(network.activations, first, UNITS) > 0, clamp(deltas, 1 / 16), 0)


@subroutine
def backward(network: Network, change: Vector) -> None:
    """One step of gradient ascent. `change` is the outputs' gradient times the rate."""
    change = _correct_layer(network, _FIRST, _correct_layer(network, _SECOND, change))
    for source in range(INPUTS):
        weights = simd.load(network.weights, source * UNITS, UNITS)
        simd.store(network.weights, source * UNITS, weights + change * network.activations[source])
