"""Boxes of an .lpx file's samples, in any order, in bounded memory and time."""

import math
import tempfile
from collections import OrderedDict
from collections.abc import Callable
from typing import IO, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.frame import FrameHeader
from pil_lossless.container.format.limits import check_limit
from pil_lossless.container.read.decoding import read_array
from pil_lossless.container.read.reader import LpxFile, Slab
from pil_lossless.sources.steps import MAX_RUN_BYTES, Box, as_slice
from pil_lossless.sources.streams.base import damaged

_BAND_BYTES = 1 << 23
_HELD_BYTES = 1 << 24
_HELD_BANDS = 1024


class _Band(NamedTuple):
    """What is decoded at once: some rows of a large frame, or some small frames of one slab."""

    frames: range
    rows: range


def _band_at(slab: Slab, frame: int, row: int) -> _Band:
    header, grid = slab.header, slab.header.grid
    row_bytes = grid.width * header.channels * header.dtype.itemsize
    depth = max(1, _BAND_BYTES // (grid.height * row_bytes))
    height = grid.tile_height * max(1, _BAND_BYTES // (grid.tile_height * row_bytes))
    first, top = (frame - slab.first_frame) // depth * depth, row // height * height
    return _Band(slab.frames[first : first + depth], range(grid.height)[top : top + height])


def _leading(axis: range, band: range) -> range:
    """The first items of an axis that starts in the band, up to where it leaves that."""
    room = band.stop - axis.start if axis.step > 0 else axis.start - band.start + 1
    return axis[: -(-room // abs(axis.step))]


class DecodedSamples:
    """Most sources want each band once, or twice in a row, and the last few are held.

    A band that is wanted again later goes to a temporary file, so none is decoded a third time.
    """

    def __init__(self, file: LpxFile, threads: int | None, spend: Callable[[int], None]) -> None:
        if not file.salvage:
            file.check_length()
        self._file, self._threads, self._spend = file, threads, spend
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
        dtype = self._slab(box.frames.start, box).header.dtype.newbyteorder("=")
        size = math.prod(box.shape) * dtype.itemsize
        check_limit("bytes in a run of samples", size, MAX_RUN_BYTES)
        samples, done = np.empty(box.shape, dtype), 0
        while frames := box.frames[done:]:
            slab = self._slab(frames.start, box)
            if slab.header.dtype.newbyteorder("=") != dtype:
                raise damaged("a run has samples of several types")
            frames = _leading(frames, _band_at(slab, frames.start, 0).frames)
            used = self._used[as_slice(frames)]
            used += samples[0].size * is_counted
            if used.max() > math.prod(slab.header.shape):
                raise damaged(f"its runs take more samples than frame {frames[used.argmax()]} has")
            self._fill(samples[done : done + len(frames)], slab, box._replace(frames=frames))
            done += len(frames)
        return samples

    def _slab(self, frame: int, box: Box) -> Slab:
        if 0 <= frame < self._file.frame_count:
            slab = self._file.slab(self._file.slab_of(frame))
            self._file.problems_of(slab)  # which raises them
            sides = slab.header.grid.height, slab.header.grid.width, slab.header.channels
            if all(max(a[0], a[-1]) < side for a, side in zip(box[1:], sides, strict=True)):
                return slab
        raise damaged("a run lies outside the frames")

    def _fill(self, samples: Array, slab: Slab, box: Box) -> None:
        """From a box whose frames lie in the same bands."""
        done = 0
        while rows := box.rows[done:]:
            self._spend(1)
            band = _band_at(slab, box.frames.start, rows.start)
            rows = _leading(rows, band.rows)
            samples[:, done : done + len(rows)] = self._samples_of(band, slab.header)[
                as_slice(box.frames, band.frames.start),
                as_slice(rows, band.rows.start),
                as_slice(box.columns),
                as_slice(box.channels),
            ]
            done += len(rows)

    def _samples_of(self, band: _Band, header: FrameHeader) -> Array:
        if band in self._held:
            self._held.move_to_end(band)
            return self._held[band]
        if band in self._spooled and self._spool:
            # The map lives only as long as the caller needs it, so its pages do not add up.
            offset, shape = self._spooled[band]
            return np.memmap(self._spool, header.dtype, "r", offset, shape).transpose(1, 2, 3, 0)
        while len(self._held) > 1 and (
            self._held_bytes > _HELD_BYTES or len(self._held) >= _HELD_BANDS
        ):
            self._held_bytes -= self._held.popitem(last=False)[1].nbytes
        samples = self._held[band] = self._decode(band, header)
        self._held_bytes += samples.nbytes
        if band in self._seen:
            self._write_to_spool(band, samples)
        self._seen.add(band)
        return samples

    def _decode(self, band: _Band, header: FrameHeader) -> Array:
        columns = range(header.grid.width)
        samples, damage = read_array(self._file, *band, columns, header, self._threads)
        if damage:
            raise damaged(str(damage[0]))
        return samples

    def _write_to_spool(self, band: _Band, samples: Array) -> None:
        """In planes, since it is mostly sources in planes that come back for more."""
        self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115
        planes = np.ascontiguousarray(samples.transpose(3, 0, 1, 2))
        self._spooled[band] = self._spool.seek(0, 2), planes.shape
        self._spool.write(planes.reshape(-1).view(np.uint8).data)
        self._spool.flush()
