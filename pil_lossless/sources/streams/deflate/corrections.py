"""Codes a stretch's blocks, given its content: one model for both directions."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import widen
from pil_lossless.sources.streams.deflate.blocks import (
    CONTINUED,
    COUNT,
    DYNAMIC,
    IS_FINAL,
    KIND,
    LONGEST_STORED,
    PADDING,
    STORED,
    Stretch,
)
from pil_lossless.sources.streams.deflate.headers import Trees, code_header, new_trees
from pil_lossless.sources.streams.deflate.matching import Chains, Search, clear, new_chains
from pil_lossless.sources.streams.deflate.model import (
    BLOCK_FLAGS,
    BLOCK_NUMBERS,
    Coder,
    code_flag,
    code_number,
    new_model,
)
from pil_lossless.sources.streams.deflate.tokens import code_tokens, progress_at, skip

# The contexts of BLOCK_FLAGS, and those of BLOCK_NUMBERS. Each but the last is a pair.
_IS_FINAL, _COUNT_DIFFERS = 0, 2
_KIND, _COUNT, _PADDING = 0, 2, 4


class Predictor(NamedTuple):
    model: Array
    counts: Array  # the last that was coded for a block of tokens, and for a stored one
    chains: Chains
    trees: Trees


def new_predictor() -> Predictor:
    return Predictor(new_model(), np.zeros(2, np.int64), new_chains(), new_trees())


@helper
def _code_count(
    coder: Coder, predictor: Predictor, count: int, is_stored: int
) -> tuple[Coder, int]:
    """Most encoders end a block when their buffer is full, and so repeat its count."""
    model, last = predictor.model, predictor.counts[is_stored]
    coder, differs = code_flag(coder, model, BLOCK_FLAGS, _COUNT_DIFFERS + is_stored, count != last)
    if differs:
        coder, last = code_number(coder, model, BLOCK_NUMBERS, _COUNT + is_stored, count)
    predictor.counts[is_stored] = last
    return coder, last


@kernel
def code_blocks(
    coder: Coder,
    predictor: Predictor,
    search: Search,
    stretch: Stretch,
    start: int,
    end: int,
    blocks: int,
) -> tuple[Coder, bool, int]:
    """Codes the blocks of the content from `start` to `end`.

    Also says whether they filled it exactly, and how many links the searches followed.
    """
    model, _, chains, trees = predictor
    progress, first = progress_at(start), 0
    clear(chains, search)
    for number in range(blocks):
        block, position, is_last = stretch.blocks[number], progress.position, number + 1 == blocks
        coder, kind = code_number(coder, model, BLOCK_NUMBERS, _KIND + is_last, block[KIND])
        coder, is_final = code_flag(coder, model, BLOCK_FLAGS, _IS_FINAL + is_last, block[IS_FINAL])
        block[KIND], block[IS_FINAL] = min(kind, CONTINUED), is_final
        is_stored = widen(kind == STORED)
        count = end - position  # the last block takes all that is left
        if not is_last:
            coder, count = _code_count(coder, predictor, block[COUNT], is_stored)
        if position + max(count, 0) > end or (is_stored and count > LONGEST_STORED):
            return coder, False, progress.links
        if is_stored:
            coder, padding = code_number(coder, model, BLOCK_NUMBERS, _PADDING, block[PADDING])
            block[COUNT], block[PADDING], progress = count, padding, skip(progress, count)
            continue
        coder, progress, stop = code_tokens(
            coder, model, chains, search, stretch, progress, end, first, first + count
        )
        if kind == DYNAMIC:
            header, tokens = stretch.headers[number], stretch.tokens[first:stop]
            coder = code_header(coder, model, trees, header, tokens, stretch.content[position:])
        block[COUNT], first = stop - first, stop
    return coder, progress.position == end, progress.links
