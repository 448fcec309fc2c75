"""NumPy's .npy. Two axes are an image, a third its channels, and any before those its frames."""

import io
import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.lib import format as npy

from pil_lossless.aliases import Array, DType
from pil_lossless.container.format.axes import Stack
from pil_lossless.container.format.frame import Frame
from pil_lossless.sources.layout import Flag, Layout
from pil_lossless.sources.located import Located, real_type
from pil_lossless.sources.look import Look, complex_info
from pil_lossless.sources.raster import PlainSource, Raster
from pil_lossless.sources.source_file import SourceError, SourceFile
from pil_lossless.sources.steps import Box, Run, Step, fitted, one, pieces

_MOST_HEADER_BYTES = 1 << 16
_AXES = {4: "tyxc", 5: "tzyxc"}
#: In Fortran order any block of samples is spread over the whole file, so blocks are large.
_BLOCK_BYTES = 1 << 24
_WORTH_A_SEEK = 1 << 13


class _Plain(PlainSource):
    format = "NPY"


class _Fortran(Located):
    """The file is lines, one for each channel and column, of every row of every frame."""

    format = "NPY"

    def __init__(self, file: SourceFile, offset: int, shape: tuple[int, ...], dtype: DType) -> None:
        super().__init__(file)
        self._frame_shape, self._offset, self._dtype = shape[-3:], offset, dtype
        self._shape = math.prod(shape[:-3]), *(*self._frame_shape, 1)[:3]
        self._line_bytes = self._shape[0] * self._shape[1] * dtype.itemsize
        self._end = offset + math.prod(shape) * dtype.itemsize
        file.claim(self._shape, dtype)

    def _gather(self, frames: range, top: int, bottom: int) -> Array:
        count, _, width, channels = self._shape
        row_bytes = count * self._dtype.itemsize
        skipped = self._line_bytes - (bottom - top) * row_bytes
        block = np.empty((channels * width, bottom - top, len(frames)), self._dtype)
        lines = range(len(block))
        for part in map(one, lines) if skipped > _WORTH_A_SEEK else pieces(lines, self._line_bytes):
            start = self._offset + part.start * self._line_bytes + top * row_bytes
            data = self.file.read(start, len(part) * self._line_bytes - skipped)
            strides = self._line_bytes, row_bytes, self._dtype.itemsize
            found: Array = np.ndarray(
                (len(part), bottom - top, count), self._dtype, data, 0, strides
            )
            block[part.start : part.stop] = found[:, :, frames.start : frames.stop]
        return block.reshape(channels, width, bottom - top, len(frames)).T

    def read_frames(self) -> Iterator[Frame]:
        count, height, _, _ = self._shape
        for frames in pieces(range(count), (self._end - self._offset) // count, _BLOCK_BYTES):
            if len(frames) == 1:
                yield Frame(
                    self.rows(self._frame_shape, self._dtype, partial(self._gather, frames))
                )
            else:
                yield from map(Frame, map(np.ascontiguousarray, self._gather(frames, 0, height)))

    def _runs(self) -> Iterator[Run]:
        frames, rows, columns, channels = map(range, self._shape)
        layout, offset = Layout.of(self._dtype, Flag.TRANSPOSED), self._offset
        for own_channels in pieces(channels, len(columns) * self._line_bytes, _BLOCK_BYTES):
            for own_columns in pieces(columns, self._line_bytes, _BLOCK_BYTES):
                box = Box(frames, rows, own_columns, own_channels)
                data = self.file.read(offset, layout.size(box.shape))
                offset += len(data)
                yield fitted(box, layout, data, self._dtype)

    def steps(self) -> Iterator[Step]:
        return self.file.around([(self._offset, self._end, self._runs())])


def locate(file: SourceFile) -> Located:
    head = io.BytesIO(file.peek(0, _MOST_HEADER_BYTES))
    is_first_version = npy.read_magic(head) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, is_fortran, stored = read_header(head)
    dtype, parts = real_type(stored)
    if len(shape) < 2 or min(shape) < 1:
        raise SourceError(f"an array of shape {shape} is no image")
    if parts == 2:
        shape = (*shape, 2) if len(shape) == 2 else (*shape[:-1], 2 * shape[-1])
    height, width, channels = (*shape[-3:], 1)[:3]
    whole, look = (math.prod(shape[:-3]), height, width, channels), Look(info=complex_info(parts))
    raster = Raster(file, head.tell(), whole, dtype, Layout.of(dtype))

    def read_whole() -> Array:
        array = np.ascontiguousarray(np.load(file.open(), allow_pickle=False))
        return array.view(dtype).reshape(-1, *shape[-3:])

    located: Located = (plain := _Plain(file))
    if not is_fortran:
        plain.add(raster, look, shape[-3:])
    elif parts == 1 and len(shape) <= 4:
        located = _Fortran(file, raster.offset, shape, dtype)
    else:  # no layout has the parts of a sample together, or two axes of frames, when transposed
        plain.add_coded(whole, dtype, read_whole, look)
    if len(shape) in _AXES:
        located.stack = Stack(_AXES[len(shape)], shape)
    return located
