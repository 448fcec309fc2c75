"""Bands that were enlarged from coarser grids, by repeating rows and columns, as satellites' are.

The slices of each grid are coded together at their own size, the finest first. All that is known
by then, averaged over their cells, serves as their earlier slices.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.jit import helper, kernel
from pil_lossless.models.linear import sequence
from pil_lossless.models.linear.buffers import as_read_only_bytes
from pil_lossless.models.linear.inputs import MOST_LAGS
from pil_lossless.transform.number_lists import read_list, write_list
from pil_lossless.wire import Reader, sized, varint

_MOST_GRIDS = 8
_FEWEST_CELLS = 8


class _Grid(NamedTuple):
    rows: Array  # how many each row of cells has
    columns: Array

    def reduce(self, slices: Array) -> Array:
        """The mean of each cell, rounded down."""
        rows, columns = self
        if (len(rows), len(columns)) == slices.shape[1:3]:
            return slices
        sums = np.zeros((len(slices), len(rows), len(columns), slices.shape[3]), np.int64)
        down, across = (np.arange(len(sides), dtype=np.int64).repeat(sides) for sides in self)
        _sum_cells(slices.astype(np.uint16, order="C"), down, across, sums)
        return (sums // np.outer(rows, columns)[..., None]).astype(slices.dtype)


@kernel
def _sum_cells(slices: Array, cell_rows: Array, cell_columns: Array, sums: Array) -> None:
    for index in range(len(slices)):
        for y in range(len(cell_rows)):
            row, cells = slices[index, y], sums[index, cell_rows[y]]
            for channel in range(slices.shape[3]):
                for x in range(len(cell_columns)):
                    cells[cell_columns[x], channel] += row[x, channel]


def encode(slices: Array, earlier: Array) -> bytes | None:
    """None unless some slices are enlarged, and from only a few grids."""
    depth, height, width, _ = slices.shape
    is_repeat = np.zeros((depth, height + width), np.uint8)
    if not _find_repeats(as_read_only_bytes(slices).reshape(depth, height, width, -1), is_repeat):
        return None
    keys = [row.tobytes() for row in is_repeat]
    kinds = sorted(set(keys), key=lambda key: (key.count(1), key))
    if len(kinds) > _MOST_GRIDS:
        return None
    numbers = np.array([kinds.index(key) for key in keys], np.uint8)
    parts = [varint(len(kinds)), numbers.tobytes()]
    for number, key in enumerate(kinds):
        grid = _Grid(_cell_sides(key[:height]), _cell_sides(key[height:]))
        members = slices[numbers == number]
        coded = sequence.encode(grid.reduce(members), grid.reduce(earlier))
        parts += [*map(_write_sides, grid), sized(coded)]
        earlier = _latest(earlier, members)
    return b"".join(parts)


def decode(reader: Reader, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    depth, height, width, channels = shape
    count = reader.ranged("the number of grids", 1, _MOST_GRIDS)
    numbers = np.frombuffer(reader.take(depth), np.uint8)
    if set(numbers.tolist()) != set(range(count)):
        raise reader.error("its slices do not match its grids")
    slices = np.empty(shape, dtype)
    for number in range(count):
        rows, columns = grid = _Grid(_read_sides(reader, height), _read_sides(reader, width))
        cells = int(np.count_nonzero(numbers == number)), len(rows), len(columns), channels
        members = sequence.decode(Reader(reader.sized()), cells, dtype, grid.reduce(earlier))
        slices[numbers == number] = members = members.repeat(columns, axis=2).repeat(rows, axis=1)
        earlier = _latest(earlier, members)
    return slices


def _latest(earlier: Array, members: Array) -> Array:
    return np.concatenate([earlier, members[-MOST_LAGS:]])[-MOST_LAGS:]


def _cell_sides(is_repeat: bytes) -> Array:
    return np.diff(np.flatnonzero(np.frombuffer(is_repeat + b"\0", np.uint8) == 0))


def _write_sides(sides: Array) -> bytes:
    repeats = int(sides.sum()) - len(sides)
    return varint(repeats) + (write_list(sides - 1) if repeats else b"")


def _read_sides(reader: Reader, length: int) -> Array:
    repeats = reader.ranged("the number of repeated lines", 0, length - 1)
    sides = read_list(reader, length - repeats) + 1 if repeats else np.ones(length, np.int64)
    if sides.sum() != length:
        raise reader.error("a grid does not cover its tile")
    return sides


@helper
def _repeats(picture: Array, line: int, is_row: bool) -> bool:
    """Whether a row or a column equals the one before."""
    length = picture.shape[1] if is_row else picture.shape[0]
    for offset in range(length):
        # It starts in the middle, where a difference is likelier than at the border.
        along = offset - (length >> 1) + length * (offset < (length >> 1))
        y, x = (line, along) if is_row else (along, line)
        for byte in range(picture.shape[2]):
            if picture[y, x, byte] != picture[y - is_row, x - (not is_row), byte]:
                return False
    return True


@kernel
def _find_repeats(slices: Array, is_repeat: Array) -> bool:
    """Marks each slice's repeated rows, then columns, if they recur all along the axis."""
    height, has_any = slices.shape[1], False
    for index in range(len(slices)):
        for axis in range(2):
            marks = is_repeat[index, :height] if axis == 0 else is_repeat[index, height:]
            cells, wide_cells = 1, 0
            for line in range(1, len(marks)):
                marks[line] = _repeats(slices[index], line, axis == 0)
                cells += not marks[line]
                wide_cells += marks[line] > marks[line - 1]
            if wide_cells >= _FEWEST_CELLS and 2 * wide_cells > cells:
                has_any = True
            else:
                marks[:] = 0
    return has_any
