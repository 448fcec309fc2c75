"""The thorough scan: a blend of predictors, and tokens with adaptive distributions."""

from functools import cache
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.entropy import bit_counters, range_coder
from pil_lossless.entropy.range_coder import Coder, code_bit, is_decoding, is_exhausted
from pil_lossless.entropy.symbols import SYMBOLS, code_symbol, new_distributions
from pil_lossless.jit import helper, kernel, simd
from pil_lossless.jit.bits import widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.field import numbers
from pil_lossless.models.field.canvas import Canvas, filling, finish_row, row_start
from pil_lossless.models.field.numbers import LITERAL
from pil_lossless.models.field.predictors import LANES, Stencil
from pil_lossless.models.field.words import (
    EXPONENT_BIAS,
    HUGE,
    LARGEST_EXPONENT,
    MAGNITUDE,
    MANTISSA_BITS,
    Grain,
    Noise,
    float_of,
    word_of,
)
from pil_lossless.wire import Reader, sized

_ONE = EXPONENT_BIAS << MANTISSA_BITS
_TINY = 1 / HUGE
_FINENESS = 5  # a step is about 2**-5 of the errors nearby
_SIZES, _TRENDS, _DOUBTS, _HABITS = 2 * _FINENESS + 6, 3, 4, 4
_TOKEN_CONTEXTS = _SIZES * _TRENDS * _DOUBTS * _HABITS
_GAP_CONTEXT_BITS = 10
_MOST_BYTES_A_SAMPLE = 6
_PAD = 2  # columns on each side of the rows of `Memory`


class Memory(NamedTuple):
    """What the scan learns. Rows are kept for this one and the two above, in turn."""

    roots: Array  # of the size of each sample's error
    misses: Array  # the size of each predictor's error
    repeats: Array  # for each column: whether its latest number repeated a neighbour
    distributions: Array  # of tokens; then of special values, after each of them
    gap_counters: Array
    specials: int


class BlendedScan:
    def __init__(self, coder: Coder, canvas: Canvas, grain: Grain, specials: int) -> None:
        self._coder, self._canvas, self._grain = coder, canvas, grain
        self._memory = _new_memory(canvas.width, specials)

    @classmethod
    def for_encoding(
        cls, canvas: Canvas, samples: int, grain: Grain, specials: int
    ) -> "BlendedScan":
        return cls(range_coder.new_encoder(_MOST_BYTES_A_SAMPLE * samples), canvas, grain, specials)

    @classmethod
    def parse(cls, reader: Reader, canvas: Canvas, grain: Grain, specials: int) -> "BlendedScan":
        return cls(range_coder.new_decoder(reader.view(reader.varint())), canvas, grain, specials)

    def code_plane(self, noise: Noise, stencil: Stencil, plane: int) -> Noise:
        self._coder, noise = _code_plane(
            self._coder, noise, self._canvas, stencil, self._memory, self._grain, plane
        )
        range_coder.check_not_exhausted(self._coder)
        return noise

    def pack(self) -> bytes:
        return sized(range_coder.finish(self._coder))


def _new_memory(width: int, specials: int) -> Memory:
    columns = width + 2 * _PAD
    counters = np.full(1 << _GAP_CONTEXT_BITS, bit_counters.EVEN_COUNTER, np.int32)
    rows = np.zeros(3 * columns), np.zeros(3 * columns * LANES), np.zeros(columns, np.uint8)
    return Memory(*rows, _first_distributions().copy(), counters, specials)


