"""The light model's header, and the state that it keeps while it codes a tile."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.models.screen.light.canvas import Canvas
from pil_lossless.models.screen.light.weights import SYMBOLS

HASH_FACTOR = 0x1E35A7BD9E3779B1
#: The words of an entry for a pair of neighbours.
TAG, HISTORY, LATEST, FORMER, ENTRY_WORDS = range(5)
#: A pixel's components, in the order of their coding. Grey counts as green.
ALPHA, GREEN, RED, BLUE, COMPONENTS = range(5)
VARYING = -1
MOST_HASH_BITS = 15


class Header(NamedTuple):
    alpha: int  # of every pixel, or VARYING
    motions: Array  # for each slice, the distance to where most of it lay before, or 0
    is_primed: bool  # whether the earlier slice is first put into the hash tables
    hash_bits: int


class State(NamedTuple):
    weights: Array
    pairs: Array  # by the hash of W and N: the two pixels that last followed them
    patches: Array  # by the hash of eight neighbours: a tag, and where they last occurred
    successors: Array  # by the hash of a pixel's earlier channels: the two values that came next
    columns: Array  # `distance << 2 | outcome` of each column's latest pixel outside a span
    errors: Array  # recent error sizes, by column and component; a first column is for all
    rows: Array  # for the encoder, by the hash of a row: where it last occurred
    cumulative: Array  # working space of `code_symbol`
    alpha: int  # of every pixel, or VARYING


class Match(NamedTuple):
    """The match that is being followed, and how the last pixel was coded."""

    distance: int  # 0 if there is no match
    streak: int  # how long it has been right
    outcome: int  # 0 for a span, 1 or 2 for the first or a later candidate, or LITERAL


LITERAL = 3


class Repeat(NamedTuple):
    """How the last row was coded."""

    source: int  # see rows.py
    distance: int  # of the latest row that was a repeat


def new_state(canvas: Canvas, weights: Array, header: Header) -> State:
    hash_bits = header.hash_bits
    size, columns = canvas.stop - canvas.origin, canvas.row // canvas.step
    return State(
        weights,
        np.zeros(ENTRY_WORDS << max(hash_bits - 2, 0), np.uint32),
        np.zeros(1 << hash_bits, np.uint32),
        np.zeros(1 << min(max(hash_bits - 1, 0), 13), np.uint32),
        np.zeros(columns + 1, np.int64),
        np.zeros((columns + 2) * COMPONENTS, np.int32),
        np.zeros(1 << min((size // canvas.row).bit_length() + 3, 14), np.int64),
        np.zeros(SYMBOLS + 1, np.int32),
        header.alpha,
    )
