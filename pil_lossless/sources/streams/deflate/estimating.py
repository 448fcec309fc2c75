"""Guesses the settings of a stream's encoder. Only the analysis does; any guess is correct."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pil_lossless.entropy.range_coder import new_encoder
from pil_lossless.sources.streams.deflate.blocks import (
    COUNT,
    FIXED,
    HISTORY_BYTES,
    KIND,
    LONGEST_MATCH,
    STORED,
    Parsed,
    Stretch,
)
from pil_lossless.sources.streams.deflate.corrections import Predictor, code_blocks
from pil_lossless.sources.streams.deflate.matching import Search
from pil_lossless.sources.streams.deflate.model import new_model

#: A byte of corrections is worth following this many links, or about four microseconds.
_LINKS_A_SAVED_BYTE = 1500
#: A trial that costs no more has found the encoder, and one that is quick enough.
_NEGLIGIBLE_BYTES, _NEGLIGIBLE_BYTES_A_TOKEN = 6, 0.04
_TOKENS_A_TRIAL = 200_000
_SAMPLE_TOKENS, _SAMPLE_BYTES = 6000, 1 << 17
_ZLIB_LOOKAHEAD, _ZLIB_TOO_FAR, _LIBDEFLATE_TOO_FAR = 262, 4096, 8192

# Each level as its max_chain, good_length, nice_length, max_lazy and max_insert, the usual first.
_ZLIB_LAZY = (
    (128, 8, 128, 16, 258),
    (4096, 32, 258, 258, 258),
    (1024, 32, 258, 128, 258),
    (256, 8, 128, 32, 258),
    (32, 8, 32, 16, 258),
    (16, 4, 16, 4, 258),
)
_ZLIB_GREEDY = ((4, 0, 8, 0, 4), (8, 0, 16, 0, 5), (32, 0, 32, 0, 6))
_ZLIB_NG = (
    (128, 8, 128, 0, 256),
    (1, 0, 258, 0, 0),
    (4, 0, 8, 0, 4),
    (24, 0, 32, 0, 96),
    (256, 8, 128, 32, 258),
)
_LIBDEFLATE = (
    (35, 258, 65, 65, 258),
    (2, 0, 32, 0, 258),
    (16, 0, 30, 0, 258),
    (600, 258, 258, 258, 258),
)
#: For encoders that try many parses, and for all where a deep search is not worth its time.
_GENERAL = ((8, 258, 258, 258, 258), (64, 258, 258, 258, 258), (512, 258, 258, 258, 258))


class _Traits(NamedTuple):
    """What a window's tokens tell of their encoder at a glance."""

    shortest: int  # match, up to 6
    reach: int
    hash_bits: int


def _traits(parsed: Parsed) -> _Traits:
    tokens, blocks = parsed.stretch.tokens[: parsed.tokens], parsed.stretch.blocks[: parsed.blocks]
    if not len(matches := tokens[tokens > 0]):
        return _Traits(0, 0, 0)
    # zlib stops short of its window's size, and when it codes only runs it looks one byte back.
    reaches = [1, *((1 << bits) - _ZLIB_LOOKAHEAD for bits in range(9, 16)), HISTORY_BYTES]
    reach = reaches[bisect_left(reaches, int((matches & 0xFFFF).max()))]
    # Its memory level sets both the tokens of a full block, 2**n - 1, and the size of its hash.
    most = int(blocks[blocks[:, KIND] != STORED, COUNT].max())
    is_full = parsed.blocks > 1 and (most + 1).bit_count() == 1
    hash_bits = 16 if most > 1 << 14 else max(most.bit_length() + 1, 8) if is_full else 15
    return _Traits(min(int(matches.min()) >> 16, 6), reach, hash_bits)


