"""Drops the rows and columns that only repeat the one before, as in an enlarged picture.

Slices are C-contiguous `(depth, height, width, channels)`.
"""

import zlib
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel
from pil_lossless.transform.pixel_words import (
    blank,
    bytes_of,
    frozen,
    get_pixel,
    pixel_bytes,
    put_pixel,
)
from pil_lossless.wire import Reader, sized

# Enlarging repeats lines all over a picture. Margins and gaps repeat many in a few places, and
# any model gets those nearly free.
_LINES_PER_REPEATED_LINE = 6
_FEWEST_REPEATED_LINES = 4


@helper
def _mark_new_lines(
    data: Array, size: int, shape: tuple[int, int, int], along: int, across: int, is_new: Array
) -> int:
    """Marks each line that differs from the one before, and counts those that the next repeats.

    Strides are in pixels: `along` from line to line, `across` within one. `shape` is the slices,
    the lines and their length.
    """
    depth, lines, length = shape
    repeated = 0
    for line in range(1, lines):
        differs = False
        # Starting in the middle, a difference soon shows also where there are margins.
        for turn in range(depth):
            start = (turn + depth // 2) % depth * lines * length + line * along
            for step in range(length):
                place = step + length // 2
                here = start + (place - length if place >= length else place) * across
                differs = get_pixel(data, here, size) != get_pixel(data, here - along, size)
                if differs:
                    break
            if differs:
                break
        is_new[line] = differs
        repeated += is_new[line - 1] and not differs
    return repeated


@kernel
def _find_repeats(
    data: Array, size: int, shape: tuple[int, int, int], is_new: Array
) -> tuple[int, int]:
    depth, height, width = shape
    is_new[0] = is_new[height] = 1
    rows = _mark_new_lines(data, size, shape, width, 1, is_new[:height])
    return rows, _mark_new_lines(data, size, (depth, width, height), 1, width, is_new[height:])


@kernel
def _take(
    source: Array, size: int, height: int, width: int, rows: Array, columns: Array, target: Array
) -> None:
    row_bytes, line = len(columns) * size, 0
    for top in range(0, len(source) // (width * size), height):
        for y in range(len(rows)):
            if y and rows[y] == rows[y - 1]:
                above, here = target[(line - 1) * row_bytes :], target[line * row_bytes :]
                for byte in range(row_bytes):
                    here[byte] = above[byte]
            else:
                for x in range(len(columns)):
                    word = get_pixel(source, (top + rows[y]) * width + columns[x], size)
                    put_pixel(target, line * len(columns) + x, size, word)
            line += 1


def _taken(slices: Array, rows: Array, columns: Array) -> Array:
    depth, height, width, channels = slices.shape
    result, target = blank((depth, len(rows), len(columns), channels), slices.dtype)
    if depth:
        _take(bytes_of(slices), pixel_bytes(slices), height, width, rows, columns, target)
    return result


class Enlargement(NamedTuple):
    """For each row and each column, 1 if it is new and 0 if it repeats the one before."""

    rows: Array
    columns: Array

    @classmethod
    def find(cls, slices: Array) -> "Enlargement | None":
        depth, height, width, _ = slices.shape
        is_new = np.empty(height + width, np.uint8)
        counts = _find_repeats(
            bytes_of(slices), pixel_bytes(slices), (depth, height, width), is_new
        )
        if max(counts) < _FEWEST_REPEATED_LINES:
            return None
        found = cls(is_new[:height], is_new[height:])
        for lines, repeated in zip(found, counts, strict=True):
            if repeated < max(
                np.count_nonzero(lines) / _LINES_PER_REPEATED_LINE, _FEWEST_REPEATED_LINES
            ):
                lines[:] = 1
        return None if is_new.all() else found

    @classmethod
    def read(cls, reader: Reader, height: int, width: int) -> "Enlargement":
        size, length = -(-(height + width) // 8), reader.varint()
        packed = reader.take(size) if length == size else reader.inflate(length, size)
        is_new = np.unpackbits(np.frombuffer(packed, np.uint8), count=height + width)
        if not is_new[0] & is_new[height]:
            raise reader.error("its first row or column repeats another")
        return cls(is_new[:height], is_new[height:])

    def pack(self) -> bytes:
        packed = np.packbits(np.concatenate(self)).tobytes()
        return sized(min(packed, zlib.compress(packed), key=len))

    @property
    def reduced_sides(self) -> tuple[int, int]:
        return int(np.count_nonzero(self.rows)), int(np.count_nonzero(self.columns))

    def reduce(self, slices: Array) -> Array:
        return frozen(_taken(slices, np.flatnonzero(self.rows), np.flatnonzero(self.columns)))

    def restore(self, reduced: Array) -> Array:
        rows, columns = (lines.cumsum(dtype=np.intp) - 1 for lines in self)
        return _taken(np.ascontiguousarray(reduced), rows, columns)
