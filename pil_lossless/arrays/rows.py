"""Reads a frame in bounded memory: the rows of a huge one are decoded when they are asked for."""

from collections.abc import Callable

import numpy as np

from pil_lossless.aliases import Array, Box
from pil_lossless.arrays.bands import byte_count
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.decoding import DamagedTile, decode_frame
from pil_lossless.container.read.reader import LpxFile, StoredFrame

_LARGEST_WHOLE_FRAME = 1 << 26  # bytes


class _Rows:
    """A frame's samples, decoded when they are asked for, a row of tiles at a time."""

    def __init__(self, stored: StoredFrame, decode: Callable[[Box], Array]) -> None:
        header = stored.header
        self._grid, self._decode = header.grid, decode
        self.shape, self.ndim, self.dtype = header.shape, len(header.shape), header.dtype
        self._top, self._held = 0, np.empty((0, *self.shape[1:]), self.dtype)

    def __getitem__(self, rows: slice) -> Array:
        grid = self._grid
        top, bottom, _ = rows.indices(grid.height)
        held = self._held[top - self._top :] if top >= self._top else self._held[:0]
        if top + len(held) < bottom:
            end = min(-(-bottom // grid.tile_height) * grid.tile_height, grid.height)
            fresh = self._decode((0, top + len(held), grid.width, end))
            held = np.concatenate([held, fresh], dtype=self.dtype) if len(held) else fresh
        self._top, self._held = top, held
        return held[: bottom - top]


def read_frame(
    file: LpxFile,
    stored: StoredFrame,
    threads: int | None = None,
    report: Callable[[list[DamagedTile]], None] = lambda tiles: None,
) -> Frame:
    """When salvaging, `report` is given the tiles that are zeros."""

    def decode(region: Box | None) -> Array:
        samples, damage = decode_frame(file, stored, threads=threads, region=region)
        report(damage)
        return samples

    header = stored.header
    samples = _Rows(stored, decode) if byte_count(header) > _LARGEST_WHOLE_FRAME else decode(None)
    return Frame(samples, header.mode, stored.palette, stored.metadata)
