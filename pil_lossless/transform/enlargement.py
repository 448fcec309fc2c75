"""Drops the rows and columns that only repeat the one before, as in an enlarged picture.

Slices are C-contiguous `(depth, height, width, channels)`.
"""

import zlib
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel, read_only
from pil_lossless.transform.pixel_words import (
    blank,
    bytes_of,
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
def _count_repeated(is_new: Array) -> int:
    """The lines that are new, and that the next one repeats."""
    repeated = 0
    for line in range(1, len(is_new)):
        repeated += is_new[line - 1] > is_new[line]
    return repeated


@kernel
def _find_repeats(
    data: Array, size: int, height: int, changes: Array, is_new: Array
) -> tuple[int, int]:
    """Marks the new rows and columns in the zeros of `is_new`, in one pass of whole vectors.

    `changes` has a zero for each byte of a row, to gather how it differs from the pixel before.
    """
    row_bytes = len(changes)
    is_new[0] = is_new[height] = 1
    for line in range(len(data) // row_bytes):
        row, shifted = data[line * row_bytes :], data[line * row_bytes + size :]
        for byte in range(row_bytes - size):
            changes[byte] |= row[byte] ^ shifted[byte]
        if not is_new[line % height]:
            above, change = data[(line - 1) * row_bytes :], np.uint8(0)
            for byte in range(row_bytes):
                change = np.uint8(change | row[byte] ^ above[byte])
            is_new[line % height] = change != 0
    for byte in range(row_bytes - size):
        is_new[height + 1 + byte // size] |= changes[byte] != 0
    return _count_repeated(is_new[:height]), _count_repeated(is_new[height:])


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
        _, height, width, _ = slices.shape
        size = pixel_bytes(slices)
        changes, is_new = np.zeros(width * size, np.uint8), np.zeros(height + width, np.uint8)
        counts = _find_repeats(bytes_of(slices), size, height, changes, is_new)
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
        return read_only(_taken(slices, np.flatnonzero(self.rows), np.flatnonzero(self.columns)))

    def restore(self, reduced: Array) -> Array:
        rows, columns = (lines.cumsum(dtype=np.intp) - 1 for lines in self)
        return _taken(np.ascontiguousarray(reduced), rows, columns)
