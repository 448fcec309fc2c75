"""Writes frames as one NumPy array, and reads them back, without holding the array."""

import math
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.arrays.bands import bands, in_memory
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame
from pil_lossless.convert.formats import LossError

Shape = tuple[int, ...]


def _write_header(file: IO[bytes], shape: Shape, dtype: DType) -> None:
    """NumPy pads the header so that its length does not depend on the first axis."""
    fields = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, shape))}
    np.lib.format.write_array_header_1_0(file, fields)


def _is_in_frame_order(stack: Stack) -> bool:
    return stack.counting_axes + stack.frame_axes == tuple(range(len(stack.axes)))


def _write_scattered(frames: Iterator[Frame], stack: Stack, dtype: DType, path: Path) -> None:
    """With axes such as "yxz", a frame's samples lie all over the file."""
    with path.open("wb") as file:
        _write_header(file, stack.shape, dtype)
        # The zeros are written out, because a full disk kills a process that fills a mapped hole.
        zeros = bytes(math.prod(stack.frame_shape) * dtype.itemsize)
        file.writelines(zeros for _ in range(stack.frame_count))
    array = np.load(path, mmap_mode="r+")
    for index, frame in zip(np.ndindex(stack.counts), frames, strict=True):
        stack.in_frame_order(array)[index] = in_memory(frame).samples
    array.flush()


def write_npy(frames: Iterator[Frame], stack: Stack | None, path: Path) -> Shape:
    """A stack keeps its shape. Other frames, if several, make (frames, height, width, channels).

    Returns the shape of one frame.
    """
    first, second = next(frames), next(frames, None)
    shape, dtype = first.samples.shape, first.samples.dtype
    frames = chain([first], [second] if second else [], frames)
    if stack and not _is_in_frame_order(stack):
        _write_scattered(frames, stack, dtype, path)
        return shape

    def whole_shape(count: int) -> Shape:
        return stack.shape if stack else (count, *shape[:2], first.channels) if second else shape

    with path.open("wb") as file:
        _write_header(file, whole_shape(0), dtype)
        count = 0
        for frame in frames:
            if (frame.samples.shape, frame.samples.dtype) != (shape, dtype):
                raise LossError("NPY cannot hold frames that differ in size or type")
            file.writelines(band.tobytes() for band in bands(frame.samples))
            count += 1
        file.seek(0)
        _write_header(file, whole_shape(count), dtype)
    return shape


class _StoredRows:
    def __init__(self, file: IO[bytes], start: int, shape: Shape, dtype: DType) -> None:
        self._file, self._start = file, start
        self.shape, self.dtype, self.ndim = shape, dtype, len(shape)

    def __getitem__(self, rows: slice) -> Array:
        top, bottom, _ = rows.indices(self.shape[0])
        row_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        self._file.seek(self._start + top * row_bytes)
        data = self._file.read((bottom - top) * row_bytes)
        return np.frombuffer(data, self.dtype).reshape(bottom - top, *self.shape[1:])


def read_npy(path: Path, stack: Stack | None, frame_shape: Shape) -> Iterator[Frame]:
    """An array has no axes, so the reader must be told what a frame is."""
    if stack and not _is_in_frame_order(stack):
        ordered = stack.in_frame_order(np.load(path, mmap_mode="r"))
        yield from (Frame(np.array(ordered[index])) for index in np.ndindex(stack.counts))
        return
    with path.open("rb") as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        start, samples = file.tell(), math.prod(frame_shape)
        for number in range(math.prod(shape) // samples):
            offset = start + number * samples * dtype.itemsize
            yield Frame(_StoredRows(file, offset, frame_shape, dtype))
