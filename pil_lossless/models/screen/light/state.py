"""What the light model remembers while it codes a tile."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.models.screen.light.canvas import Canvas
from pil_lossless.models.screen.light.weights import SYMBOLS

HASH_FACTOR = 0x1E35A7BD9E3779B1
#: The words of an entry for a pair of neighbours. A spare one keeps it within a cache line.
TAG, LATEST, FORMER, ENTRY_WORDS = 0, 1, 2, 4
#: The roles of a pixel's channels, in the order of their coding. Grey counts as green.
ALPHA, GREEN, RED, BLUE, ROLES = range(5)
VARYING = -1
MOST_MEMORY_BITS = 15


class Plan(NamedTuple):
    """What a stream's header says."""

    alpha: int  # of every pixel, or VARYING
    motions: Array  # for each slice, the shift to where much of it lay in the one before, or 0
    studies: bool  # whether the earlier slice is remembered first
    memory_bits: int


class State(NamedTuple):
    weights: Array
    pairs: Array  # by the hash of W and N: the two pixels that last followed them
    patches: Array  # by the hash of eight neighbours: a tag, and where they last occurred
    followers: Array  # by the hash of a pixel's earlier channels: the two values that came next
    columns: Array  # the shift and the outcome of each column's latest pixel outside a span
    errors: Array  # by column and role: the size of recent errors. The last is of any column
    rows: Array  # for the encoder, by the hash of a row: where it last occurred
    edges: Array  # working space of `code_symbol`
    alpha: int  # of every pixel, or VARYING


class Trail(NamedTuple):
    """What one pixel hands on to the next."""

    shift: int  # to an earlier copy of this part of the picture; 0 if there is none
    streak: int  # how long that copy has been right
    outcome: int  # 0 for a span, 1 or 2 for the first or a later offer, or MISS


MISS = 3


class Repeat(NamedTuple):
    """What one row hands on to the next."""

    source: int  # see rows.py
    shift: int  # of the latest row that was a repeat


def new_state(canvas: Canvas, weights: Array, plan: Plan) -> State:
    memory_bits = plan.memory_bits
    size, columns = canvas.stop - canvas.origin, canvas.row // canvas.step
    return State(
        weights,
        np.zeros(ENTRY_WORDS << max(memory_bits - 2, 0), np.uint32),
        np.zeros(1 << memory_bits, np.uint32),
        np.zeros(1 << min(max(memory_bits - 1, 0), 13), np.uint32),
        np.zeros(columns + 1, np.int64),
        np.zeros((columns + 2) * ROLES, np.uint8),
        np.zeros(1 << min((size // canvas.row).bit_length() + 3, 14), np.int64),
        np.zeros(SYMBOLS + 1, np.int32),
        plan.alpha,
    )
