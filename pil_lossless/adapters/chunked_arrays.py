"""Reads the frames of a Dask, Zarr, HDF5 or xarray array, a block of whole chunks at a time.

No chunk is asked for twice. Where the blocks that hold one frame would not fit into memory
together, they wait in a temporary file.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, product, repeat
from numbers import Integral
from typing import Any

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.container.format.axes import Stack, are_valid_axes
from pil_lossless.container.format.frame import check_array, check_form
from pil_lossless.container.write.writer import frames_of_stack

_BLOCK_BYTES = 1 << 25
_NAMES = {
    "t": ("t", "time", "frame"),
    "c": ("c", "channel", "band", "rgb", "rgba", "colour", "color", "s", "sample"),
    "z": ("z", "depth", "level", "plane", "slice"),
    "y": ("y", "row", "lat", "latitude"),
    "x": ("x", "column", "col", "lon", "longitude"),
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names}

_Block = tuple[range, ...]  # along the counting axes, y, x and any c


def named_axes(array: Any) -> str | None:
    """From the dimensions of xarray or Zarr, or an `LpxArray`. None unless they name y and x."""
    axes = getattr(array, "axes", None)
    zarrs = getattr(getattr(array, "metadata", None), "dimension_names", None) or ()
    names = axes if isinstance(axes, str) else getattr(array, "dims", zarrs)
    letters = [_LETTERS.get(str(name).lower().removesuffix("s") or "s") for name in names]
    for axis in reversed(range(len(letters))):
        if letters[axis] is None or letters[axis] in letters[axis + 1 :]:
            free = "czt" if axis == len(letters) - 1 else "ztc"
            letters[axis] = next((letter for letter in free if letter not in letters), None)
    axes = "".join(letter or "?" for letter in letters)
    return axes if are_valid_axes(axes) else None


def _chunk_edges(array: Any) -> list[Sequence[int]]:
    """Where chunks start along each axis. Dask lists all their sides, and the others give one."""
    chunks = getattr(array, "chunks", None)
    if not chunks:  # an xarray that was opened without Dask still knows its file's chunks
        stored = getattr(array, "encoding", {}).get("preferred_chunks", {})
        chunks = [stored.get(name, 1) for name in getattr(array, "dims", array.shape)]
    return [
        range(0, side, int(sides)) if isinstance(sides, Integral) else [0, *accumulate(sides)][:-1]
        for side, sides in zip(array.shape, chunks, strict=True)
    ]


class _Blocks:
    """The array with its axes in the order of a file's frames."""

    def __init__(self, array: Any, stack: Stack) -> None:
        self._array, self._stack, self._dtype = array, stack, np.dtype(array.dtype)
        self._y = len(stack.counting_axes)
        self._order = stack.counting_axes + stack.frame_axes
        edges = _chunk_edges(array)
        #: For each axis, the blocks' spans. Chunks are joined along the last axes first.
        self._spans: list[list[range]] = []
        sides = [
            max(np.diff([*starts, side])) for starts, side in zip(edges, stack.shape, strict=True)
        ]
        for axis in reversed(self._order):
            joined = max(_BLOCK_BYTES // (math.prod(map(int, sides)) * self._dtype.itemsize), 1)
            ends = pairwise([*edges[axis][::joined], stack.shape[axis]])
            self._spans.insert(0, [range(start, stop) for start, stop in ends if start < stop])
            sides[axis] = max(map(len, self._spans[0]))

    def _read(self, block: _Block) -> Array:
        spans = [block[self._order.index(axis)] for axis in range(len(block))]
        part = self._array[tuple(slice(span.start, span.stop) for span in spans)]
        part = np.asanyarray(part.compute() if hasattr(part, "compute") else part)
        check_array(part)
        shape = tuple(map(len, spans))
        if part.shape != shape or not np.can_cast(part.dtype, self._dtype, "equiv"):
            raise ValueError(f"the array gave {part.shape} {part.dtype} for {shape} {self._dtype}")
        return np.ascontiguousarray(self._stack.in_frame_order(part), self._dtype)

    def bands(self) -> Iterator[Array]:
        """All rows of all frames in order, some rows of one frame at a time."""
        # Up to the first axis on which a block is thicker than 1, blocks come in the frames' order.
        y, spans = self._y, self._spans
        cut = next((axis for axis in range(y) if max(map(len, spans[axis])) > 1), y) + 1
        for outer in product(*spans[:cut]):
            blocks = [(*outer, *inner) for inner in product(*spans[cut:])]
            if len(blocks) > 1:
                yield from self._through_file(blocks, [*([span] for span in outer), *spans[cut:]])
            else:
                samples = self._read(blocks[0])
                yield from samples.reshape(-1, *samples.shape[y:])

    def _through_file(self, blocks: list[_Block], spans: list[list[range]]) -> Iterator[Array]:
        import tempfile  # slow to import, and seldom needed

        y, dtype, row_shape = self._y, self._dtype, self._stack.frame_shape[1:]
        most_rows = max(_BLOCK_BYTES // (math.prod(row_shape) * dtype.itemsize), 1)
        with tempfile.TemporaryFile() as file:
            offsets = {}
            for block in blocks:
                offsets[block] = file.tell()
                file.write(self._read(block).reshape(-1).view(np.uint8).data)
            # Each frame is, along each counting axis, a span and a place in that span.
            places = ([(span, n) for span in axis for n in range(len(span))] for axis in spans[:y])
            for frame, rows in product(product(*places), spans[y]):
                number = 0
                for span, place in frame:
                    number = number * len(span) + place
                for top in range(0, len(rows), most_rows):
                    band = np.empty((min(most_rows, len(rows) - top), *row_shape), dtype)
                    for across in product(*spans[y + 1 :]):
                        part = band[:, *(slice(span.start, span.stop) for span in across)]
                        start = offsets[*(span for span, _ in frame), rows, *across]
                        file.seek(start + (number * len(rows) + top) * part[0].nbytes)
                        part[...] = np.frombuffer(file.read(part.nbytes), dtype).reshape(part.shape)
                    yield band


class _Rows:
    """Stands for each frame's samples in turn. The writer reads all rows in order, each once."""

    def __init__(self, bands: Iterator[Array], shape: tuple[int, ...], dtype: Any) -> None:
        self._bands, self.shape, self.ndim, self.dtype = bands, shape, len(shape), dtype
        self._held = np.empty(0)

    def __getitem__(self, rows: slice) -> Array:
        missing, parts = rows.stop - rows.start, []
        while missing:
            held = self._held if len(self._held) else next(self._bands)
            parts.append(held[:missing])
            self._held, missing = held[missing:], missing - len(parts[-1])
        return np.concatenate(parts, dtype=self.dtype)


def read_frames(array: Any, stack: Stack | None) -> Iterator[Any]:
    """The samples of each frame, lazy unless NumPy's. Without a stack, the array is one picture."""
    if isinstance(array, np.ndarray) or not hasattr(array, "shape"):
        check_array(array)
        return frames_of_stack(array, stack) if stack else iter([array])
    shape, dtype = tuple(array.shape), np.dtype(array.dtype)
    if not all(isinstance(side, Integral) for side in shape):
        raise ValueError(f"the array's shape must be known, and it is {shape}")
    check_form(dtype, stack.frame_shape if stack else shape)
    stack = stack or Stack("yxc"[: len(shape)], shape)
    rows = _Rows(_Blocks(array, stack).bands(), stack.frame_shape, dtype)
    return repeat(rows, stack.frame_count)
