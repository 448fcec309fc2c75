"""LOCO-I's contexts, regular mode and run mode, for both directions. Sections are those of T.87."""

from typing import Any, NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.loco.golomb import BitCoder, code_bits, code_golomb
from pil_lossless.codecs.loco.parameters import Parameters
from pil_lossless.entropy.direction import is_decoding
from pil_lossless.entropy.zigzag import fold, unfold
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import bit_length, choose, widen
from pil_lossless.predict.med_dwa import med
from pil_lossless.predict.neighbours import Neighbours

_REGULAR_CONTEXTS = 365
# The standard's A, B, C and N. The Golomb order follows from them: working it out after each use
# takes it off the decoder's path from one pixel to the next.
_REGULAR = np.dtype([(name, np.int32) for name in ("sizes", "bias", "correction", "uses", "order")])
_INTERRUPTION = np.dtype([(name, np.int64) for name in ("sizes", "negatives", "uses")])  # A, Nn, N
_MIN_CORRECTION, _MAX_CORRECTION = -128, 127
_RUN_ORDERS = np.array([*sorted(4 * [0, 1, 2, 3]), 4, 4, 5, 5, 6, 6, 7, 7, *range(8, 16)])  # J


class Model(NamedTuple):
    depth: int
    reset: int
    regions: Array  # -4 to 4 for each gradient, at `2**depth + gradient`
    regular: Array
    interruptions: Array


def new_model(parameters: Parameters) -> Model:
    levels = 1 << parameters.depth
    regions = np.zeros(2 * levels, np.int8)
    for threshold in (1, parameters.threshold1, parameters.threshold2, parameters.threshold3):
        regions[levels + threshold :] += 1
        regions[: levels - threshold + 1] -= 1
    regular, interruptions = np.zeros(_REGULAR_CONTEXTS, _REGULAR), np.zeros(2, _INTERRUPTION)
    regular["order"] = parameters.depth - 6
    regular["sizes"] = interruptions["sizes"] = levels >> 6
    regular["uses"] = interruptions["uses"] = 1
    return Model(parameters.depth, parameters.reset, regions, regular, interruptions)


@helper
def _order(sizes: int, uses: int) -> int:
    """The least k for which `uses << k` reaches `sizes` (A.5.1)."""
    order = max(bit_length(sizes) - bit_length(uses), 0)
    return order + widen(uses << order < sizes)


@helper
def _sign(value: int) -> int:
    """-1 or 1, without a branch."""
    return value >> 63 | 1


@helper
def _wrap(error: int, depth: int) -> int:
    """The error modulo `2**depth`, as near to zero as can be (A.4.5)."""
    return error << (64 - depth) >> (64 - depth)


@helper
def _learn(context: Any, error: int, reset: int) -> None:
    """Updates a regular context (A.6), without branches on the bias, which are unpredictable."""
    sizes, bias, uses = context.sizes + abs(error), context.bias + error, widen(context.uses)
    if uses == reset:
        sizes, bias, uses = sizes >> 1, bias >> 1, uses >> 1
    uses += 1
    step = widen(bias > 0) - widen(bias <= -uses)
    context.bias = min(max(bias - step * uses, 1 - uses), 0)
    context.correction = min(max(context.correction + step, _MIN_CORRECTION), _MAX_CORRECTION)
    context.sizes, context.uses, context.order = sizes, uses, _order(sizes, uses)


@helper
def _code_regular(
    model: Model, coder: BitCoder, signed_context: int, near: Neighbours, actual: int
) -> tuple[BitCoder, int]:
    """Codes a pixel in regular mode (A.4 and A.5)."""
    context, largest = model.regular[abs(signed_context)], (1 << model.depth) - 1
    sign, order = _sign(signed_context), widen(context.order)
    prediction = min(max(med(near) + sign * context.correction, 0), largest)
    negatives_first = widen(order == 0) & widen(2 * context.bias <= -context.uses)

    error = _wrap(sign * (actual - prediction), model.depth)
    number = fold(error) ^ negatives_first
    coder, number = code_golomb(coder, number, order, 4 * model.depth, model.depth)
    if is_decoding(coder):
        error = unfold(number ^ negatives_first)
        actual = (prediction + sign * error) & largest
    _learn(context, error, model.reset)
    return coder, actual


