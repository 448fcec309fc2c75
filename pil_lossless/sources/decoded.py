"""Boxes of an .lpx file's samples, in any order, in bounded memory and time."""

import math
import tempfile
from collections import OrderedDict
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import IO, NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.frame import FrameHeader
from pil_lossless.container.format.limits import check_limit
from pil_lossless.container.read.decoding import decode_frame
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.sources.steps import MAX_RUN_BYTES, Box, as_slice
from pil_lossless.sources.streams.base import damaged

_BAND_BYTES = 1 << 23
_HELD_BYTES = 1 << 24
_HELD_BANDS = 1024


class _Band(NamedTuple):
    frame: int
    top: int


def _band_height(header: FrameHeader) -> int:
    grid = header.grid
    tile_row_bytes = grid.tile_height * grid.width * header.channels * header.dtype.itemsize
    return grid.tile_height * max(1, _BAND_BYTES // tile_row_bytes)


def _by_band(rows: range, height: int) -> Iterator[range]:
    while rows:
        room = height - rows.start % height if rows.step > 0 else rows.start % height + 1
        count = -(-room // abs(rows.step))
        yield rows[:count]
        rows = rows[count:]


class DecodedSamples:
    """Most sources want each band of rows once, or twice in a row, and the last few are held.

    A band that is wanted again later goes to a temporary file, so none is decoded a third time.
    """

    def __init__(self, file: LpxFile, threads: int | None, spend: Callable[[int], None]) -> None:
        self._file, self._threads, self._spend = file, threads, spend
        self._frame = lru_cache(4)(file.frame)
        self._held: OrderedDict[_Band, Array] = OrderedDict()
        self._held_bytes = 0
        self._seen: set[_Band] = set()
        self._spooled: dict[_Band, tuple[int, tuple[int, ...]]] = {}  # its offset and shape
        self._spool: IO[bytes] | None = None
        self._used = np.zeros(file.frame_count, np.int64)

    def close(self) -> None:
        if self._spool:
            self._spool.close()

    def read(self, box: Box, *, is_counted: bool = True) -> Array:
        """In native byte order. No more samples are counted out of a frame than it has."""
        dtype = self._header(box.frames.start, box).dtype.newbyteorder("=")
        check_limit(
            "bytes in a run of samples", math.prod(box.shape) * dtype.itemsize, MAX_RUN_BYTES
        )
        samples = np.empty(box.shape, dtype)
        for frame, plane in zip(box.frames, samples, strict=True):
            header = self._header(frame, box)
            self._used[frame] += plane.size * is_counted
            if self._used[frame] > header.grid.width * header.grid.height * header.channels:
                raise damaged(f"its runs take more samples than frame {frame} has")
            if header.dtype.name != dtype.name:
                raise damaged("a run has samples of several types")
            filled, height = 0, _band_height(header)
            for rows in _by_band(box.rows, height):
                self._spend(1)
                top = rows.start - rows.start % height
                band = self._band(_Band(frame, top), header.dtype)
                window = as_slice(rows, top), as_slice(box.columns), as_slice(box.channels)
                plane[filled : filled + len(rows)] = band[window]
                filled += len(rows)
        return samples

    def _header(self, frame: int, box: Box) -> FrameHeader:
        if 0 <= frame < self._file.frame_count:
            header = self._frame(frame).header
            sides = header.grid.height, header.grid.width, header.channels
            if all(max(a[0], a[-1]) < side for a, side in zip(box[1:], sides, strict=True)):
                return header
        raise damaged("a run lies outside the frames")

    def _band(self, band: _Band, dtype: DType) -> Array:
        if band in self._held:
            self._held.move_to_end(band)
            return self._held[band]
        if band in self._spooled and self._spool:
            # The map lives only as long as the caller needs it, so its pages do not add up.
            offset, shape = self._spooled[band]
            return np.memmap(self._spool, dtype, "r", offset, shape).transpose(1, 2, 0)
        while len(self._held) > 1 and (
            self._held_bytes > _HELD_BYTES or len(self._held) >= _HELD_BANDS
        ):
            self._held_bytes -= self._held.popitem(last=False)[1].nbytes
        samples = self._held[band] = self._decode(band)
        self._held_bytes += samples.nbytes
        if band in self._seen:
            self._write_to_spool(band, samples)
        self._seen.add(band)
        return samples

    def _decode(self, band: _Band) -> Array:
        stored = self._frame(band.frame)
        grid = stored.header.grid
        region = 0, band.top, grid.width, min(band.top + _band_height(stored.header), grid.height)
        samples, damage = decode_frame(self._file, stored, threads=self._threads, region=region)
        if damage:
            raise damaged(str(damage[0]))
        return np.atleast_3d(samples)

    def _write_to_spool(self, band: _Band, samples: Array) -> None:
        """In planes, since it is mostly sources in planes that come back for more."""
        self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115
        planes = np.ascontiguousarray(samples.transpose(2, 0, 1))
        self._spooled[band] = self._spool.seek(0, 2), planes.shape
        self._spool.write(planes.reshape(-1).view(np.uint8).data)
        self._spool.flush()