@cache
def _first_distributions() -> Array:
    """For each size of error, chances that fall with the cube of the distance beyond it."""
    sizes = (2 + np.arange(_SIZES)[:, None] % 2 << np.arange(_SIZES)[:, None] // 2) + 2
    weights = np.full((_SIZES + 1, SYMBOLS), 1 << 8)
    share = (sizes << 10) // (sizes + 2 * numbers.TOKEN_STARTS)
    weights[:-1, :LITERAL] += (share**3 << numbers.EXTRA_BITS) // sizes >> 12
    repeats = [_TOKEN_CONTEXTS // _SIZES] * _SIZES + [SYMBOLS]
    return new_distributions(weights).repeat(repeats, axis=0)


@helper
def _rough_root(size: float) -> float:
    return float_of(word_of(size) + _ONE >> 1 & MAGNITUDE)


@helper
def _half_octaves(size: float) -> int:
    return word_of(size) - _ONE >> MANTISSA_BITS - 1


@helper
def _code_gap(
    coder: Coder, canvas: Canvas, stencil: Stencil, memory: Memory, at: int
) -> tuple[Coder, int]:
    gaps, north, before = canvas.gaps, at - canvas.stride, at - stencil.gaps_back
    context = 0
    for there in (at - 1, at - 2, north - 1, north, north + 1, north + 2, north - canvas.stride):
        context = 2 * context + (gaps[there] != 0)
    if stencil.gaps_back:
        for there in (before, before + 1, before - 1):
            context = 2 * context + (gaps[there] != 0)
    counter = widen(memory.gap_counters[context])
    coder, gap = code_bit(coder, widen(gaps[at] != 0), bit_counters.chance_of(counter))
    memory.gap_counters[context] = bit_counters.learn(counter, gap, bit_counters.MOST_USES)
    if gap and memory.specials > 1:
        context = _TOKEN_CONTEXTS + widen(gaps[at - 1] if gaps[at - 1] else gaps[north])
        coder, gap = code_symbol(coder, widen(gaps[at]), memory.distributions, context, 8)
        gap = min(max(gap, 1), memory.specials)
    return coder, gap


@helper
def _predictions(canvas: Canvas, stencil: Stencil, at: int) -> Vector:
    """W comes last, so that the rest need not wait for it."""
    sums = simd.splat(0, np.float64, LANES)
    for tap in range(len(stencil.offsets) - 1, -1, -1):
        value = canvas.values[at + stencil.offsets[tap]]
        sums += simd.load(stencil.weights, tap * LANES, LANES) * value
    return sums


@helper
def _misses(memory: Memory, column: int) -> Vector:
    return simd.load(memory.misses, column * LANES, LANES)


@helper
def _blend(
    memory: Memory, predictions: Vector, here: int, north: int, further: int
) -> tuple[float, float]:
    """The mean by how well each predictor did nearby, and how far they stray from it."""
    misses = _misses(memory, north - 1) + _misses(memory, north + 1) + _TINY
    misses += _misses(memory, further) + _misses(memory, here - 2)
    misses += (_misses(memory, north) + _misses(memory, here - 1)) * 2
    trust = simd.least(misses) / misses
    trust *= trust
    trust *= trust
    trust /= simd.total(trust)
    mean = simd.total(predictions * trust)
    return mean, simd.total(simd.absolute(predictions - mean) * trust)


@helper
def _usual_root(roots: Array, here: int, north: int, further: int, y: int) -> tuple[float, int]:
    """The mean root of the errors nearby, and from 0 to 2 how far the nearest exceed the rest."""
    far = roots[north - 1] + roots[north + 1] + roots[further] + roots[here - 2]
    far += (roots[north - 2] + roots[north + 2]) * 0.5
    near = roots[north] + roots[here - 1]
    if y == 0:
        far, near = 5 * roots[here - 2], 2 * roots[here - 1]
    trend = widen(near > far * (5 / 16)) + widen(near > far * (1 / 2))
    return far * (3 / 32) + near * (17 / 64), trend


@helper
def _step_and_context(root: float, trend: int, doubt: float, spacing: int) -> tuple[int, int]:
    size = _half_octaves(root * root)
    step = min(max((size >> 1) - _FINENESS, spacing, -LARGEST_EXPONENT), LARGEST_EXPONENT)
    size_in_steps = min(max(size - 2 * step + 4, 0), _SIZES - 1)
    doubt_level = min(max(_half_octaves(abs(doubt)) - size + 6 >> 1, 0), _DOUBTS - 1)
    return step, (size_in_steps * _TRENDS + trend) * _DOUBTS + doubt_level


@kernel
def _code_plane(
    coder: Coder,
    noise: Noise,
    canvas: Canvas,
    stencil: Stencil,
    memory: Memory,
    grain: Grain,
    plane: int,
) -> tuple[Coder, Noise]:
    values, roots, columns = canvas.values, memory.roots, len(memory.repeats)
    memory.roots[:], memory.misses[:], memory.repeats[:] = 0, 0, 0
    for y in range(canvas.height):
        start = row_start(canvas, plane, y)
        row, above, two_above = y % 3 * columns, (y + 2) % 3 * columns, (y + 1) % 3 * columns
        for column in range(_PAD, _PAD + canvas.width):
            at, here, north = start + column - _PAD, row + column, above + column
            if memory.specials:
                coder, gap = _code_gap(coder, canvas, stencil, memory, at)
                if is_decoding(coder):
                    canvas.gaps[at] = gap
                    if gap:
                        values[at] = filling(canvas, at)
                if gap:
                    roots[here] = max(roots[here - 1], roots[north])
                    simd.store(memory.misses, here * LANES, _misses(memory, here - 1))
                    continue

            predictions = _predictions(canvas, stencil, at)
            prediction, doubt = _blend(memory, predictions, here, north, two_above + column)
            if not abs(prediction) < HUGE:
                prediction, doubt = 0.0, 0.0

            root, trend = _usual_root(roots, here, north, two_above + column, y)
            step, context = _step_and_context(
                root, trend, doubt, numbers.spacing_at(prediction, grain)
            )
            habit = 2 * widen(memory.repeats[column - 1]) + widen(memory.repeats[column])

            guesses = prediction, values[at - 1], values[at - canvas.stride]
            coder, noise, value, token = numbers.code_value(
                coder,
                noise,
                values[at],
                guesses,
                step,
                grain,
                memory.distributions,
                context * _HABITS + habit,
            )
            if is_decoding(coder):
                values[at] = value
            memory.repeats[column] = token > LITERAL
            roots[here] = root if token > LITERAL else _rough_root(abs(value - prediction))
            simd.store(memory.misses, here * LANES, simd.absolute(predictions - value))
        for pad in range(_PAD):
            roots[row + columns - 1 - pad] = roots[row + columns - 1 - _PAD]
            roots[two_above + pad] = roots[row + _PAD]
        if is_decoding(coder):
            finish_row(canvas, start, y)
            if is_exhausted(coder):
                break
    return coder, noise
