"""Adaptive DPCM: four neighbours, weighted by each direction's smoothness (formats/bitplane.md)."""

from typing import NamedTuple

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import widen
from pil_lossless.predict.neighbours import Neighbours
from pil_lossless.predict.predictor import learns_nothing, predict
from pil_lossless.predict.scan import find_errors

_DELTA = 8


class Adpcm(NamedTuple):
    plane: Array  # the one being scanned


learns_nothing(Adpcm)


@helper
def _weight(pairs: int, differences: int) -> float:
    smoothness = pairs / (differences + _DELTA)
    return smoothness * smoothness * smoothness


@predict.register(Adpcm)
def _predict(adpcm: Adpcm, near: Neighbours, y: int, x: int) -> int:
    w, ww, n, nn = near.west, near.west_west, near.north, near.north_north
    nw, ne, nne = near.north_west, near.north_east, near.north_north_east
    nww = nnw = nnww = w
    if y > 0:
        two_above, left, two_left = max(y - 2, 0), max(x - 1, 0), max(x - 2, 0)
        nww = widen(adpcm.plane[y - 1, two_left])
        nnw, nnww = widen(adpcm.plane[two_above, left]), widen(adpcm.plane[two_above, two_left])

    across = abs(nnww - nnw) + abs(nnw - nn) + abs(nn - nne)
    across += abs(nww - nw) + abs(nw - n) + abs(n - ne) + abs(ww - w)
    down = abs(nnww - nww) + abs(nnw - nw) + abs(nn - n) + abs(nne - ne)
    down += abs(nww - ww) + abs(nw - w)
    rising = abs(nww - nnw) + abs(nw - nn) + abs(n - nne) + abs(ww - nw) + abs(w - n)
    falling = abs(nnww - nw) + abs(nnw - n) + abs(nn - ne) + abs(nww - w)

    a, b, c, d = _weight(7, across), _weight(6, down), _weight(5, rising), _weight(4, falling)
    return int(((a * w + b * n) + (c * ne + d * nw)) / ((a + b) + (c + d)) + 0.5)


def errors(values: Array, top: int) -> Array:
    """Each pixel of an int32 plane in 0 to `top` less its prediction."""
    return find_errors(Adpcm(values), values)
