"""Raster scans over a band of a canvas.

Maps and scans of documents are mostly flat, and there the tree is deepest. Both scans notice when
no neighbour differs from the one to its left, and then reuse the last context. There a decoder also
tries the last symbol before it searches.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.gct.canvas import Band
from pil_lossless.entropy.context_tree.counts import NO_SYMBOL, Counts, code_number, code_symbol
from pil_lossless.entropy.context_tree.growth import ONCE
from pil_lossless.entropy.context_tree.tree import find_context
from pil_lossless.entropy.range_coder import Coder, is_decoding, is_exhausted
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, widen


class Window(NamedTuple):
    """A template as offsets, which form horizontal runs."""

    offsets: Array
    fronts: Array  # the right end of each run
    span: int  # the length of the longest run


class Model(NamedTuple):
    window: Window
    links: Array
    counts: Counts


def new_window(offsets: Array) -> Window:
    members = set(offsets.tolist())
    fronts = sorted(offset for offset in members if offset + 1 not in members)
    backs = sorted(offset for offset in members if offset - 1 not in members)
    span = max((front - back + 1 for front, back in zip(fronts, backs, strict=True)), default=1)
    return Window(offsets, np.array(fronts, np.int64), span)


@helper
def _unchanged_steps(window: Window, cells: Array, position: int, before: int) -> int:
    """For how many steps nothing new has entered the window. After `span`, it is as it was."""
    change = 0
    for run in range(len(window.fronts)):
        front = position + window.fronts[run]
        change |= cells[front] ^ cells[front - 1]
    return choose(change == 0, before + 1, 0)


@kernel
def collect_samples(cells: Array, band: Band, window: Window, samples: Array) -> int:
    """Lists a band's samples, and returns how many. Equal ones in one context share an item."""
    count = 0
    for y in range(band.height):
        unchanged, start = -1, band.start + y * band.stride
        for position in range(start, start + band.width):
            unchanged = _unchanged_steps(window, cells, position, unchanged)
            if unchanged >= window.span and cells[position] == cells[position - 1]:
                samples[count - 1] += ONCE
            else:
                samples[count] = position + ONCE
                count += 1
    return count


@kernel
def code_band(coder: Coder, model: Model, cells: Array, band: Band, numbers: Array) -> Coder:
    """A decoder fills both the band's cells and its numbers."""
    window, counts = model.window, model.counts
    for y in range(band.height):
        unchanged, context, symbol = -1, 0, NO_SYMBOL
        for x in range(band.width):
            position = band.start + y * band.stride + x
            unchanged = _unchanged_steps(window, cells, position, unchanged)
            if unchanged < window.span:
                context = find_context(model.links, cells, position, window.offsets)
                symbol = NO_SYMBOL
            if not is_decoding(coder):
                symbol = widen(cells[position])
            coder, symbol = code_symbol(coder, counts, context, symbol)
            coder, number = code_number(coder, counts.alphabet, symbol, numbers[y, x])
            if is_decoding(coder):
                cells[position], numbers[y, x] = symbol, number
        if is_exhausted(coder):
            break
    return coder
