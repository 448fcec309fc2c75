"""JPEG's lossless process with Huffman codes (formats/streams/lossless-jpeg.md; T.81, annex H)."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import bit_length, widen
from pil_lossless.sources.streams.base import StreamError, damaged
from pil_lossless.sources.streams.jpeg.bits import Bits, peek, put, skip
from pil_lossless.sources.streams.jpeg.markers import CODE_LENGTHS, LOSSLESS_FRAME, Headers
from pil_lossless.sources.streams.jpeg.scans import Scan, ScanCoder
from pil_lossless.wire import Reader, varint

_WORD_BITS = 16
_CATEGORIES = 18  # the last has no code, but a difference of 17 bits can ask for it


class _Parameters(NamedTuple):
    precision: int
    predictor: int
    point_transform: int
    difference_bits: int  # 16 in the standard
    last_extra_bits: int  # after the code of category 16; none in the standard


_LOWEST, _HIGHEST = _Parameters(2, 1, 0, 1, 0), _Parameters(16, 7, 15, 17, 16)


@helper
def _predict(predictor: int, west: int, north: int, north_west: int) -> int:
    """Table H.1."""
    if predictor <= 3:
        return west if predictor == 1 else north if predictor == 2 else north_west
    if predictor == 4:
        return west + north - north_west
    if predictor == 5:
        return west + ((north - north_west) >> 1)
    return north + ((west - north_west) >> 1) if predictor == 6 else (west + north) >> 1


@helper
def _as_signed(value: int, bits: int) -> int:
    """Its low bits, as a number in two's complement."""
    return value << 64 - bits >> 64 - bits


@helper
def _read_difference(bits: Bits, codes: Array, lookup: Array, last_bits: int) -> tuple[Bits, int]:
    bits, ahead = peek(bits, 2 * _WORD_BITS)
    category = widen(lookup[ahead >> _WORD_BITS])
    extra_bits = last_bits if category == _WORD_BITS else category
    length = codes[category, 1] + extra_bits
    extra = ahead >> (2 * _WORD_BITS - length) & ((1 << extra_bits) - 1)
    if extra_bits != category:
        return skip(bits, length), 1 << (_WORD_BITS - 1)
    is_negative = widen(2 * extra < 1 << category)
    return skip(bits, length), extra - is_negative * ((1 << category) - 1)


@kernel
def _code_rows(
    bits: Bits,
    is_reading: bool,
    parameters: _Parameters,
    codes: Array,
    lookup: Array,
    framed: Array,
    is_top: bool,
) -> tuple[Bits, bool]:
    """Also says whether each difference had a code."""
    precision, predictor, shift, difference_bits, last_bits = parameters
    mask = (1 << min(difference_bits, _WORD_BITS)) - 1
    for y in range(1, len(framed)):
        above, row = framed[y - 1], framed[y]
        for x in range(1, len(row) - 1):
            own = 1 if is_top else 2 if x == 1 else predictor
            for c in range(row.shape[1]):
                west, north = widen(row[x - 1, c]) >> shift, widen(above[x, c]) >> shift
                prediction = _predict(own, west, north, widen(above[x - 1, c]) >> shift)
                if is_top and x == 1:
                    prediction = 1 << (precision - shift - 1)
                if is_reading:
                    bits, difference = _read_difference(bits, codes[c], lookup[c], last_bits)
                    row[x, c] = ((prediction + difference) & mask) << shift
                    continue
                difference = _as_signed((widen(row[x, c]) >> shift) - prediction, difference_bits)
                category = bit_length(abs(difference))
                code, length = codes[c, category, 0], codes[c, category, 1]
                if not length:
                    return bits, False
                extra_bits = last_bits if category == _WORD_BITS else category
                extra = (difference - widen(difference < 0)) & ((1 << extra_bits) - 1)
                bits = put(bits, code << extra_bits | extra, length + extra_bits)
        is_top = False
    return bits, True


def _read_codes(reader: Reader) -> list[tuple[int, int]]:
    """Each category's code and its length, from a Huffman table (annex C)."""
    codes, code = dict[int, tuple[int, int]](), 0
    for length, count in enumerate(reader.take(CODE_LENGTHS), 1):
        for symbol in reader.take(count):
            if symbol <= _WORD_BITS and code < 1 << length:
                codes.setdefault(symbol, (code, length))
            code += 1
        code *= 2
    return [codes.get(category, (0, 0)) for category in range(_CATEGORIES)]


class _LosslessScan(Scan):
    process, stuffed_bits, marker = LOSSLESS_FRAME, 8, re.compile(rb"\xff[^\0\xff]")

    def __init__(self, reader: Reader) -> None:
        super().__init__(reader)
        self._parameters = _Parameters(*map(reader.ranged, _Parameters._fields, _LOWEST, _HIGHEST))
        if self._parameters.point_transform >= self._parameters.precision:
            raise damaged("a point transform leaves no bits")
        self._codes = np.array([_read_codes(reader) for _ in range(self.components)], np.int64)

    @staticmethod
    def dialects(headers: Headers) -> Iterator[bytes]:
        # Some encoders name a table that they have not defined, and mean the one that they have.
        any_table = next(iter(headers.tables.values()), b"")
        tables = b"".join(headers.tables.get(pair >> 4, any_table) for pair in headers.scan[1:-3:2])
        precision, predictor, shift = headers.precision, headers.scan[-3], headers.scan[-1] & 15
        faults = [(16, 16), (17, 16)] if precision == 16 else [(max(precision - shift, 0), 0)]
        for differences in [(16, 0), *faults]:
            yield varint(precision, predictor, shift, *differences) + tables

    @staticmethod
    def interval_rows(headers: Headers) -> int:
        if headers.restart_interval % headers.width:
            raise StreamError("a restart interval ends within a row")
        return headers.restart_interval // headers.width

    @cached_property
    def _lookup(self) -> Array:
        """For each component, the category whose code starts each run of 16 bits."""
        lookup = np.zeros((self.components, 1 << CODE_LENGTHS), np.uint8)
        for own, codes in zip(lookup, self._codes.tolist(), strict=True):
            for category, (code, length) in enumerate(codes):
                if length:
                    own.reshape(1 << length, -1)[code] = category
        return lookup

    def new_state(self) -> Array:
        """Whether the next row is the interval's first."""
        return np.ones(1, bool)

    def code(self, bits: Bits, is_reading: bool, state: Array, framed: Array) -> Bits:
        lookup = self._lookup if is_reading else np.empty((0, 0), np.uint8)
        is_top, state[0] = bool(state[0]), False
        bits, is_coded = _code_rows(
            bits, is_reading, self._parameters, self._codes, lookup, framed, is_top
        )
        if not is_coded:
            raise damaged("a difference has no Huffman code")
        return bits


class LosslessJpeg(ScanCoder):
    kind = _LosslessScan
