"""Reads a frame that is too large for memory from top to bottom, each row once."""

import math
from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.grid import TILE_ALIGNMENT

_BAND_BYTES = 1 << 25
_MOST_ROWS = 1024


def _row_bytes(samples: Any) -> int:
    return math.prod(samples.shape[1:]) * np.dtype(samples.dtype).itemsize


def is_huge(samples: Any) -> bool:
    return samples.shape[0] * _row_bytes(samples) > _BAND_BYTES


class Bands:
    def __init__(self, lazy: Any) -> None:
        self._lazy = lazy
        rows = min(_BAND_BYTES // _row_bytes(lazy), _MOST_ROWS)
        self._start = 0
        self._held = self._read(0, max(rows - rows % TILE_ALIGNMENT, TILE_ALIGNMENT))

    def top(self) -> Array:
        """The first rows, until `rows` is called."""
        return self._held

    def rows(self, top: int, bottom: int) -> Array:
        """`(height, width, channels)`. Each call starts where the one before ended."""
        held, self._start = self._held[top - self._start :], top
        if bottom - top > len(held):
            self._held = held = held.copy()  # frees the rows above before more are read
            more = self._read(top + len(held), bottom)
            held = np.concatenate([held, more], dtype=more.dtype) if len(held) else more
        self._held = held
        return held[: bottom - top]

    def _read(self, top: int, bottom: int) -> Array:
        return np.atleast_3d(self._lazy[top : min(bottom, self._lazy.shape[0])])
