"""Tran's context templates: the neighbours of a bit, in the order in which a context grows."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array

#: How far a template reaches left, right and up. It reaches one row down.
MARGIN = 2
#: The planes that a neighbour can lie on: the one being coded, and the one coded before it.
CURRENT, UPPER = 0, 1

# Each neighbour is (plane, rows down, columns right).
_W, _WW = (CURRENT, 0, -1), (CURRENT, 0, -2)
_NWW, _NW, _N, _NE, _NEE = ((CURRENT, -1, right) for right in range(-2, 3))
_NNW, _NN, _NNE = ((CURRENT, -2, right) for right in range(-1, 2))
_HERE, _E = (UPPER, 0, 0), (UPPER, 0, 1)
_SW, _S, _SE = ((UPPER, 1, right) for right in range(-1, 2))

#: The stream names a template by its place here.
TEMPLATES = {
    "2d-5": (_W, _N, _NW, _NE, _NEE),
    "2d-10": (_W, _N, _NW, _NE, _WW, _NN, _NEE, _NWW, _NNW, _NNE),
    "3d-5": (_W, _N, _HERE, _S, _E),
    "3d-10": (_W, _N, _HERE, _S, _E, _NW, _NE, _SE, _SW, _WW),
    "final": (_W, _N, _NW, _NE, _WW, _NN, _NEE, _HERE, _E, _S),
}


class Template(NamedTuple):
    """A template as the scan uses it. The first neighbour is a context's highest bit."""

    size: int
    #: (plane, rows down, columns right, bit) of the neighbours that are known before a row starts.
    settled: Array
    west_bit: int
    west_west_bit: int  # 0 if WW is no neighbour


def lay_out(name: str) -> Template:
    neighbours = TEMPLATES[name]
    bits = {neighbour: 1 << place for place, neighbour in enumerate(reversed(neighbours))}
    west_bit, west_west_bit = bits.pop(_W), bits.pop(_WW, 0)
    settled = np.array([(*neighbour, bit) for neighbour, bit in bits.items()], np.int64)
    return Template(len(neighbours), settled, west_bit, west_west_bit)
