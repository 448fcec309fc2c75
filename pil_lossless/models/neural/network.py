"""A small network that goes on learning while it codes: two layers of rectified units."""

import pkgutil
from functools import cache
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, simd, subroutine
from pil_lossless.jit.simd import Vector
from pil_lossless.models.neural.arithmetic import clamp

INPUTS = 80
UNITS = 32  # in each layer; of the outputs, only the first 12 are used
# A layer's rows of weights, one for each of its inputs, lie where those inputs lie in `signals`.
_FIRST, _SECOND, SIGNALS = INPUTS, INPUTS + UNITS, INPUTS + 2 * UNITS
NETWORKS = 3  # for the first plane, the second, and the later ones
WEIGHTS_FILE = "weights.bin"


class Network(NamedTuple):
    weights: Array
    signals: Array  # the inputs, then each layer's activations
    blame: Array


@cache
def starting_weights() -> Array:
    """They are part of the bitstream; scripts/train_neural.py made them."""
    stored = pkgutil.get_data(__name__, WEIGHTS_FILE)  # importlib.resources is slow to import
    assert stored
    return np.frombuffer(stored, "<f2").astype(np.float32).reshape(NETWORKS, SIGNALS * UNITS)


def new_network(weights: Array) -> Network:
    return Network(weights, np.zeros(SIGNALS, np.float32), np.zeros(UNITS, np.float32))


@subroutine
def _layer(network: Network, first: int, end: int) -> Vector:
    sums = simd.splat(0, np.float32, UNITS)
    for source in range(first, end):
        sums += simd.load(network.weights, source * UNITS, UNITS) * network.signals[source]
    return sums


@helper
def _activate(network: Network, at: int, sums: Vector) -> None:
    """The first unit is always 1, which gives the next layer its bias."""
    simd.store(network.signals, at, simd.with_lane(simd.minimum(simd.maximum(sums, 0), 16), 0, 1))


@helper
def forward(network: Network) -> Vector:
    _activate(network, _FIRST, _layer(network, 0, _FIRST))
    _activate(network, _SECOND, _layer(network, _FIRST, _SECOND))
    return _layer(network, _SECOND, SIGNALS)


@subroutine
def _correct_layer(network: Network, first: int, change: Vector) -> Vector:
    """Moves the weights that leave a layer, and returns the change wanted of that layer."""
    for unit in range(UNITS):
        signal, at = network.signals[first + unit], (first + unit) * UNITS
        weights = simd.load(network.weights, at, UNITS)
        network.blame[unit] = simd.total(weights * change)
        simd.store(network.weights, at, weights + change * signal)
    blame = simd.with_lane(simd.load(network.blame, 0, UNITS), 0, 0)
    return simd.where(simd.load(network.signals, first, UNITS) > 0, clamp(blame, 1 / 16), 0)


@subroutine
def backward(network: Network, change: Vector) -> None:
    """One step of gradient ascent. `change` is the outputs' gradient times the rate."""
    change = _correct_layer(network, _FIRST, _correct_layer(network, _SECOND, change))
    for source in range(INPUTS):
        weights = simd.load(network.weights, source * UNITS, UNITS)
        simd.store(network.weights, source * UNITS, weights + change * network.signals[source])