def _candidates(traits: _Traits) -> Iterator[Search]:
    """Those that could have made such matches, the likeliest first."""
    shortest, reach, hash_bits = traits
    if reach == 1:
        yield Search(3, 15, 1, 0, LONGEST_MATCH, 0, LONGEST_MATCH, 1)
    if shortest >= 6:  # zlib's filtered strategy drops the shorter ones
        yield from (Search(6, hash_bits, *level, reach, 0) for level in _ZLIB_LAZY)
    if shortest == 3:
        yield from (Search(3, hash_bits, *level, reach, _ZLIB_TOO_FAR) for level in _ZLIB_LAZY)
        yield from (Search(3, hash_bits, *level, reach) for level in _ZLIB_GREEDY)
    else:
        yield from (Search(4, 15, *level, reach, 0) for level in _ZLIB_NG)
    too_far = _LIBDEFLATE_TOO_FAR * (shortest == 3)
    yield from (Search(4, 15, *level, reach, too_far) for level in _LIBDEFLATE)
    yield from (Search(4, 15, *level, reach, HISTORY_BYTES * (shortest == 3)) for level in _GENERAL)


def _sample(parsed: Parsed) -> tuple[Stretch, int, int, int]:
    """Some tokens from the middle of the first blocks that are not stored, as one block.

    Also gives the start and end of their content, and their number.
    """
    stretch, start, _, _, blocks, *_ = parsed
    kinds, counts = stretch.blocks[:blocks, KIND], stretch.blocks[:blocks, COUNT]
    is_gap = (kinds == STORED) & (counts > 0)
    leading = np.cumsum(counts * (kinds != STORED)) == 0
    start += int(counts[leading].sum())
    own = counts[(np.cumsum(is_gap & ~leading) == 0) & ~leading]
    ends = start + np.cumsum(np.clip(stretch.tokens[: own.sum()] >> 16, 1, LONGEST_MATCH))
    first = max(len(ends) - _SAMPLE_TOKENS, 0) // 2
    first = max(first, int(np.searchsorted(ends, (start + ends[-1] - _SAMPLE_BYTES) // 2)))
    start = int(ends[first - 1]) if first else start
    stop = min(first + _SAMPLE_TOKENS, int(np.searchsorted(ends, start + _SAMPLE_BYTES, "right")))
    origin = max(start - HISTORY_BYTES, 0)
    block = np.array([[FIXED, 0, stop - first, 0]], np.int32)
    sample = Stretch(stretch.content[origin:], stretch.tokens[first:stop], block, stretch.headers)
    return sample, start - origin, int(ends[stop - 1]) - origin, stop - first


def _best_search(predictor: Predictor, parsed: Parsed, traits: _Traits) -> Search:
    """The one under which a sample's corrections cost least, in bytes and in time."""
    sample, start, end, tokens = _sample(parsed)
    best, least = Search(), float("inf")
    for search in _candidates(traits):
        trial, encoder = predictor._replace(model=new_model()), new_encoder(8 * tokens + 64)
        coder, _, links = code_blocks(encoder, trial, search, sample, start, end, 1)
        if (cost := coder.position + links / _LINKS_A_SAVED_BYTE) < least:
            best, least = search, cost
        if coder.position <= _NEGLIGIBLE_BYTES and least <= tokens * _NEGLIGIBLE_BYTES_A_TOKEN:
            break
    return best


class Estimator:
    """Trials are slow, so it repeats them only on much more evidence, or on other evidence."""

    def __init__(self) -> None:
        self._search, self._traits = Search(), _Traits(0, 0, 0)
        self._tokens = self._tokens_at_trials = self._trials = 0

    def update(self, predictor: Predictor, parsed: Parsed) -> Search:
        """The settings for this window."""
        self._tokens += parsed.tokens
        is_due = self._tokens > 4 * self._tokens_at_trials
        if is_due or self._trials < 4 + self._tokens // _TOKENS_A_TRIAL:
            traits = _traits(parsed)
            if traits.shortest and (is_due or traits != self._traits):
                self._search, self._traits = _best_search(predictor, parsed, traits), traits
                self._tokens_at_trials, self._trials = self._tokens, self._trials + 1
        return self._search
