"""Predicts each token as an encoder would choose it, and codes where the real one differs."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, subroutine
from pil_lossless.jit.bits import bit_length, widen
from pil_lossless.sources.streams.deflate.blocks import (
    LONGEST_MATCH,
    LONGEST_MATCH_AGAIN,
    SHORTEST_MATCH,
    Stretch,
    bytes_of,
    distance_of,
    length_of,
    match_token,
)
from pil_lossless.sources.streams.deflate.matching import (
    Chains,
    Search,
    insert,
    longest_match,
    walk_ranks,
)
from pil_lossless.sources.streams.deflate.model import (
    DISTANCE_DIFFERS,
    IS_LITERAL,
    LENGTH,
    LENGTH_CHANGE,
    RANK,
    TOKEN_DIFFERS,
    Coder,
    code_flag,
    code_flag_inline,
    code_number,
    code_raw,
)

#: Each byte of content earns the searches this many links, which bounds their work.
LINKS_A_BYTE = 256
FIRST_CREDIT = 1 << 14
_DISTANCE_BITS = 15

_LENGTH_CLASSES = np.digitize(
    np.arange(LONGEST_MATCH + 1), [3, 4, 5, 6, 7, 9, 16, 64, LONGEST_MATCH]
)
_CLASSES = 10


class Progress(NamedTuple):
    """What the prediction carries from one token to the next."""

    position: int
    inserted: int  # the first position that may still be added to the chains
    credit: int  # the links that searches may still follow
    links: int  # all that were followed, by which the encoder weighs its settings
    #: The match at this position, if the last token's search has found it already.
    known_length: int
    known_distance: int
    #: 1 if the last token was a match, plus 2 if it was not as predicted.
    history: int


@helper
def progress_at(position: int) -> Progress:
    return Progress(position, 0, FIRST_CREDIT, 0, 0, 0, 0)


@helper
def skip(progress: Progress, count: int) -> Progress:
    """Passes over stored bytes."""
    position, inserted, credit, links, _, _, history = progress
    return Progress(position + count, inserted, credit, links, 0, 0, history)


@helper
def _gain_class(length: int, distance: int, next_length: int, next_distance: int) -> int:
    """How much better the match at the next byte is. Lazy encoders weigh both numbers."""
    if not next_length:
        return 0
    gain = 4 * (next_length - length) + bit_length(distance) - bit_length(next_distance)
    return 1 + (gain > 2) if next_length == length else 3 + (gain > 2) + (gain > 6)


@helper
def _code_length(
    coder: Coder, model: Array, length: int, found: int, is_deferred: int
) -> tuple[Coder, int]:
    """`found` is the length of the match that the search found, or 0."""
    if not found:
        coder, extra = code_number(coder, model, LENGTH, 0, length - SHORTEST_MATCH)
        return coder, SHORTEST_MATCH + extra
    size = _LENGTH_CLASSES[found]
    context = 4 * size + 2 * is_deferred
    coder, differs = code_flag(coder, model, LENGTH_CHANGE, context, length != found)
    if not differs:
        return coder, found
    coder, is_longer = code_flag(coder, model, LENGTH_CHANGE, context + 1, length > found)
    coder, change = code_number(coder, model, LENGTH, 2 * size + is_longer, abs(length - found) - 1)
    return coder, found + change + 1 if is_longer else found - change - 1


@subroutine
def _code_match(
    coder: Coder,
    model: Array,
    chains: Chains,
    search: Search,
    content: Array,
    position: int,
    end: int,
    token: int,
    found: int,
    is_deferred: int,
) -> tuple[Coder, int, int]:
    """One that was not predicted; `found` is the search's. Also gives the links followed."""
    coder, length = _code_length(coder, model, length_of(token), length_of(found), is_deferred)
    length = min(max(length, SHORTEST_MATCH), LONGEST_MATCH_AGAIN)
    covered, distance, steps = min(length, LONGEST_MATCH), distance_of(token), 0
    # 0 if it is shorter than the one found, 1 if as long, 2 if longer, and 3 if none was found.
    relation = (covered >= length_of(found)) + (covered > length_of(found)) + (not found)
    if relation < 2:
        context = 4 * _LENGTH_CLASSES[covered] + 2 * is_deferred + relation
        coder, differs = code_flag(
            coder, model, DISTANCE_DIFFERS, context, distance != distance_of(found)
        )
        if not differs:
            return coder, match_token(length, distance_of(found)), 0
    rank, is_chained = 0, search.key_bytes <= covered <= end - position
    if is_chained:
        if not coder.is_decoding:
            rank, _, steps = walk_ranks(chains, search, content, position, covered, -1, distance)
        context = 4 * min(_LENGTH_CLASSES[covered] // 2, 3) + relation
        coder, rank = code_number(coder, model, RANK, context, rank)
    if not rank:
        coder, distance = code_raw(coder, distance - 1, _DISTANCE_BITS)
        distance += 1
    elif coder.is_decoding:
        _, distance, steps = walk_ranks(chains, search, content, position, covered, rank, 0)
    return coder, match_token(length, max(distance, 1)), steps


@subroutine
def code_tokens(
    coder: Coder,
    model: Array,
    chains: Chains,
    search: Search,
    stretch: Stretch,
    progress: Progress,
    end: int,
    first: int,
    stop: int,
) -> tuple[Coder, Progress, int]:
    """Codes the tokens from `first` until `stop`, or until the content's `end`, and says which."""
    content, index = stretch.content, first
    position, inserted, credit, links, length, distance, history = progress
    while index < stop and position < end:
        inserted, spent = insert(chains, search, content, inserted, position, end), 0
        if not length:
            length, distance, spent = longest_match(
                chains, search, content, position, end, SHORTEST_MATCH, search.max_chain, credit
            )
        next_length = next_distance = 0
        if 0 < length < search.max_lazy:
            inserted = insert(chains, search, content, inserted, position + 1, end)
            depth = search.max_chain >> 2 if length >= search.good_length else search.max_chain
            next_length, next_distance, steps = longest_match(
                chains, search, content, position + 1, end, length, depth, credit - spent
            )
            spent += steps
        found, is_deferred = match_token(length, distance), widen(next_length > length)
        predicted = 0 if is_deferred else found
        situation = (
            _CLASSES * _gain_class(length, distance, next_length, next_distance)
            + _LENGTH_CLASSES[length]
        )
        context = (
            4 * (4 * situation + (distance > 16) + (distance > 1024) + (distance > 8192)) + history
        )

        token = widen(stretch.tokens[index])
        coder, differs = code_flag_inline(coder, model, TOKEN_DIFFERS, context, token != predicted)
        is_literal = 0
        if differs and predicted:
            coder, is_literal = code_flag(coder, model, IS_LITERAL, situation, token == 0)
        if differs and not is_literal:
            coder, token, steps = _code_match(
                coder, model, chains, search, content, position, end, token, found, is_deferred
            )
            links += steps
        else:
            token = 0 if differs else predicted
        stretch.tokens[index] = token

        index, position, links = index + 1, position + bytes_of(token), links + spent
        credit += LINKS_A_BYTE * bytes_of(token) - spent
        if token and bytes_of(token) > search.max_insert:
            inserted = max(inserted, position - search.last_inserts)
        length, distance = (0, 0) if token else (next_length, next_distance)
        history = (token != 0) + 2 * differs
    return coder, Progress(position, inserted, credit, links, length, distance, history), index
