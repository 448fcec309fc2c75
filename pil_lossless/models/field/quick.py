"""The quick scan: one predictor, and for each sample a byte that Zstandard codes afterwards.

The byte gives the length of the error in bits. Lengths do not depend on values, so only one
multiplication of the decoder depends on the sample before.
"""

from typing import NamedTuple

import numpy as np
import zstandard

from pil_lossless.aliases import Array
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.zigzag import fold
from pil_lossless.jit import helper, kernel, simd
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.models.field.canvas import Canvas, finish_row, gap_value, row_start
from pil_lossless.models.field.predictors import Stencil
from pil_lossless.models.field.survey import MOST_SPECIALS
from pil_lossless.models.field.words import (
    HUGE,
    MAGNITUDE,
    MANTISSA_BITS,
    RawBits,
    Resolution,
    code_raw,
    float_of,
    word_of,
)
from pil_lossless.wire import Reader, sized, varint

# A token is 0 for an exact prediction, the number of a special value, one of two repeats, or
# _USUAL_LENGTH plus how many bits longer the error is than those nearby.
_SAME_AS_WEST, _SAME_AS_NORTH, _USUAL_LENGTH = MOST_SPECIALS + 1, MOST_SPECIALS + 2, 128
_SHORTEST_REPEAT = 5  # with a shorter error, an equal neighbour is likely to be mere chance
_FARTHEST_POINT = 900
_ROW_TAPS = 3  # at most, to the west
_BLOCK = 32  # columns whose sums are kept in registers
_ZSTANDARD = zstandard.ZstdCompressionParameters(
    strategy=zstandard.STRATEGY_FAST, window_log=17, hash_log=8, min_match=7
)


class FloatIndex(NamedTuple):
    """Numbers the floats that can occur in order, by the bits of `value + bias`."""

    bias: float
    unbias: float  # undoes it
    unused: int  # low bits


class Rows(NamedTuple):
    tokens: Array  # of all planes
    sums: Array  # for each column, the part of the prediction that comes from other rows
    levels: Array  # for each column and one more: the recent length of errors, in 16ths


class QuickScan:
    def __init__(
        self, canvas: Canvas, tokens: Array, resolution: Resolution, is_fixed_point: bool
    ) -> None:
        self._canvas, self._is_fixed_point, self._done = canvas, is_fixed_point, 0
        sums = np.empty(canvas.width + _BLOCK)
        self._rows = Rows(tokens, sums, np.zeros(canvas.width + 1, np.int16))
        # Adding -0.0 changes no float. Adding `bias` gives all of them the same exponent.
        self._index = FloatIndex(-0.0, -0.0, MANTISSA_BITS - resolution.precision)
        if is_fixed_point:
            bias = 1.5 * 2.0**MANTISSA_BITS * 2.0**resolution.finest
            self._index = FloatIndex(bias, -bias, 0)

    @classmethod
    def for_encoding(
        cls, canvas: Canvas, values: Array, samples: int, resolution: Resolution
    ) -> "QuickScan":
        tokens = np.empty(samples, np.uint8)
        return cls(canvas, tokens, resolution, _is_fixed_point(values, resolution))

    @classmethod
    def parse(
        cls, reader: Reader, canvas: Canvas, samples: int, resolution: Resolution
    ) -> "QuickScan":
        is_fixed_point = bool(reader.ranged("whether it is fixed-point", 0, 1))
        if is_fixed_point and abs(resolution.finest) > _FARTHEST_POINT:
            raise reader.error("its fixed point is out of range")
        tokens = np.empty(samples + 1, np.uint8)  # one more, to notice a frame that holds too many
        decompressor = zstandard.ZstdDecompressor(max_window_size=1 << 23)
        try:
            count = decompressor.stream_reader(reader.view(reader.varint())).readinto(tokens.data)
        except zstandard.ZstdError as error:
            raise reader.error(str(error)) from error
        if count != samples:
            raise reader.error("it has the wrong number of tokens")
        return cls(canvas, tokens, resolution, is_fixed_point)

    def code_plane(self, raw: RawBits, stencil: Stencil, plane: int) -> RawBits:
        first, self._done = self._done, self._done + self._canvas.height * self._canvas.width
        return _code_plane(raw, self._canvas, stencil, self._rows, self._index, plane, first)

    def pack(self) -> bytes:
        frame = zstandard.ZstdCompressor(compression_params=_ZSTANDARD).compress(
            self._rows.tokens.data
        )
        return varint(self._is_fixed_point) + sized(frame)


