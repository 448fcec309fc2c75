"""The blended scan: a blend of predictors, and tokens with adaptive distributions."""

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
from pil_lossless.models.field import buckets
from pil_lossless.models.field.buckets import LITERAL
from pil_lossless.models.field.canvas import Canvas, finish_row, gap_value, row_start
from pil_lossless.models.field.predictors import LANES, Stencil
from pil_lossless.models.field.words import (
    EXPONENT_BIAS,
    HUGE,
    LARGEST_EXPONENT,
    MAGNITUDE,
    MANTISSA_BITS,
    RawBits,
    Resolution,
    float_of,
    word_of,
)
from pil_lossless.wire import Reader, sized

_ONE = EXPONENT_BIAS << MANTISSA_BITS
_TINY = 1 / HUGE
_FINENESS = 5  # a step is about 2**-5 of the errors nearby
_SIZES, _TRENDS, _SPREADS, _REPEAT_FLAGS = 2 * _FINENESS + 6, 3, 4, 4
_TOKEN_CONTEXTS = _SIZES * _TRENDS * _SPREADS * _REPEAT_FLAGS
_GAP_CONTEXT_BITS = 10
_MOST_BYTES_A_SAMPLE = 6
_PAD = 2  # columns on each side of the rows of `State`


class State(NamedTuple):
    """What the scan learns. Rows are kept for this one and the two above, in turn."""

    roots: Array  # the square root of the size of each sample's error
    errors: Array  # the size of each predictor's error
    repeats: Array  # for each column: whether its latest number repeated a neighbour
    distributions: Array  # of tokens; then of special values, after each of them
    gap_counters: Array
    specials: int


class BlendedScan:
    def __init__(self, coder: Coder, canvas: Canvas, resolution: Resolution, specials: int) -> None:
        self._coder, self._canvas, self._resolution = coder, canvas, resolution
        self._state = _new_state(canvas.width, specials)

    @classmethod
    def for_encoding(
        cls, canvas: Canvas, samples: int, resolution: Resolution, specials: int
    ) -> "BlendedScan":
        return cls(
            range_coder.new_encoder(_MOST_BYTES_A_SAMPLE * samples), canvas, resolution, specials
        )

    @classmethod
    def parse(
        cls, reader: Reader, canvas: Canvas, resolution: Resolution, specials: int
    ) -> "BlendedScan":
        return cls(
            range_coder.new_decoder(reader.view(reader.varint())), canvas, resolution, specials
        )

    def code_plane(self, raw: RawBits, stencil: Stencil, plane: int) -> RawBits:
        self._coder, raw = _code_plane(
            self._coder, raw, self._canvas, stencil, self._state, self._resolution, plane
        )
        range_coder.check_not_exhausted(self._coder)
        return raw

    def pack(self) -> bytes:
        return sized(range_coder.finish(self._coder))


def _new_state(width: int, specials: int) -> State:
    columns = width + 2 * _PAD
    counters = np.full(1 << _GAP_CONTEXT_BITS, bit_counters.EVEN_COUNTER, np.int32)
    rows = np.zeros(3 * columns), np.zeros(3 * columns * LANES), np.zeros(columns, np.uint8)
    return State(*rows, _first_distributions().copy(), counters, specials)


