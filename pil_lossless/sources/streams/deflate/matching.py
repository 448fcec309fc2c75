"""Searches hash chains for the match that an encoder with given settings would find."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import load_word, trailing_zeros, widen
from pil_lossless.sources.streams.deflate.blocks import HISTORY_BYTES, LONGEST_MATCH, SHORTEST_MATCH

_KEY_HASH_BITS = 16
_MULTIPLIER = 2654435761
#: Twice the farthest match, so that no position in reach shares its place with a newer one.
_RING = 2 * HISTORY_BYTES
_NOWHERE = -_RING


class Search(NamedTuple):
    """An encoder's settings. Those that zlib has go by its names."""

    #: A chain links positions whose first 3, 4 or 6 bytes have one hash.
    key_bytes: int = 3
    hash_bits: int = 15  # of the hash of three bytes
    max_chain: int = 0
    good_length: int = 0
    nice_length: int = 0
    max_lazy: int = 0
    max_insert: int = LONGEST_MATCH
    max_distance: int = HISTORY_BYTES
    too_far: int = HISTORY_BYTES  # the greatest distance of a match of three bytes


LOWEST = Search(3, 8, 0, 0, 0, 0, 0, 0, 0)
HIGHEST = Search(6, 16, 4096, *[LONGEST_MATCH] * 4, HISTORY_BYTES, HISTORY_BYTES)


class Chains(NamedTuple):
    heads: Array  # by a key's hash, the latest position
    links: Array  # by a position, the one before it in its chain
    #: The same for the hash of three bytes, when keys are longer. With keys of four bytes these
    #: hold positions. With keys of six they count, and so tell how deep in zlib's chain a match is.
    triple_heads: Array
    triple_links: Array


def new_chains() -> Chains:
    sizes = 1 << _KEY_HASH_BITS, _RING, 1 << HIGHEST.hash_bits, _RING
    return Chains(*(np.empty(size, np.int32) for size in sizes))


@helper
def clear(chains: Chains, search: Search) -> None:
    chains.heads[: 1 << (search.hash_bits if search.key_bytes == 3 else _KEY_HASH_BITS)] = _NOWHERE
    if search.key_bytes > 3:
        chains.triple_heads[: 1 << search.hash_bits] = _NOWHERE


@helper
def _triple_hash(word: int, bits: int) -> int:
    shift = (bits + 2) // 3
    return ((word & 255) << 2 * shift ^ (word >> 8 & 255) << shift ^ word >> 16 & 255) & (
        1 << bits
    ) - 1


@helper
def _key_hash(word: int, key_bytes: int) -> int:
    """The top of the product's low `key_bytes` bytes, on which later bytes have no effect."""
    return word * _MULTIPLIER >> 8 * key_bytes - _KEY_HASH_BITS & (1 << _KEY_HASH_BITS) - 1


@helper
def insert(chains: Chains, search: Search, content: Array, first: int, stop: int, end: int) -> None:
    """Adds the positions from `first` up to `stop` that have a whole key before `end`."""
    for position in range(first, min(stop, end - search.key_bytes + 1)):
        word, place = load_word(content, position), position & _RING - 1
        key = triple = _triple_hash(word, search.hash_bits)
        if search.key_bytes > 3:
            key, before = _key_hash(word, search.key_bytes), chains.triple_heads[triple]
            chains.triple_links[place] = before
            chains.triple_heads[triple] = position if search.key_bytes == 4 else before + 1
        chains.links[place], chains.heads[key] = chains.heads[key], position


@helper
def _common_length(content: Array, earlier: int, position: int, most: int) -> int:
    length = 0
    while length < most:
        difference = load_word(content, earlier + length) ^ load_word(content, position + length)
        if difference:
            return min(length + (trailing_zeros(difference) >> 3), most)
        length += 8
    return most


@helper
def _link(chains: Chains, position: int) -> int:
    return widen(chains.links[position & _RING - 1])


@helper
def _is_too_deep(chains: Chains, content: Array, earlier: int, position: int, depth: int) -> bool:
    """Whether more than `depth` links lie between them in the chain of three bytes."""
    counts = chains.triple_links
    is_deep = counts[position & _RING - 1] - counts[earlier & _RING - 1] > depth
    return is_deep and not (load_word(content, earlier) ^ load_word(content, position)) & 0xFFFFFF


@helper
def longest_match(
    chains: Chains,
    search: Search,
    content: Array,
    position: int,
    end: int,
    least: int,
    depth: int,
    credit: int,
) -> tuple[int, int, int]:
    """The nearest of the longest matches of at least `least` bytes, as its length and distance.

    Both are 0 if there is none. The last result is the number of links that it followed.
    """
    most = min(end - position, LONGEST_MATCH)
    best, distance, steps = max(least, search.key_bytes) - 1, 0, 0
    if best >= most:
        return 0, 0, 0
    earlier, farthest = _link(chains, position), position - search.max_distance
    while earlier >= farthest and steps < min(depth, credit):
        steps += 1
        if search.key_bytes == 6 and _is_too_deep(chains, content, earlier, position, depth):
            break
        if content[earlier + best] == content[position + best]:
            length = _common_length(content, earlier, position, most)
            if length > best:
                best, distance = length, position - earlier
                if best >= min(search.nice_length, most):
                    break
        earlier = _link(chains, earlier)
    if not distance and search.key_bytes == 4 and least <= SHORTEST_MATCH:
        earlier = widen(chains.triple_links[position & _RING - 1])
        if earlier >= farthest and _common_length(content, earlier, position, 3) == 3:
            best, distance = SHORTEST_MATCH, position - earlier
    if not distance or (best == SHORTEST_MATCH and distance > search.too_far):
        return 0, 0, steps
    return best, distance, steps


@helper
def walk_ranks(
    chains: Chains, content: Array, position: int, length: int, depth: int, rank: int, distance: int
) -> tuple[int, int, int]:
    """Counts the chain's matches of `length` bytes until it has that rank or that distance.

    Gives both, or zeros if it has neither within `depth` links, and the links that it followed.
    """
    earlier, seen, steps = _link(chains, position), 0, 0
    farthest = position - (distance or HISTORY_BYTES)
    while earlier >= farthest and steps < depth:
        steps += 1
        last = length - 1
        if content[earlier + last] == content[position + last]:
            seen += _common_length(content, earlier, position, length) == length
            if seen == rank or position - earlier == distance:
                return seen, position - earlier, steps
        earlier = _link(chains, earlier)
    return 0, 0, steps
