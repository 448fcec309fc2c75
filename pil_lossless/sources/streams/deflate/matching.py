"""Searches hash chains for the match that an encoder with given settings would find."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import choose, load_word, trailing_zeros, widen
from pil_lossless.jit.simd import load, mask_bits, store
from pil_lossless.sources.streams.deflate.blocks import (
    HISTORY_BYTES,
    LONGEST_MATCH,
    SHORTEST_MATCH,
    VECTOR_BYTES,
)

_KEY_HASH_BITS = 16
_MULTIPLIER = 2654435761
#: Twice the farthest match, so that no position in reach shares its place with a newer one.
_RING = 2 * HISTORY_BYTES
_NOWHERE, _OUT_OF_REACH = -_RING, _RING - 1
_BATCH = 4096
_RANK_DEPTH = 1024
#: A flat region repeats after this many bytes, whether its pixels have 1, 2, 3, 4, 6, 8 or 12.
_PERIOD = 24
_HASHED_BETWEEN_TESTS, _LANES = 4 * _PERIOD, 8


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

    keys: Array  # a pair for each hash: the latest position, and how many there have been
    triples: Array
    #: By position: how far back the last with its key's hash lies. In 16 bits, more fit the cache.
    links: Array
    ordinals: Array  # by position: how many came before it with its key's hash
    #: By position. With keys of four bytes, its link by three. With keys of six, its ordinal by
    #: three, which tells how deep in zlib's own chain a match lies.
    triple_links: Array


def new_chains() -> Chains:
    keys, triples = np.empty((2, 2 << _KEY_HASH_BITS), np.int32)
    return Chains(keys, triples, np.empty(_RING, np.uint16), *np.empty((2, _RING), np.int32))


@helper
def _set(table: Array, key: int, latest: int, count: int) -> None:
    table[2 * key], table[2 * key + 1] = latest, count


@helper
def _clear(table: Array, bits: int) -> None:
    for key in range(1 << bits):
        _set(table, key, _NOWHERE, 0)


@helper
def clear(chains: Chains, search: Search) -> None:
    _clear(chains.keys, search.hash_bits if search.key_bytes == 3 else _KEY_HASH_BITS)
    if search.key_bytes > 3:
        _clear(chains.triples, search.hash_bits)


@helper
def _triple_hash(word: int, bits: int) -> int:
    shift = (bits + 2) // 3
    first, second, third = word & 255, word >> 8 & 255, word >> 16 & 255
    return (first << 2 * shift ^ second << shift ^ third) & (1 << bits) - 1


@helper
def _key_hash(word: int, key_bytes: int) -> int:
    """The top of the product's low `key_bytes` bytes, on which later bytes have no effect."""
    return word * _MULTIPLIER >> 8 * key_bytes - _KEY_HASH_BITS & (1 << _KEY_HASH_BITS) - 1


@helper
def _add(table: Array, key: int, position: int) -> tuple[int, int]:
    latest, count = table[2 * key], table[2 * key + 1]
    _set(table, key, position, count + 1)
    return latest, count


@helper
def _common_length(content: Array, earlier: int, position: int, most: int) -> int:
    for length in range(0, most, VECTOR_BYTES):
        here = load(content, position + length, VECTOR_BYTES)
        differing = mask_bits(here != load(content, earlier + length, VECTOR_BYTES))
        if differing:
            return min(length + trailing_zeros(differing), most)
    return most


@helper
def _add_hashed(chains: Chains, search: Search, content: Array, first: int, stop: int) -> None:
    for position in range(first, stop):
        word, place = load_word(content, position), position & _RING - 1
        key = _triple_hash(word, search.hash_bits)
        if search.key_bytes > 3:
            latest, count = _add(chains.triples, key, position)
            chains.triple_links[place] = latest if search.key_bytes == 4 else count
            key = _key_hash(word, search.key_bytes)
        latest, chains.ordinals[place] = _add(chains.keys, key, position)
        chains.links[place] = min(position - latest, _OUT_OF_REACH)


