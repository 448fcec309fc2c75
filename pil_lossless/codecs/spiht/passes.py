"""SPIHT's sorting and refinement passes, for both directions."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.spiht.forest import Forest
from pil_lossless.entropy.range_coder import (
    CERTAIN,
    Coder,
    code_bit,
    code_raw_bits,
    is_decoding,
    is_exhausted,
)
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import bit_length, choose, widen

MAX_PLANES = 24

# The first context of each kind of decision. Every bit plane starts them afresh.
_PIXEL, _DESCENDANTS, _GRANDCHILDREN, _OFFSPRING, _REFINEMENT, _CONTEXTS = 0, 4, 12, 16, 48, 50
_MOST_USES = 127


class State(NamedTuple):
    """Arrays over the nodes, which a decoder starts as zeros; the three lists; and the model."""

    first_child: Array
    magnitudes: Array
    signs: Array  # 1 if negative
    descendant_bits: Array  # the OR of all magnitudes below a node; only the encoder knows it
    insignificant: Array  # the LIP
    significant: Array  # the LSP
    sets: Array  # the LIS: twice a node, plus 1 if the set leaves out the node's offspring
    chances: Array
    uses: Array


class _Lengths(NamedTuple):
    insignificant: int
    significant: int
    sets: int


def new_state(forest: Forest, blocks: int) -> State:
    """The arrays over the nodes hold each block's in turn."""
    nodes = len(forest.places)
    return State(
        forest.first_child,
        magnitudes=np.zeros(blocks * nodes, np.int32),
        signs=np.zeros(blocks * nodes, np.uint8),
        descendant_bits=np.zeros(blocks * nodes, np.int32),
        insignificant=np.empty(nodes, np.int32),
        significant=np.empty(nodes, np.int32),
        sets=np.empty(2 * nodes, np.int32),  # in one pass a node may enter with both its sets
        chances=np.empty(_CONTEXTS, np.int32),
        uses=np.empty(_CONTEXTS, np.int32),
    )


@helper
def _state_of(state: State, block: int) -> State:
    nodes = len(state.significant)
    start, end = block * nodes, (block + 1) * nodes
    return State(
        state.first_child,
        state.magnitudes[start:end],
        state.signs[start:end],
        state.descendant_bits[start:end],
        state.insignificant,
        state.significant,
        state.sets,
        state.chances,
        state.uses,
    )


@kernel
def gather_descendant_bits(whole: State, blocks: int) -> None:
    for block in range(blocks):
        state = _state_of(whole, block)
        bits = state.descendant_bits
        for node in range(len(bits) - 1, -1, -1):
            for child in range(state.first_child[node], state.first_child[node + 1]):
                bits[node] |= state.magnitudes[child] | bits[child]


@helper
def _decide(coder: Coder, state: State, context: int, bit: int) -> tuple[Coder, int]:
    chance, uses = state.chances[context], state.uses[context]
    coder, coded = code_bit(coder, bit, chance)
    goal = choose(coded != 0, CERTAIN - 1, 1)
    state.chances[context] = chance + ((goal - chance) >> bit_length(uses))
    state.uses[context] = min(uses + 1, _MOST_USES)
    return coder, coded


@helper
def _age(state: State, node: int, plane: int) -> int:
    """0 for an insignificant node, 1 if this plane found it, 2 if the one before did, else 3."""
    return min(bit_length(state.magnitudes[node] >> plane), 3)


@helper
def _sort_pixel(
    coder: Coder, state: State, lengths: _Lengths, node: int, plane: int, context: int
) -> tuple[Coder, _Lengths]:
    """Tests a coefficient, and appends it to the list in which it belongs."""
    coder, is_significant = _decide(coder, state, context, state.magnitudes[node] >> plane)
    if not is_significant:
        state.insignificant[lengths.insignificant] = node
        return coder, _Lengths(lengths.insignificant + 1, lengths.significant, lengths.sets)
    coder, sign = code_raw_bits(coder, state.signs[node], 1)
    if is_decoding(coder):
        state.magnitudes[node], state.signs[node] = 1 << plane, sign
    state.significant[lengths.significant] = node
    return coder, _Lengths(lengths.insignificant, lengths.significant + 1, lengths.sets)


