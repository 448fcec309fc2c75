"""Searches hash chains for the match that an encoder with given settings would find."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import load_word, trailing_zeros, widen
from pil_lossless.sources.streams.deflate.blocks import HISTORY_BYTES, LONGEST_MATCH, SHORTEST_MATCH

_KEY_HASH_BITS = 16
_MULTIPLIER = 2654435761
#: Twice the farthest match, so that no position in reach shares its place with a newer one.
_RING = 2 * HISTORY_BYTES
_NOWHERE = -_RING
_LATEST, _COUNT = 0, 1
_BATCH = 4096
_RANK_DEPTH = 1024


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
    last_inserts: int = 0  # of a match longer than `max_insert`, the last positions that are added
    max_distance: int = HISTORY_BYTES
    too_far: int = HISTORY_BYTES  # the greatest distance of a match of three bytes


LOWEST = Search(3, 8, 0, 0, 0, 0, 0, 0, 0, 0)
HIGHEST = Search(6, 16, 4096, 258, 258, 258, 258, 258, HISTORY_BYTES, HISTORY_BYTES)


class Chains(NamedTuple):
    """Positions by the hash of their key and, where that is longer, of their first three bytes."""

    keys: Array  # by hash: the latest position, and how many there have been
    triples: Array
    links: Array  # by position: the one before it with its key's hash
    ordinals: Array  # by position: how many came before it with its key's hash
    #: By position. With keys of four bytes, its link by three. With keys of six, its ordinal by
    #: three, which tells how deep in zlib's own chain a match lies.
    triple_links: Array


def new_chains() -> Chains:
    tables = np.empty((2, 1 << _KEY_HASH_BITS, 2), np.int32)
    return Chains(*tables, *np.empty((3, _RING), np.int32))


@helper
def _clear(table: Array, bits: int) -> None:
    for key in range(1 << bits):
        table[key, _LATEST], table[key, _COUNT] = _NOWHERE, 0


@helper
def clear(chains: Chains, search: Search) -> None:
    _clear(chains.keys, search.hash_bits if search.key_bytes == 3 else _KEY_HASH_BITS)
    if search.key_bytes > 3:
        _clear(chains.triples, search.hash_bits)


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
def _add(table: Array, key: int, position: int) -> tuple[int, int]:
    latest, count = table[key, _LATEST], table[key, _COUNT]
    table[key, _LATEST], table[key, _COUNT] = position, count + 1
    return latest, count


@subroutine
def _insert(chains: Chains, search: Search, content: Array, first: int, stop: int) -> None:
    for position in range(first, stop):
        word, place = load_word(content, position), position & _RING - 1
        key = _triple_hash(word, search.hash_bits)
        if search.key_bytes > 3:
            latest, count = _add(chains.triples, key, position)
            chains.triple_links[place] = latest if search.key_bytes == 4 else count
            key = _key_hash(word, search.key_bytes)
        chains.links[place], chains.ordinals[place] = _add(chains.keys, key, position)


@helper
def _inserts_all(search: Search) -> bool:
    return search.max_insert == LONGEST_MATCH


@helper
def insert(
    chains: Chains, search: Search, content: Array, first: int, position: int, end: int
) -> int:
    """Adds the positions from `first` on that a search at `position` needs, and gives the next.

    If no match can keep positions out, it runs ahead, so that searches can use their chains.
    """
    needed = position + (LONGEST_MATCH if _inserts_all(search) else 0)
    if first > needed:
        return first
    stop = needed + (_BATCH if _inserts_all(search) else 1)
    _insert(chains, search, content, first, min(stop, end - search.key_bytes + 1))
    return stop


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
def _rarest_key(chains: Chains, position: int, offset: int, first: int, last: int) -> int:
    """Of `offset` and those from `first` to `last`, the one whose key has the shortest chain.

    A long match shares all these keys, so any of their chains leads to it.
    """
    least = chains.ordinals[position + offset & _RING - 1]
    for other in range(first, last + 1):
        count = chains.ordinals[position + other & _RING - 1]
        if count < least:
            offset, least = other, count
    return offset


@helper
def _depth_of(chains: Chains, search: Search, earlier: int, position: int) -> int:
    """The links that the encoder has to follow to a match."""
    ordinals = chains.triple_links if search.key_bytes == 6 else chains.ordinals
    return ordinals[position & _RING - 1] - ordinals[earlier & _RING - 1]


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
    most, farthest = min(end - position, LONGEST_MATCH), max(position - search.max_distance, 0)
    best, distance, steps = max(least, search.key_bytes) - 1, 0, 0
    if best >= most:
        return 0, 0, 0
    offset = 0
    if _inserts_all(search):
        offset = _rarest_key(chains, position, 0, 1, best + 1 - search.key_bytes)
    earlier, stop = _link(chains, position + offset) - offset, min(depth, credit)
    while earlier >= farthest and steps < stop:
        steps += 1
        length = 0
        if content[earlier + best] == content[position + best]:
            length = _common_length(content, earlier, position, most)
        if length > best:
            if _depth_of(chains, search, earlier, position) > depth:
                break
            first, best, distance = best + 2 - search.key_bytes, length, position - earlier
            if best >= min(search.nice_length, most):
                break
            if _inserts_all(search):
                rarest = _rarest_key(chains, position, offset, first, best + 1 - search.key_bytes)
                if rarest != offset:
                    earlier, offset, stop = position, rarest, min(steps + depth, credit)
        earlier = _link(chains, earlier + offset) - offset
    if not distance and search.key_bytes == 4 and least <= SHORTEST_MATCH:
        earlier = widen(chains.triple_links[position & _RING - 1])
        if earlier >= farthest and _common_length(content, earlier, position, 3) == 3:
            best, distance = SHORTEST_MATCH, position - earlier
    if not distance or (best == SHORTEST_MATCH and distance > search.too_far):
        return 0, 0, steps
    return best, distance, steps


@helper
def walk_ranks(
    chains: Chains,
    search: Search,
    content: Array,
    position: int,
    length: int,
    rank: int,
    distance: int,
) -> tuple[int, int, int]:
    """Counts the matches of `length` bytes, nearest first, until one has that rank or distance.

    Gives both, or zeros if it gives up, and the number of links that it followed.
    """
    offset = seen = steps = 0
    if _inserts_all(search):
        offset = _rarest_key(chains, position, 0, 1, length - search.key_bytes)
    earlier = _link(chains, position + offset) - offset
    farthest = max(position - (distance or HISTORY_BYTES), 0)
    while earlier >= farthest and steps < _RANK_DEPTH:
        steps += 1
        if content[earlier + length - 1] == content[position + length - 1]:
            seen += _common_length(content, earlier, position, length) == length
            if seen == rank or position - earlier == distance:
                return seen, position - earlier, steps
        earlier = _link(chains, earlier + offset) - offset
    return 0, 0, steps
