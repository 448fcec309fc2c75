"""`open_array`: a file as an array whose samples are decoded when they are asked for."""

import math
import operator
import os
from contextlib import ExitStack
from typing import Any, Self

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.arrays.indexing import split_key
from pil_lossless.arrays.levels import find_levels
from pil_lossless.container.format.frame import Frame
from pil_lossless.container.read.byte_sources import Readable, open_source
from pil_lossless.container.read.decoding import read_array
from pil_lossless.container.read.reader import LpxFile
from pil_lossless.threads import thread_count


class LpxArray:
    """A read-only array with NumPy's indexing. Several threads may index it at once."""

    def __init__(self, file: LpxFile, threads: int | None = None, level: int = 0) -> None:
        levels = find_levels(file)
        if not 0 <= operator.index(level) < len(levels):
            raise ValueError(f"level must be from 0 to {len(levels) - 1}, not {level}")
        self._file, self._threads, self._level = file, threads, level
        self._stack, frames, self._first = levels[level]
        self._frames = np.array(frames)
        self.axes, self.shape = self._stack
        self.dtype = self._first.header.dtype
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.nbytes = self.size * self.dtype.itemsize
        #: How many resolutions the file has: the full one, and its overviews.
        self.levels = len(levels)

    @property
    def info(self) -> dict[Any, Any]:
        """The metadata of the array's first frame."""
        return self._file.frame(self._first.first_frame).info

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of a block that decodes without its neighbours: a tile of a run of frames."""
        stack, file, header = self._stack, self._file, self._first.header
        run = file.run_of(self._first.number)
        frames = file.first_frames[run.stop] - file.first_frames[run.start]
        grid = header.grid
        sides = *stack.run_shape(frames), grid.tile_height, grid.tile_width, header.channels
        side_of = dict(zip(stack.counting_axes + stack.frame_axes, sides, strict=False))
        return tuple(side_of[axis] for axis in range(self.ndim))

    def _frame_with(self, samples: Any, index: int) -> Frame:
        stored = self._file.frame(int(self._frames[index]))
        return Frame(samples, stored.header.mode, stored.palette, stored.metadata)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        stack = self._stack
        wanted, rest = split_key(key, self.shape, stack.counting_axes)
        counted = [wanted[axis] for axis in stack.counting_axes]
        rows, columns, *channels = (wanted[axis] for axis in stack.frame_axes)
        assert isinstance(rows, range)
        assert isinstance(columns, range)
        shape = tuple(map(len, (*counted, rows, columns, *channels)))
        if 0 in shape:
            return stack.in_own_order(np.empty(shape, self.dtype))[rest]
        frames = np.zeros((), np.int64)
        for indices, count in zip(counted, stack.counts, strict=True):
            frames = np.add.outer(frames * count, indices)
        numbers, header = self._frames[frames.ravel()].tolist(), self._first.header
        block = read_array(self._file, numbers, rows, columns, header, self._threads).samples
        for some in channels:
            block = block[..., some[0] : some[-1] + 1 : some[1] - some[0] if len(some) > 1 else 1]
        picked = stack.in_own_order(block.reshape(shape))[rest]
        return np.asarray(picked, order="C") if isinstance(picked, np.ndarray) else picked

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        if copy is False:
            raise ValueError("the samples have to be decoded, so there is no array without a copy")
        return np.asarray(self[...], dtype)

    def __repr__(self) -> str:
        return f"<LpxArray axes={self.axes!r} shape={self.shape} dtype={self.dtype}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the path or the URL, if there is one, and else the bytes."""
        source = self._file.source
        data = source.location or bytes(source.read(0, source.size))
        return open_array, (data, self._threads, self._level)

    def __dask_tokenize__(self) -> Any:
        """Dask would otherwise pickle the array, and so read all of it, to name it."""
        return self.__dict__.setdefault("_token", os.urandom(16))

    def close(self) -> None:
        """Closes the file, if `open_array` opened it."""
        self._file.source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_array(data: Readable, threads: int | None = None, level: int = 0) -> LpxArray:
    """Any .lpx file whose frames are alike: as bytes, a path, a URL or a binary file object.

    Indexing reads and decodes only the tiles and the runs of frames that it needs. In a file with
    overviews, `level` 0 is the full resolution, and each further one is smaller.
    """
    thread_count(threads)  # a bad one is refused now, not at the first read
    with ExitStack() as on_error:
        array = LpxArray(LpxFile(on_error.enter_context(open_source(data))), threads, level)
        on_error.pop_all()
    return array
