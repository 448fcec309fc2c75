"""Tran's context templates: the neighbours of a bit, in the order in which a context grows."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array

#: How far a template reaches in each direction.
MARGIN = 2
#: The planes that a neighbour can lie on: the one being coded, and the one coded before it.
CURRENT, UPPER = 0, 1

# Each neighbour is (plane, rows down, columns right).
_W, _WW = (CURRENT, 0, -1), (CURRENT, 0, -2)
_NWW, _NW, _N, _NE, _NEE = ((CURRENT, -1, right) for right in range(-2, 3))
_NNW, _NN, _NNE = ((CURRENT, -2, right) for right in range(-1, 2))
_HERE, _E, _EE = ((UPPER, 0, right) for right in range(3))
_SWW, _SW, _S, _SE, _SEE = ((UPPER, 1, right) for right in range(-2, 3))
_SS, _SSE = (UPPER, 2, 0), (UPPER, 2, 1)

# Figure 7: the ten nearest neighbours on each of the two planes.
_NEAREST = (_W, _N, _NW, _NE, _WW, _NN, _NEE, _NWW, _NNW, _NNE)
_NEAREST_UPPER = (_HERE, _E, _S, _SE, _SW, _EE, _SS, _SWW, _SEE, _SSE)


def _with_upper(count: int) -> tuple[tuple[int, int, int], ...]:
    """The farthest `count` neighbours give way to the nearest on the upper plane."""
    return _NEAREST[: len(_NEAREST) - count] + _NEAREST_UPPER[:count]


TEMPLATES = {
    "2d-5": (_W, _N, _NW, _NE, _NEE),
    "2d-10": _with_upper(0),
    "3d-5": (_W, _N, _HERE, _S, _E),
    "3d-10": (_W, _N, _HERE, _S, _E, _NW, _NE, _SE, _SW, _WW),
    "final": _with_upper(3),
    **{f"upper-{count}": _with_upper(count) for count in range(len(_NEAREST) + 1)},
}
TEMPLATES_OF_REVISION_1 = 5


def template_number(name: str) -> int:
    """What a stream calls it: the place of the first template that has these neighbours."""
    return list(TEMPLATES.values()).index(TEMPLATES[name])


class Template(NamedTuple):
    """A template as the scan uses it. The first neighbour is a context's highest bit."""

    size: int
    #: (plane, rows down, columns right, bit) of the neighbours that are known before a row starts.
    known_neighbours: Array
    west_bit: int  # 0 if W is no neighbour
    west_west_bit: int


def lay_out(name: str) -> Template:
    neighbours = TEMPLATES[name]
    bits = {neighbour: 1 << place for place, neighbour in enumerate(reversed(neighbours))}
    west_bit, west_west_bit = bits.pop(_W, 0), bits.pop(_WW, 0)
    known_neighbours = np.array([(*neighbour, bit) for neighbour, bit in bits.items()], np.int64)
    return Template(len(neighbours), known_neighbours, west_bit, west_west_bit)