@helper
def _code_run(coder: BitCoder, row: Array, start: int, run_index: int) -> tuple[BitCoder, int, int]:
    """Codes how far the pixel before `start` repeats (A.7.1). Returns the end and the index."""
    value, row_end, end = row[start - 1], len(row) - 1, start
    while not is_decoding(coder) and end < row_end and row[end] == value:
        end += 1
    x = start
    while x < row_end:
        order = _RUN_ORDERS[run_index]
        segment_end = x + (1 << order)
        coder, is_whole = code_bits(coder, widen(end >= min(segment_end, row_end)), 1)
        if not is_whole:
            coder, rest = code_bits(coder, end - x, order)
            x = min(x + rest, row_end - 1)  # only damage puts the interruption outside the row
            break
        if segment_end <= row_end:
            run_index = min(run_index + 1, len(_RUN_ORDERS) - 1)
        x = min(segment_end, row_end)
    if is_decoding(coder):
        for repeat in range(start, x):
            row[repeat] = value
    return coder, x, run_index


@helper
def _code_interruption(
    model: Model, coder: BitCoder, west: int, north: int, actual: int, run_index: int
) -> tuple[BitCoder, int]:
    """Codes the pixel that ends a run (A.7.2)."""
    is_flat = widen(west == north)  # RItype: the error cannot be zero
    context = model.interruptions[is_flat]
    order = _order(context.sizes + is_flat * (context.uses >> 1), context.uses)
    sign = choose(west > north, -1, 1)
    side = choose(order == 0 and 2 * context.negatives < context.uses, -1, 1)

    number = fold(side * _wrap(sign * (actual - north), model.depth)) - is_flat
    limit = 4 * model.depth - _RUN_ORDERS[run_index] - 1
    coder, number = code_golomb(coder, number, order, limit, model.depth)
    error = side * unfold(number + is_flat)

    halving = widen(context.uses == model.reset)
    context.sizes = (context.sizes + ((number + 1 - is_flat) >> 1)) >> halving
    context.negatives = (context.negatives + widen(error < 0)) >> halving
    context.uses = (context.uses >> halving) + 1
    return coder, (north + sign * error) & ((1 << model.depth) - 1)


@kernel
def code_scan(model: Model, coder: BitCoder, framed: Array, bit_limit: int) -> BitCoder:
    """Codes a plane that has a row of zeros above it and a spare column on each side.

    It stops early once it is past `bit_limit`.
    """
    regions, zero = model.regions, 1 << model.depth
    row_end, run_index = framed.shape[1] - 1, 0
    for y in range(1, len(framed)):
        above, row = framed[y - 1], framed[y]
        row[0], above[row_end] = above[1], above[row_end - 1]
        x, west = 1, widen(row[0])
        while x < row_end:
            north_west, north, north_east = widen(above[x - 1]), widen(above[x]), above[x + 1]
            context = 81 * regions[zero + north_east - north]
            context += 9 * regions[zero + north - north_west] + regions[zero + north_west - west]
            if context:
                near = Neighbours(west, 0, north, 0, north_west, 0, 0, 0)
                coder, west = _code_regular(model, coder, context, near, widen(row[x]))
            else:
                coder, x, run_index = _code_run(coder, row, x, run_index)
                if x == row_end:
                    break
                coder, west = _code_interruption(model, coder, west, above[x], row[x], run_index)
                run_index = max(run_index - 1, 0)
            if is_decoding(coder):
                row[x] = west
            x += 1
        if coder.position > bit_limit:
            break
    return coder
