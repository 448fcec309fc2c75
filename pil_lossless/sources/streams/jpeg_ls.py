"""Lossless JPEG-LS (formats/streams/jpeg-ls.md). Sections and capital names are those of T.87.

The `loco` method has the same model, but it is free to change, and it takes only whole planes whose
range is a power of two. These bits are the standard's for good.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy.zigzag import fold, unfold
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.sources.streams.base import StreamError, damaged
from pil_lossless.sources.streams.jpeg.bits import Bits, code_bits, peek, put, skip
from pil_lossless.sources.streams.jpeg.markers import LS_FRAME, Headers
from pil_lossless.sources.streams.jpeg.scans import Scan, ScanCoder
from pil_lossless.wire import Reader, varint

# The state has a row for each regular context, two for interruptions, and one of run indices.
_INTERRUPTIONS, _RUN_INDICES = 365, 367
_A, _B, _C, _N = range(4)  # an interruption's Nn takes the place of B
_RUN_ORDERS = np.array([*sorted(4 * [0, 1, 2, 3]), 4, 4, 5, 5, 6, 6, 7, 7, *range(8, 16)])  # J
_BY_SAMPLE = 2  # of the interleave modes


class _Parameters(NamedTuple):
    is_by_sample: int
    maxval: int
    threshold1: int
    threshold2: int
    threshold3: int
    reset: int


_LOWEST, _HIGHEST = _Parameters(0, 1, 1, 1, 1, 3), _Parameters(1, *[65535] * 5)


@helper
def _region(parameters: _Parameters, gradient: int) -> int:
    """A.3.3."""
    size = abs(gradient)
    region = widen(size > 0) + widen(size >= parameters.threshold1)
    region += widen(size >= parameters.threshold2) + widen(size >= parameters.threshold3)
    return choose(gradient < 0, -region, region)


@helper
def _reduced(error: int, maxval: int) -> int:
    """A.4.5."""
    error += choose(error < 0, maxval + 1, 0)
    return error - choose(error >= (maxval + 2) >> 1, maxval + 1, 0)


@helper
def _in_range(sample: int, maxval: int) -> int:
    sample += choose(sample < 0, maxval + 1, choose(sample > maxval, -maxval - 1, 0))
    return min(max(sample, 0), maxval)  # only damage needs this


@helper
def _order(total: int, uses: int) -> int:
    """The least k for which `uses << k` reaches `total` (A.5.1)."""
    order = max(bit_length(total) - bit_length(uses), 0)
    return order + widen(uses << order < total)


@helper
def _code_number(
    bits: Bits, is_reading: bool, number: int, order: int, maxval: int, spent: int
) -> tuple[Bits, int]:
    """A Golomb code of at most `LIMIT - spent` bits (A.5.3)."""
    depth = bit_length(maxval)
    escape = 2 * (max(depth, 2) + max(depth, 8)) - spent - depth - 1
    if not is_reading:
        if number >> order >= escape:
            return put(put(bits, 1, escape + 1), number - 1, depth), number
        bits = put(bits, 1, (number >> order) + 1)
        return put(bits, number & ((1 << order) - 1), order), number
    bits, ahead = peek(bits, escape)
    zeros = escape - bit_length(ahead)
    length = order if ahead else depth
    bits, tail = peek(skip(bits, zeros), 1 + length)
    tail &= (1 << length) - 1
    number = (zeros << order | tail) if ahead else tail + 1
    return skip(bits, 1 + length), min(number, maxval + 1)  # only damage gives more


@helper
def _code_regular(
    bits: Bits,
    is_reading: bool,
    parameters: _Parameters,
    context: Array,
    sign: int,
    median: int,
    sample: int,
) -> tuple[Bits, int]:
    """A.4 to A.6."""
    maxval, total, bias, uses = parameters.maxval, context[_A], context[_B], context[_N]
    prediction, order = min(max(median + sign * context[_C], 0), maxval), _order(total, uses)
    flip = widen(order == 0) & widen(2 * bias <= -uses)
    error = _reduced(sign * (sample - prediction), maxval)
    bits, number = _code_number(bits, is_reading, fold(error) ^ flip, order, maxval, 0)
    error = unfold(number ^ flip)

    halving = widen(uses == parameters.reset)
    bias, uses = (bias + error) >> halving, (uses >> halving) + 1
    step = widen(bias > 0) - widen(bias <= -uses)
    context[_A], context[_N] = (total + abs(error)) >> halving, uses
    context[_B] = min(max(bias - step * uses, 1 - uses), 0)
    context[_C] = min(max(context[_C] + step, -128), 127)
    return bits, _in_range(prediction + sign * error, maxval)


@helper
def _code_run(
    bits: Bits, is_reading: bool, length: int, room: int, index: int
) -> tuple[Bits, int, int]:
    """A.7.1, where `room` pixels are left in the row. Gives the length and the next index."""
    done = 0
    while done < room:
        order = _RUN_ORDERS[index]
        reach = done + (1 << order)
        bits, is_whole = code_bits(bits, is_reading, widen(length >= min(reach, room)), 1)
        if not is_whole:
            bits, rest = code_bits(bits, is_reading, length - done, order)
            return bits, min(done + rest, room - 1), index
        done, index = reach, min(index + widen(reach <= room), len(_RUN_ORDERS) - 1)
    return bits, room, index


@helper
def _code_interruption(
    bits: Bits,
    is_reading: bool,
    parameters: _Parameters,
    state: Array,
    index: int,
    west: int,
    north: int,
    sample: int,
) -> tuple[Bits, int]:
    """A.7.2."""
    maxval, kind = parameters.maxval, widen(west == north and not parameters.is_by_sample)  # RItype
    context, sign = state[_INTERRUPTIONS + kind], choose(west > north, -1, 1)
    total, negatives, uses = context[_A], context[_B], context[_N]
    order = _order(total + kind * (uses >> 1), uses)
    side = choose(order == 0 and 2 * negatives < uses, -1, 1)
    error = side * _reduced(sign * (sample - north), maxval)
    number = fold(error) - kind
    bits, number = _code_number(bits, is_reading, number, order, maxval, _RUN_ORDERS[index] + 1)
    error = side * unfold(number + kind)

    halving = widen(uses == parameters.reset)
    context[_A] = (total + ((number + 1 - kind) >> 1)) >> halving
    context[_B], context[_N] = (negatives + widen(error < 0)) >> halving, (uses >> halving) + 1
    return bits, _in_range(north + sign * error, maxval)


@helper
def _run_length(row: Array, start: int, first: int, stop: int) -> int:
    for x in range(start, len(row) - 1):
        for c in range(first, stop):
            if row[x, c] != row[start - 1, c]:
                return x - start
    return len(row) - 1 - start


@helper
def _code_line(
    bits: Bits,
    is_reading: bool,
    parameters: _Parameters,
    state: Array,
    above: Array,
    row: Array,
    first: int,
    stop: int,
) -> Bits:
    """Codes a row's components from `first` to `stop` together."""
    x, end = 1, len(row) - 1
    while x < end:
        is_flat = True
        for c in range(first, stop):
            corner = above[x - 1, c]
            is_flat &= (corner == row[x - 1, c]) & (corner == above[x, c])
            is_flat &= corner == above[x + 1, c]
        index = state[_RUN_INDICES, first]
        if is_flat:
            length = 0 if is_reading else _run_length(row, x, first, stop)
            bits, length, index = _code_run(bits, is_reading, length, end - x, index)
            for c in range(first, stop):
                for repeat in range(x, x + length):
                    row[repeat, c] = row[x - 1, c]
            x += length
            state[_RUN_INDICES, first] = max(index - widen(x < end), 0)
            if x == end:
                break
        for c in range(first, stop):
            west, north, corner = widen(row[x - 1, c]), widen(above[x, c]), widen(above[x - 1, c])
            if is_flat:
                bits, sample = _code_interruption(
                    bits, is_reading, parameters, state, index, west, north, widen(row[x, c])
                )
            else:
                number = 81 * _region(parameters, widen(above[x + 1, c]) - north)
                number += 9 * _region(parameters, north - corner)
                number += _region(parameters, corner - west)
                context, sign = state[abs(number)], choose(number < 0, -1, 1)
                median = min(max(west + north - corner, min(west, north)), max(west, north))
                bits, sample = _code_regular(
                    bits, is_reading, parameters, context, sign, median, widen(row[x, c])
                )
            row[x, c] = sample
        x += 1
    return bits