@helper
def _extrapolate(ring: Array, place: int, count: int) -> None:
    """Where content repeats, links and ordinals grow by as much in each period as in the last."""
    for at in range(place, place + count, _LANES):
        store(ring, at, load(ring, at - _PERIOD, _LANES) * 2 - load(ring, at - 2 * _PERIOD, _LANES))


@helper
def _add_flat(chains: Chains, search: Search, content: Array, first: int, stop: int) -> int:
    """Adds positions while the content repeats, without hashing most of them. Gives the next.

    The three periods before `first` must have been added. Only the last position of each key has
    to reach the tables, and all those lie in the last period.
    """
    place, start = first & _RING - 1, first - 3 * _PERIOD
    known = 2 * _PERIOD + search.key_bytes - 1
    most = known + min(stop - first, _RING - place)
    count = (_common_length(content, start, start + _PERIOD, most) - known) // _LANES * _LANES
    if count < _PERIOD or place < 2 * _PERIOD:
        return first
    _extrapolate(chains.links, place, count)
    _extrapolate(chains.ordinals, place, count)
    if search.key_bytes > 3:
        _extrapolate(chains.triple_links, place, count)
    for position in range(first + count - _PERIOD, first + count):
        word, place = load_word(content, position), position & _RING - 1
        key = _triple_hash(word, search.hash_bits)
        if search.key_bytes > 3:
            _set(chains.triples, key, position, chains.triple_links[place] + 1)
            key = _key_hash(word, search.key_bytes)
        _set(chains.keys, key, position, chains.ordinals[place] + 1)
    return first + count


@subroutine
def _insert(chains: Chains, search: Search, content: Array, first: int, stop: int) -> None:
    while first < stop:
        _add_hashed(chains, search, content, first, min(first + _HASHED_BETWEEN_TESTS, stop))
        first += _HASHED_BETWEEN_TESTS
        if first < stop:
            first = _add_flat(chains, search, content, first, stop)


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
def _link(chains: Chains, position: int) -> int:
    return position - widen(chains.links[position & _RING - 1])


@helper
def _next_candidate(
    chains: Chains,
    content: Array,
    position: int,
    length: int,
    earlier: int,
    offset: int,
    farthest: int,
    most_steps: int,
) -> tuple[int, int]:
    """Follows the chain of the key at `offset`, from `earlier` back, to what may be a match.

    That is the first place whose `length` bytes end as those at `position` do, or -1 if there is
    none. Also gives the links followed. Most of the time of a deep search goes into this loop.
    """
    skipped = max(length - VECTOR_BYTES, 0)
    tail, compared = load(content, position + skipped, VECTOR_BYTES), (1 << length - skipped) - 1
    keyed, steps = _link(chains, earlier + offset), 0
    while keyed >= farthest + offset and steps < most_steps:
        steps += 1
        if not mask_bits(tail != load(content, keyed - offset + skipped, VECTOR_BYTES)) & compared:
            return keyed - offset, steps
        keyed = _link(chains, keyed)
    return -1, steps


@helper
def _rarest_key(chains: Chains, position: int, offset: int, first: int, last: int) -> int:
    """Of `offset` and those from `first` to `last`, the one whose key has the shortest chain.

    A long match shares all these keys, so any of their chains leads to it.
    """
    least = chains.ordinals[position + offset & _RING - 1]
    for other in range(first, last + 1):
        count = chains.ordinals[position + other & _RING - 1]
        offset, least = choose(count < least, other, offset), min(count, least)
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
    earlier, stop = position, min(depth, credit)
    while True:
        earlier, taken = _next_candidate(
            chains, content, position, best + 1, earlier, offset, farthest, stop - steps
        )
        steps += taken
        if earlier < 0:
            break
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
    earlier, farthest = position, max(position - (distance or HISTORY_BYTES), 0)
    while True:
        earlier, taken = _next_candidate(
            chains, content, position, length, earlier, offset, farthest, _RANK_DEPTH - steps
        )
        steps += taken
        if earlier < 0:
            return 0, 0, steps
        seen += _common_length(content, earlier, position, length) == length
        if seen == rank or position - earlier == distance:
            return seen, position - earlier, steps