@helper
def _sort_pixels(
    coder: Coder, state: State, before: _Lengths, plane: int
) -> tuple[Coder, _Lengths]:
    lengths, history = _Lengths(0, before.significant, before.sets), 0
    for index in range(before.insignificant):
        node, found = state.insignificant[index], lengths.significant
        coder, lengths = _sort_pixel(coder, state, lengths, node, plane, _PIXEL + history)
        history = (2 * history + lengths.significant - found) & 3
    return coder, lengths


@helper
def _test_set(coder: Coder, state: State, entry: int, plane: int, last: int) -> tuple[Coder, int]:
    node, bits = entry >> 1, 0
    if entry & 1:
        found = 0
        for child in range(state.first_child[node], state.first_child[node + 1]):
            bits |= state.descendant_bits[child]
            found += state.magnitudes[child] >> plane != 0
        context = _GRANDCHILDREN + min(found, 3)
    else:
        bits = widen(state.descendant_bits[node])
        context = _DESCENDANTS + 2 * _age(state, node, plane) + last
    return _decide(coder, state, context, bits >> plane)


@helper
def _sort_sets(coder: Coder, state: State, lengths: _Lengths, plane: int) -> tuple[Coder, _Lengths]:
    index = kept = is_significant = 0
    end = lengths.sets
    while index < end and not is_exhausted(coder):
        entry = state.sets[index]
        index += 1
        coder, is_significant = _test_set(coder, state, entry, plane, is_significant)
        first, after = state.first_child[entry >> 1], state.first_child[(entry >> 1) + 1]
        if not is_significant:
            state.sets[kept] = entry
            kept += 1
        elif entry & 1:
            for child in range(first, after):
                state.sets[end] = 2 * child
                end += 1
        else:
            has_grandchildren = state.first_child[first] < state.first_child[after]
            found_before = lengths.significant
            for child in range(first, after):
                found, to_come = lengths.significant - found_before, after - 1 - child
                context = _OFFSPRING + 16 * has_grandchildren + 4 * min(to_come, 3) + min(found, 3)
                coder, lengths = _sort_pixel(coder, state, lengths, child, plane, context)
            if has_grandchildren:
                state.sets[end] = entry + 1
                end += 1
    return coder, _Lengths(lengths.insignificant, lengths.significant, kept)


@helper
def _refine(coder: Coder, state: State, count: int, plane: int) -> Coder:
    for index in range(count):
        node = state.significant[index]
        context = _REFINEMENT + _age(state, node, plane) - 2
        coder, bit = _decide(coder, state, context, state.magnitudes[node] >> plane & 1)
        if is_decoding(coder):
            state.magnitudes[node] |= bit << plane
    return coder


@helper
def _code_planes(coder: Coder, state: State, roots: int, planes: int) -> Coder:
    sets = 0
    for node in range(roots):
        state.insignificant[node] = node
        if state.first_child[node] < state.first_child[node + 1]:
            state.sets[sets] = 2 * node
            sets += 1
    lengths = _Lengths(roots, 0, sets)
    for plane in range(planes - 1, -1, -1):
        for context in range(_CONTEXTS):
            state.chances[context], state.uses[context] = CERTAIN // 2, 2
        known = lengths.significant
        coder, lengths = _sort_pixels(coder, state, lengths, plane)
        coder, lengths = _sort_sets(coder, state, lengths, plane)
        if is_exhausted(coder):
            break
        coder = _refine(coder, state, known, plane)
    return coder


@kernel
def code_blocks(coder: Coder, state: State, roots: int, planes: Array) -> Coder:
    """Codes blocks of one shape, each with its own number of bit planes."""
    for block in range(len(planes)):
        coder = _code_planes(coder, _state_of(state, block), roots, widen(planes[block]))
    return coder