@kernel
def _code_rows(
    bits: Bits, is_reading: bool, parameters: _Parameters, state: Array, framed: Array
) -> Bits:
    _, columns, components = framed.shape
    together = components if parameters.is_by_sample else 1
    for y in range(1, len(framed)):
        above, row = framed[y - 1], framed[y]
        for c in range(components):
            row[0, c], above[columns - 1, c] = above[1, c], above[columns - 2, c]
        for c in range(0, components, together):
            bits = _code_line(bits, is_reading, parameters, state, above, row, c, c + together)
    return bits


def _thresholds(maxval: int, stated: tuple[int, ...]) -> Iterator[int]:
    """Those that are not stated have defaults (C.2.4.1.1.1)."""
    lower = 1
    for own, basic, least in zip(stated, (3, 7, 21), (2, 3, 4), strict=True):
        if maxval >= 128:
            usual = (min(maxval, 4095) + 128) // 256 * (basic - least) + least
        else:
            usual = max(least, basic // (256 // (maxval + 1)))
        lower = own or (usual if lower <= usual <= maxval else lower)
        yield lower


class _LsScan(Scan):
    process, stuffed_bits, marker = LS_FRAME, 1, re.compile(rb"\xff[\x80-\xfe]")

    def __init__(self, reader: Reader) -> None:
        super().__init__(reader)
        self._parameters = _Parameters(*map(reader.ranged, _Parameters._fields, _LOWEST, _HIGHEST))

    @staticmethod
    def dialects(headers: Headers) -> Iterator[bytes]:
        mappings, (near, mode, point_transform) = headers.scan[1:-3:2], headers.scan[-3:]
        if near or point_transform or any(mappings) or headers.has_hp_transform:
            raise StreamError("the scan does not hold the samples themselves")
        is_by_sample, full = mode == _BY_SAMPLE and len(mappings) > 1, (1 << headers.precision) - 1
        stated, reset = headers.presets[0] or full, headers.presets[4] or 64
        thresholds = list(_thresholds(stated, headers.presets[1:4]))
        # Some encoders state a MAXVAL, and yet code with the full range.
        for maxval in dict.fromkeys([stated, full]):
            yield varint(is_by_sample, maxval, *thresholds, reset)

    @staticmethod
    def interval_rows(headers: Headers) -> int:
        return headers.restart_interval

    def new_state(self) -> Array:
        state = np.zeros((_RUN_INDICES + 1, 4), np.int64)
        state[:_RUN_INDICES] = max(2, (self._parameters.maxval + 33) // 64), 0, 0, 1
        return state

    def code(self, bits: Bits, is_reading: bool, state: Array, framed: Array) -> Bits:
        if framed.max() > self._parameters.maxval:
            raise damaged("a sample of JPEG-LS is above its MAXVAL")
        return _code_rows(bits, is_reading, self._parameters, state, framed)


class JpegLs(ScanCoder):
    kind = _LsScan
