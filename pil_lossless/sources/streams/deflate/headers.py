"""Predicts a dynamic block's header from its tokens, and codes where the real one differs."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import widen
from pil_lossless.sources.streams.deflate.blocks import (
    DISTANCE_COUNT,
    DISTANCE_SYMBOLS,
    END_OF_BLOCK,
    FEW_ZEROS,
    FIRST_LENGTH_SYMBOL,
    LENGTHS,
    LISTED,
    LITERAL_COUNT,
    LITERAL_SYMBOLS,
    LONGEST_CODE,
    LONGEST_PRECODE,
    MANY_ZEROS,
    PRECODE,
    PRECODE_COUNT,
    PRECODE_ORDER,
    PRECODE_SYMBOLS,
    REPEAT,
    SYMBOLS,
    bytes_of,
    distance_of,
    distance_symbol,
    length_of,
    length_symbol,
    listed_place,
)
from pil_lossless.sources.streams.deflate.model import (
    CODE_LENGTH_DIFFERS,
    CODE_LENGTH_FALLS,
    HEADER_NUMBERS,
    RUN_DIFFERS,
    Coder,
    code_flag,
    code_number,
)

_HEIGHT_BITS = 8
_LONGEST_REPEAT, _LONGEST_ZEROS = 6, 138
# The contexts of HEADER_NUMBERS. The first two have three each, for the three codes.
_CHANGE, _NEW_LENGTH, _SURPLUS, _RUN_SYMBOL, _RUN_LENGTH = 0, 3, 6, 9, 10


class Trees(NamedTuple):
    """Room for building Huffman codes. Nodes are the symbols, and then those that join two."""

    counts: Array  # by symbol
    weights: Array  # a node's count above its height, which breaks ties
    parents: Array
    depths: Array
    heap: Array


def new_trees() -> Trees:
    return Trees(*np.zeros((len(Trees._fields), 2 * SYMBOLS), np.int64))


@helper
def _sift_down(trees: Trees, size: int, place: int) -> None:
    heap, weights, node = trees.heap, trees.weights, trees.heap[place]
    while 2 * place <= size:
        child = 2 * place
        child += child < size and weights[heap[child + 1]] <= weights[heap[child]]
        if weights[node] <= weights[heap[child]]:
            break
        heap[place], place = heap[child], child
    heap[place] = node


@subroutine
def _find_depths(trees: Trees, first: int, symbols: int) -> None:
    """Huffman's code for `counts[first:]`. Ties fall as in zlib, whose headers so cost little."""
    heap, weights, size, node = trees.heap, trees.weights, 0, symbols
    for symbol in range(symbols):
        weights[symbol], trees.parents[symbol] = trees.counts[first + symbol] << _HEIGHT_BITS, 0
        if weights[symbol]:
            size += 1
            heap[size] = symbol
    while size < 2:  # a code has at least two symbols
        spare = heap[size] + 1 if size and heap[size] < 2 else 0
        size += 1
        heap[size], weights[spare] = spare, 1 << _HEIGHT_BITS
    for place in range(size // 2, 0, -1):
        _sift_down(trees, size, place)
    while size > 1:
        least, heap[1], size = heap[1], heap[size], size - 1
        _sift_down(trees, size, 1)
        low = (1 << _HEIGHT_BITS) - 1
        height = max(weights[least] & low, weights[heap[1]] & low) + 1
        weights[node] = (weights[least] & ~low) + (weights[heap[1]] & ~low) + height
        trees.parents[least] = trees.parents[heap[1]] = node
        trees.parents[node], heap[1], node = 0, node, node + 1
        _sift_down(trees, size, 1)
    for child in range(node - 1, -1, -1):
        parent = trees.parents[child]
        trees.depths[child] = trees.depths[parent] + 1 if parent else 0


@subroutine
def _code_lengths(
    coder: Coder, model: Array, trees: Trees, first: int, lengths: Array, longest: int, code: int
) -> Coder:
    """Those of one of the three codes, whose symbols were counted from `trees.counts[first]` on."""
    _find_depths(trees, first, len(lengths))
    differs = before = 0
    for symbol in range(len(lengths)):
        length, predicted = widen(lengths[symbol]), min(trees.depths[symbol], longest)
        # Some encoders even the lengths out, so that their header has more runs.
        side = 3 * code + (before < predicted) + 2 * (before > predicted)
        context = 2 * (16 * side + predicted) + differs
        coder, differs = code_flag(coder, model, CODE_LENGTH_DIFFERS, context, length != predicted)
        if not differs:
            length = predicted
        elif not predicted:
            coder, shortfall = code_number(
                coder, model, HEADER_NUMBERS, _NEW_LENGTH + code, longest - length
            )
            length = longest - shortfall
        else:
            coder, falls = code_flag(
                coder, model, CODE_LENGTH_FALLS, 2 * side + (before == 0), length < predicted
            )
            coder, change = code_number(
                coder, model, HEADER_NUMBERS, _CHANGE + code, abs(length - predicted) - 1
            )
            length = predicted - change - 1 if falls else predicted + change + 1
        lengths[symbol] = before = min(max(length, 0), longest)
    return coder


@helper
def _code_count(
    coder: Coder, model: Array, header: Array, field: int, needed: int, most: int
) -> Coder:
    """How many lengths the header lists, beyond the last that is not 0."""
    coder, surplus = code_number(
        coder, model, HEADER_NUMBERS, _SURPLUS + field, header[field] - needed
    )
    header[field] = min(needed + surplus, most)
    return coder


@helper
def _needed(lengths: Array, least: int) -> int:
    count = len(lengths)
    while count > least and not lengths[count - 1]:
        count -= 1
    return count


@helper
def _listed_length(header: Array, index: int) -> int:
    return widen(header[LENGTHS + listed_place(header, index)])


@helper
def _predict_run(header: Array, index: int) -> tuple[int, int]:
    """The longest run that can start here, within one code's lengths: its symbol and its length."""
    literals, length, run = header[LITERAL_COUNT], _listed_length(header, index), 1
    start, stop = (
        (0, literals) if index < literals else (literals, literals + header[DISTANCE_COUNT])
    )
    most = min(_LONGEST_REPEAT if length else _LONGEST_ZEROS, stop - index)
    while run < most and _listed_length(header, index + run) == length:
        run += 1
    if run >= 3 and not length:
        return MANY_ZEROS if run >= 11 else FEW_ZEROS, run
    if run >= 3 and index > start and _listed_length(header, index - 1) == length:
        return REPEAT, run
    return length, 1


@helper
def _code_runs(coder: Coder, model: Array, trees: Trees, header: Array) -> Coder:
    """Also counts the precode's symbols."""
    index = 0
    trees.counts[:PRECODE_SYMBOLS] = 0
    while index < header[LITERAL_COUNT] + header[DISTANCE_COUNT]:
        symbol, run = _predict_run(header, index)
        listed = widen(header[LISTED + index])
        context = max(symbol - REPEAT + 1, 0)
        coder, differs = code_flag(coder, model, RUN_DIFFERS, context, listed != run << 8 | symbol)
        if differs:
            kind = max((listed & 255) - REPEAT + 1, 0)
            coder, kind = code_number(coder, model, HEADER_NUMBERS, _RUN_SYMBOL, kind)
            symbol, run = _listed_length(header, index), 1
            if kind:
                coder, run = code_number(
                    coder, model, HEADER_NUMBERS, _RUN_LENGTH, (listed >> 8) - 3
                )
                symbol, run = min(REPEAT + kind - 1, MANY_ZEROS), min(run + 3, _LONGEST_ZEROS)
        header[LISTED + index] = run << 8 | symbol
        trees.counts[symbol] += 1
        index += run
    return coder


@subroutine
def code_header(
    coder: Coder, model: Array, trees: Trees, header: Array, tokens: Array, content: Array
) -> Coder:
    """`tokens` are the block's within this window, and `content` starts with their bytes."""
    if coder.is_decoding:
        header[:] = 0
    counts, position = trees.counts, 0
    counts[:SYMBOLS] = 0
    counts[END_OF_BLOCK] = 1
    for token in tokens:
        if token:
            counts[length_symbol(length_of(token))[0]] += 1
            counts[LITERAL_SYMBOLS + distance_symbol(distance_of(token))[0]] += 1
        else:
            counts[content[position]] += 1
        position += bytes_of(token)
    literals, distances = (
        header[LENGTHS : LENGTHS + LITERAL_SYMBOLS],
        header[LENGTHS + LITERAL_SYMBOLS : LISTED],
    )
    coder = _code_lengths(coder, model, trees, 0, literals, LONGEST_CODE, 0)
    coder = _code_lengths(coder, model, trees, LITERAL_SYMBOLS, distances, LONGEST_CODE, 1)
    coder = _code_count(
        coder, model, header, LITERAL_COUNT, _needed(literals, FIRST_LENGTH_SYMBOL), LITERAL_SYMBOLS
    )
    coder = _code_count(
        coder, model, header, DISTANCE_COUNT, _needed(distances, 1), DISTANCE_SYMBOLS
    )
    coder = _code_runs(coder, model, trees, header)
    coder = _code_lengths(coder, model, trees, 0, header[PRECODE:LENGTHS], LONGEST_PRECODE, 2)
    needed = PRECODE_SYMBOLS
    while needed > 4 and not header[PRECODE + PRECODE_ORDER[needed - 1]]:
        needed -= 1
    return _code_count(coder, model, header, PRECODE_COUNT, needed, PRECODE_SYMBOLS)
