"""Codes a plane of flat regions, such as labels or a scanned page, as runs of one value.

An edge mostly carries on near where it was in the row above, between the same two values. So one
byte names a run above that has this run's value, and how far from that one's end this one ends.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, SlicesShape
from pil_lossless.codecs.fast.raster import SLACK
from pil_lossless.codecs.fast.standard_codes import RUN_KINDS
from pil_lossless.codecs.fast.streams import PayloadReader, PayloadWriter
from pil_lossless.codecs.fast.words import append_varint, read_varint
from pil_lossless.codecs.fast.zstd import QUICK_SEARCH
from pil_lossless.jit import helper, kernel, read_only
from pil_lossless.jit.bits import choose, trailing_zeros, widen
from pil_lossless.jit.simd import load, mask_bits, store

# A code's high three bits say where the value comes from. Those below _BEFORE_LAST name a run
# above, counted from the one before the *expected* run.
_EXPECTED, _BEFORE_LAST, _PREVIOUS_SLICE, _LITERAL = 1, 5, 6, 7
# Its low five bits are a shift of the end, or a short length, or announce a long one.
_FARTHEST_SHIFT = 8
_SHORT = 2 * _FARTHEST_SHIFT  # plus the length
_LONG = 31
_LEAST_LONG = _LONG - _SHORT
_CODES, _LENGTHS, _LOW_BYTES, _HIGH_BYTES = range(4)
_STREAMS = 4
_LANES = 32
_END, _VALUE = 0, 1
_PADDING = 4


class _Plane(NamedTuple):
    """Flat arrays, with the slices one below the other."""

    samples: Array
    previous: Array  # the slice before the first, or nothing
    width: int
    slice_size: int


@helper
def _in_previous_slice(plane: _Plane, index: int) -> int:
    if index >= plane.slice_size:
        return widen(plane.samples[index - plane.slice_size])
    return widen(plane.previous[index]) if len(plane.previous) else 0


@helper
def _close_list(runs: Array, count: int) -> None:
    """Runs are listed from index 1. The first and the last are repeated beyond the ends."""
    runs[0, _END], runs[0, _VALUE] = 0, runs[1, _VALUE]
    for index in range(count + 1, count + 1 + _PADDING):
        runs[index, _END], runs[index, _VALUE] = runs[count, _END], runs[count, _VALUE]


@helper
def _list_runs(row: Array, runs: Array) -> int:
    count, whole = 0, (len(row) - 1) & -_LANES
    for start in range(0, whole, _LANES):
        edges = mask_bits(load(row, start, _LANES) != load(row, start + 1, _LANES))
        while edges:
            x = start + trailing_zeros(edges)
            count += 1
            runs[count, _END], runs[count, _VALUE] = x + 1, row[x]
            edges &= edges - 1
    for x in range(whole, len(row)):
        runs[count + 1, _END], runs[count + 1, _VALUE] = x + 1, row[x]
        count += x + 1 == len(row) or row[x] != row[x + 1]
    _close_list(runs, count)
    return count


@helper
def _blank_list(runs: Array, width: int) -> None:
    runs[1, _END], runs[1, _VALUE] = width, 0
    _close_list(runs, 1)


@helper
def _next_expected(above: Array, expected: int, origin: int, x: int, width: int) -> int:
    """The run after the one that was named, but the first that reaches past `x` and the last."""
    for _ in range(origin if origin < _BEFORE_LAST else 0):
        expected += above[expected, _END] < width
    while above[expected, _END] <= min(x, width - 1):
        expected += 1
    return expected


@helper
def _anchor(above: Array, expected: int, origin: int) -> int:
    """The end from which a shift counts."""
    return widen(above[expected + (origin - _EXPECTED if origin < _BEFORE_LAST else 0), _END])


@helper
def _append(data: Array, bounds: Array, stream: int, byte: int) -> None:
    data[bounds[stream, 1]] = byte
    bounds[stream, 1] += 1


@kernel
def _write_runs(plane: _Plane, lists: Array, data: Array, bounds: Array) -> None:
    width = plane.width
    for stream in range(_STREAMS):
        bounds[stream, 0] = bounds[stream, 1] = stream * len(plane.samples)
    _blank_list(lists[1], width)
    for y in range(len(plane.samples) // width):
        runs, above = lists[y & 1], lists[~y & 1]
        x, expected = 0, 1
        for number in range(1, 1 + _list_runs(plane.samples[y * width :][:width], runs)):
            end, value = widen(runs[number, _END]), runs[number, _VALUE]
            origin = _EXPECTED
            if above[expected, _VALUE] != value:
                origin = _LITERAL
                if _in_previous_slice(plane, y * width + x) == value:
                    origin = _PREVIOUS_SLICE
                if number > 2 and runs[number - 2, _VALUE] == value:
                    origin = _BEFORE_LAST
                for named in (4, 3, 0, 2):
                    is_equal = above[expected + named - _EXPECTED, _VALUE] == value
                    is_near = abs(end - _anchor(above, expected, named)) <= _FARTHEST_SHIFT
                    origin = choose(is_equal & (is_near | (origin > _BEFORE_LAST)), named, origin)
            shift, length = end - _anchor(above, expected, origin), end - x
            end_code = min(_SHORT + length, _LONG)
            if abs(shift) <= min(_FARTHEST_SHIFT, length):
                end_code = shift + _FARTHEST_SHIFT
            _append(data, bounds, _CODES, origin << 5 | end_code)
            if end_code == _LONG:
                bounds[_LENGTHS, 1] = append_varint(data, bounds[_LENGTHS, 1], length - _LEAST_LONG)
            if origin == _LITERAL:
                _append(data, bounds, _LOW_BYTES, value)
                if plane.samples.itemsize == 2:
                    _append(data, bounds, _HIGH_BYTES, value >> 8)
            x, expected = end, _next_expected(above, expected, origin, end, width)


@kernel
def _read_runs(plane: _Plane, rows: int, lists: Array, data: Array, sizes: Array) -> bool:
    """Returns whether the runs fit the plane, and use up the streams."""
    samples, width, literals = plane.samples, plane.width, sizes[_LOW_BYTES]
    lengths = data[sizes[_CODES] :][: sizes[_LENGTHS]]
    values = data[sizes[_CODES] + sizes[_LENGTHS] :]
    next_code = next_length = next_value = 0
    _blank_list(lists[1], width)
    for y in range(rows):
        runs, above = lists[y & 1], lists[~y & 1]
        x, count, expected = 0, 0, 1
        while x < width and next_code < sizes[_CODES]:
            origin, end_code = widen(data[next_code]) >> 5, widen(data[next_code]) & _LONG
            next_code += 1
            shifted = _anchor(above, expected, origin) + end_code - _FARTHEST_SHIFT
            end = choose(end_code <= _SHORT, shifted, x + end_code - _SHORT)
            if end_code == _LONG:
                excess, next_length = read_varint(lengths, next_length)
                end += excess
            if not x < end <= width or (origin == _LITERAL and next_value == literals):
                return False
            if origin < _BEFORE_LAST:
                value = widen(above[expected + origin - _EXPECTED, _VALUE])
            elif origin == _BEFORE_LAST:
                value = widen(runs[count - 1, _VALUE]) if count > 1 else 0
            elif origin == _PREVIOUS_SLICE:
                value = _in_previous_slice(plane, y * width + x)
            else:
                high = widen(values[literals + next_value]) if samples.itemsize == 2 else 0
                value = high << 8 | widen(values[next_value])
                next_value += 1
            filling = (load(samples, 0, _LANES) & 0) | value
            while x < end:
                store(samples, y * width + x, filling)
                x += _LANES
            count += 1
            runs[count, _END], runs[count, _VALUE] = end, value
            x, expected = end, _next_expected(above, expected, origin, end, width)
        if x < width:
            return False
        _close_list(runs, count)
    return next_code == sizes[_CODES] and next_length == len(lengths) and next_value == literals


def _plane(samples: Array, shape: SlicesShape, earlier: Array) -> tuple[_Plane, Array]:
    """With room for the lists of two rows."""
    _, height, width, _ = shape
    plane = _Plane(samples, read_only(earlier[-1:]).reshape(-1), width, height * width)
    return plane, np.empty((2, 1 + width + _PADDING, 2), np.int32)


def encode(writer: PayloadWriter, slices: Array, earlier: Array) -> None:
    data, bounds = np.empty(_STREAMS * slices.size, np.uint8), np.empty((_STREAMS, 2), np.int64)
    _write_runs(*_plane(slices.reshape(-1), slices.shape, earlier), data, bounds)
    sizes = [end - start for start, end in bounds.tolist()]
    writer.fields(*sizes[:_HIGH_BYTES])
    writer.group(data, bounds, sum(sizes), RUN_KINDS, QUICK_SEARCH)


def decode(reader: PayloadReader, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    rows, width = shape[0] * shape[1], shape[2]
    counts = [reader.ranged("a stream's size", 0, rows * width) for _ in range(_HIGH_BYTES)]
    sizes = np.array([*counts, counts[_LOW_BYTES] * (dtype.itemsize - 1)], np.int64)
    data = reader.group(sizes, int(sizes.sum()), RUN_KINDS)
    plane, lists = _plane(np.empty(rows * width + SLACK, dtype), shape, earlier)
    if not _read_runs(plane, rows, lists, data, sizes):
        raise reader.error("its runs do not fit the tile")
    return plane.samples[:-SLACK].reshape(shape)