def _is_fixed_point(values: Array, resolution: Resolution) -> bool:
    """Whether the floats that can occur are evenly spaced, or nearly so."""
    reach = min(resolution.finest + resolution.precision + 2, resolution.finest + MANTISSA_BITS - 1)
    if abs(resolution.finest) > _FARTHEST_POINT:
        return False
    some = values[:: (len(values) // 256) | 1]
    fits = all(max(-part.min(), part.max()) < 2.0**reach for part in (some, values))
    return fits and int(values.view(np.int64).min()) != ~MAGNITUDE  # -0.0 would come back as 0.0


@helper
def _sortable(word: int) -> int:
    """Sign and magnitude to two's complement, or back."""
    return choose(word < 0, word ^ MAGNITUDE, word)


@helper
def _unfold_64_bits(folded: int) -> int:
    """The reverse of the zigzag `fold`, for a number whose top bit is no sign."""
    return ((folded >> 1) & MAGNITUDE) ^ -(folded & 1)


@helper
def _ordinal_of(word: int, index: FloatIndex) -> int:
    """For the bits of `value + bias`, the number of the nearest float that can occur.

    It is left above the unused bits, since each shift would add to the decoder's wait for W.
    """
    return _sortable(word + ((1 << index.unused) >> 1)) & (-1 << index.unused)


@helper
def _value_at(ordinal: int, index: FloatIndex) -> float:
    return float_of(_sortable(ordinal) & (-1 << index.unused)) + index.unbias


@helper
def _sum_other_rows(canvas: Canvas, stencil: Stencil, sums: Array, start: int) -> None:
    """A last block may read past the row, but the margin below keeps it on the canvas."""
    for x in range(0, canvas.width, _BLOCK):
        block = simd.splat(0, np.float64, _BLOCK)
        for tap in range(len(stencil.offsets)):
            offset, weight = stencil.offsets[tap], stencil.weights[tap]
            if offset < -_ROW_TAPS:
                block += simd.load(canvas.values, start + offset + x, _BLOCK) * weight
        simd.store(sums, x, block)


@helper
def _weight_at(stencil: Stencil, offset: int) -> float:
    weight = 0.0
    for tap in range(len(stencil.offsets)):
        weight = stencil.weights[tap] if stencil.offsets[tap] == offset else weight
    return weight


@helper
def _code_error(raw: RawBits, folded: int, length: int) -> tuple[RawBits, int]:
    """The bits below its leading one, for a length of 1 to 64."""
    high = 1
    if length > 57:
        raw, high = code_raw(raw, folded >> 56, length - 57)
        high, length = high | 1 << (length - 57), 57
    raw, low = code_raw(raw, folded, length - 1)
    return raw, high << (length - 1) | low


@kernel
def _code_plane(
    raw: RawBits,
    canvas: Canvas,
    stencil: Stencil,
    rows: Rows,
    index: FloatIndex,
    plane: int,
    first: int,
) -> RawBits:
    values, levels = canvas.values, rows.levels
    zero = word_of(0.0 + index.bias)  # replaces a prediction that is huge, or no number
    weights = _weight_at(stencil, -1), _weight_at(stencil, -2), _weight_at(stencil, -3)
    for y in range(canvas.height):
        start, first_token = row_start(canvas, plane, y), first + y * canvas.width
        _sum_other_rows(canvas, stencil, rows.sums, start)
        west = second = third = values[start - 1]
        level = widen(levels[0])
        for x in range(canvas.width):
            at = start + x
            token = widen(rows.tokens[first_token + x] if is_decoding(raw) else canvas.gaps[at])
            value, north = values[at], values[at - canvas.stride]
            if 0 < token <= MOST_SPECIALS:
                if is_decoding(raw):
                    canvas.gaps[at], value = token, gap_value(canvas, at)
            else:
                prediction = rows.sums[x] + third * weights[2] + second * weights[1]
                prediction += west * weights[0]
                word = choose(abs(prediction) < HUGE, word_of(prediction + index.bias), zero)
                ordinal = _ordinal_of(word, index)
                folded = 0
                around = (2 * level + levels[x] + levels[x + 1]) >> 2
                usual = (around + 8) >> 4
                if not is_decoding(raw):
                    actual = _ordinal_of(word_of(value + index.bias), index)
                    folded = fold((actual >> index.unused) - (ordinal >> index.unused))
                    token = choose(folded == 0, 0, bit_length(folded) - usual + _USUAL_LENGTH)
                    if folded >> (_SHORTEST_REPEAT - 1):
                        token = choose(word_of(value) == word_of(north), _SAME_AS_NORTH, token)
                        token = choose(word_of(value) == word_of(west), _SAME_AS_WEST, token)
                if token > _SAME_AS_NORTH:
                    length = min(max(token - _USUAL_LENGTH + usual, 1), 64)
                    raw, folded = _code_error(raw, folded, length)
                    level = (3 * around + 16 * length + 4) >> 2
                if is_decoding(raw):
                    value = _value_at(ordinal + (_unfold_64_bits(folded) << index.unused), index)
                    if token in (_SAME_AS_WEST, _SAME_AS_NORTH):
                        value = west if token == _SAME_AS_WEST else north
            if is_decoding(raw):
                values[at] = value
            else:
                rows.tokens[first_token + x] = token
            levels[x], west, second, third = level, value, west, second
        levels[canvas.width] = level
        if is_decoding(raw):
            finish_row(canvas, start, y)
    return raw
