"""Guesses the settings of a stream's encoder. Only the analysis does; any guess is correct."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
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
from pil_lossless.sources.streams.deflate.model import new_model, two_way

#: A byte of corrections is worth following this many links, which take about 0.1 milliseconds.
_LINKS_A_SAVED_BYTE = 30_000
#: A trial whose corrections take no more has found the encoder.
_NEGLIGIBLE_BYTES = 9
_TOKENS_A_TRIAL = 200_000
_SAMPLES, _SAMPLE_TOKENS, _SAMPLE_BYTES = 4, 1500, 1 << 16
_MOST_SAMPLE_BYTES = 1 << 20  # of corrections
_ZLIB_LOOKAHEAD, _ZLIB_TOO_FAR, _LIBDEFLATE_TOO_FAR = 262, 4096, 8192

# Each level is its max_chain, good_length, nice_length, max_lazy, max_insert and last_inserts.
_ZLIB_LAZY = {
    6: (128, 8, 128, 16, 258, 0),
    9: (4096, 32, 258, 258, 258, 0),
    8: (1024, 32, 258, 128, 258, 0),
    7: (256, 8, 128, 32, 258, 0),
    5: (32, 8, 32, 16, 258, 0),
    4: (16, 4, 16, 4, 258, 0),
}
_ZLIB_GREEDY = {1: (4, 0, 8, 0, 4, 0), 2: (8, 0, 16, 0, 5, 0), 3: (32, 0, 32, 0, 6, 0)}
_ZLIB_NG = {
    6: (128, 0, 128, 0, 256, 1),
    1: (1, 0, 258, 0, 0, 0),
    2: (4, 0, 8, 0, 4, 1),
    4: (24, 0, 32, 0, 192, 1),
    7: _ZLIB_LAZY[7],
}
_LIBDEFLATE = {
    6: (35, 258, 65, 65, 258, 0),
    1: (2, 0, 32, 0, 258, 0),
    4: (16, 0, 30, 0, 258, 0),
    9: (600, 258, 258, 258, 258, 0),
}
#: For encoders that try many parses, among them zlib-ng's at level 9.
_THOROUGH = (4096, 258, 258, 258, 258, 0)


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
        yield Search(3, 15, 1, 0, LONGEST_MATCH, 0, max_distance=1)
    # Wide or sparse samples may give zlib no short or far match for a whole window.
    farthest = HISTORY_BYTES - _ZLIB_LOOKAHEAD
    if reach <= farthest and (shortest, reach) != (3, farthest):
        usual = _ZLIB_LAZY[6], _ZLIB_LAZY[9]
        yield from (Search(3, hash_bits, *level, farthest, _ZLIB_TOO_FAR) for level in usual)
    if shortest == 6:  # zlib's filtered strategy drops the shorter ones
        yield from (Search(6, hash_bits, *level, reach) for level in _ZLIB_LAZY.values())
    if shortest == 3:
        yield from (
            Search(3, hash_bits, *level, reach, _ZLIB_TOO_FAR) for level in _ZLIB_LAZY.values()
        )
        yield from (Search(3, hash_bits, *level, reach) for level in _ZLIB_GREEDY.values())
        yield Search(3, 15, *_THOROUGH, reach)
    else:
        yield from (Search(4, 15, *level, reach, 0) for level in (*_ZLIB_NG.values(), _THOROUGH))
    too_far = _LIBDEFLATE_TOO_FAR if shortest == 3 else 0
    yield from (Search(4, 15, *level, reach, too_far) for level in _LIBDEFLATE.values())


def _samples(parsed: Parsed) -> Iterator[tuple[Stretch, int, int]]:
    """A few sequences of tokens, each as one block, with the start and the end of its content."""
    stretch, start, _, tokens, blocks, *_ = parsed
    counts, is_stored = stretch.blocks[:blocks, COUNT], stretch.blocks[:blocks, KIND] == STORED
    sizes = np.clip(stretch.tokens[:tokens] >> 16, 1, LONGEST_MATCH)
    # Stored bytes lie before the next block's first token.
    gaps = np.zeros(tokens + 1, np.int32)
    np.add.at(gaps, np.cumsum(counts * ~is_stored), counts * is_stored)
    ends = start + np.cumsum(sizes + gaps[:-1])
    count = min(tokens // _SAMPLE_TOKENS + 1, _SAMPLES)
    for number in range(count):
        first = max((2 * number + 1) * tokens // count - _SAMPLE_TOKENS, 0) // 2
        start = int(ends[first] - sizes[first])
        stop = min(first + _SAMPLE_TOKENS, int(np.searchsorted(ends, start + _SAMPLE_BYTES)))
        stop = first + 1 + int(np.append(gaps[first + 1 : stop], 1).astype(bool).argmax())
        origin, block = max(start - HISTORY_BYTES, 0), np.array([[FIXED, 0, 0, 0]], np.int32)
        sample = Stretch(
            stretch.content[origin:], stretch.tokens[first:stop], block, stretch.headers
        )
        yield sample, start - origin, int(ends[stop - 1]) - origin


def _best_search(predictor: Predictor, parsed: Parsed, candidates: Iterable[Search]) -> Search:
    """The one under which a sample's corrections cost least, in bytes and in time."""
    samples, best, least = list(_samples(parsed)), Search(), float("inf")
    for search in dict.fromkeys(candidates):
        trial, cost = predictor._replace(model=new_model()), 0.0
        coder, links = two_way(new_encoder(_MOST_SAMPLE_BYTES)), 0
        for sample, start, end in samples:
            coder, _, more = code_blocks(coder, trial, search, sample, start, end, 1)
            links += more
            if (cost := coder.position + links / _LINKS_A_SAVED_BYTE) >= least:
                break
        else:
            best, least = search, cost
            if coder.position <= _NEGLIGIBLE_BYTES:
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
                # The settings so far usually still fit, which ends the trials at once.
                candidates = [self._search] * bool(self._trials) + [*_candidates(traits)]
                self._search, self._traits = _best_search(predictor, parsed, candidates), traits
                self._tokens_at_trials, self._trials = self._tokens, self._trials + 1
        return self._search