@cache
def _first_distributions() -> Array:
    """For each size of error, chances that fall with the cube of the distance beyond it."""
    sizes = ((2 + np.arange(_SIZES)[:, None] % 2) << (np.arange(_SIZES)[:, None] // 2)) + 2
    weights = np.full((_SIZES + 1, SYMBOLS), 1 << 8)
    share = (sizes << 10) // (sizes + 2 * buckets.TOKEN_STARTS)
    weights[:-1, :LITERAL] += ((share**3 << buckets.EXTRA_BITS) // sizes) >> 12
    repeats = [_TOKEN_CONTEXTS // _SIZES] * _SIZES + [SYMBOLS]
    return new_distributions(weights).repeat(repeats, axis=0)


@helper
def _rough_root(size: float) -> float:
    """Roughly the square root: halving a float's bits halves its exponent."""
    return float_of(((word_of(size) + _ONE) >> 1) & MAGNITUDE)


@helper
def _half_octaves(size: float) -> int:
    """Roughly `2 * log2(size)`: the exponent and the mantissa's first bit."""
    return (word_of(size) - _ONE) >> (MANTISSA_BITS - 1)


@helper
def _code_gap(
    coder: Coder, canvas: Canvas, stencil: Stencil, state: State, at: int
) -> tuple[Coder, int]:
    gaps, north, before = canvas.gaps, at - canvas.stride, at - stencil.gaps_back
    context = 0
    for there in (at - 1, at - 2, north - 1, north, north + 1, north + 2, north - canvas.stride):
        context = 2 * context + (gaps[there] != 0)
    if stencil.gaps_back:
        for there in (before, before + 1, before - 1):
            context = 2 * context + (gaps[there] != 0)
    counter = widen(state.gap_counters[context])
    coder, gap = code_bit(coder, widen(gaps[at] != 0), bit_counters.chance_of(counter))
    state.gap_counters[context] = bit_counters.learn(counter, gap, bit_counters.MOST_USES)
    if gap and state.specials > 1:
        context = _TOKEN_CONTEXTS + widen(gaps[at - 1] if gaps[at - 1] else gaps[north])
        coder, gap = code_symbol(coder, widen(gaps[at]), state.distributions, context, 8)
        gap = min(max(gap, 1), state.specials)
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
def _errors(state: State, column: int) -> Vector:
    return simd.load(state.errors, column * LANES, LANES)


@helper
def _blend(
    state: State, predictions: Vector, here: int, north: int, further: int
) -> tuple[float, float]:
    """The mean by how well each predictor did nearby, and how far they stray from it."""
    errors = _errors(state, north - 1) + _errors(state, north + 1) + _TINY
    errors += _errors(state, further) + _errors(state, here - 2)
    errors += (_errors(state, north) + _errors(state, here - 1)) * 2
    weights = simd.least(errors) / errors
    weights *= weights
    weights *= weights
    weights /= simd.total(weights)
    mean = simd.total(predictions * weights)
    return mean, simd.total(simd.absolute(predictions - mean) * weights)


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
def _step_and_context(root: float, trend: int, spread: float, spacing: int) -> tuple[int, int]:
    size = _half_octaves(root * root)
    step = min(max((size >> 1) - _FINENESS, spacing, -LARGEST_EXPONENT), LARGEST_EXPONENT)
    size_in_steps = min(max(size - 2 * step + 4, 0), _SIZES - 1)
    spread_level = min(max((_half_octaves(abs(spread)) - size + 6) >> 1, 0), _SPREADS - 1)
    return step, (size_in_steps * _TRENDS + trend) * _SPREADS + spread_level


@kernel
def _code_plane(
    coder: Coder,
    raw: RawBits,
    canvas: Canvas,
    stencil: Stencil,
    state: State,
    resolution: Resolution,
    plane: int,
) -> tuple[Coder, RawBits]:
    values, roots, columns = canvas.values, state.roots, len(state.repeats)
    state.roots[:], state.errors[:], state.repeats[:] = 0, 0, 0
    for y in range(canvas.height):
        start = row_start(canvas, plane, y)
        row, above, two_above = y % 3 * columns, (y + 2) % 3 * columns, (y + 1) % 3 * columns
        for column in range(_PAD, _PAD + canvas.width):
            at, here, north = start + column - _PAD, row + column, above + column
            if state.specials:
                coder, gap = _code_gap(coder, canvas, stencil, state, at)
                if is_decoding(coder):
                    canvas.gaps[at] = gap
                    if gap:
                        values[at] = gap_value(canvas, at)
                if gap:
                    roots[here] = max(roots[here - 1], roots[north])
                    simd.store(state.errors, here * LANES, _errors(state, here - 1))
                    continue

            predictions = _predictions(canvas, stencil, at)
            prediction, spread = _blend(state, predictions, here, north, two_above + column)
            if not abs(prediction) < HUGE:
                prediction, spread = 0.0, 0.0

            root, trend = _usual_root(roots, here, north, two_above + column, y)
            step, context = _step_and_context(
                root, trend, spread, buckets.spacing_at(prediction, resolution)
            )
            repeat_flags = 2 * widen(state.repeats[column - 1]) + widen(state.repeats[column])

            guesses = prediction, values[at - 1], values[at - canvas.stride]
            coder, raw, value, token = buckets.code_value(
                coder,
                raw,
                values[at],
                guesses,
                step,
                resolution,
                state.distributions,
                context * _REPEAT_FLAGS + repeat_flags,
            )
            if is_decoding(coder):
                values[at] = value
            state.repeats[column] = token > LITERAL
            roots[here] = root if token > LITERAL else _rough_root(abs(value - prediction))
            simd.store(state.errors, here * LANES, simd.absolute(predictions - value))
        for pad in range(_PAD):
            roots[row + columns - 1 - pad] = roots[row + columns - 1 - _PAD]
            roots[two_above + pad] = roots[row + _PAD]
        if is_decoding(coder):
            finish_row(canvas, start, y)
            if is_exhausted(coder):
                break
    return coder, raw
