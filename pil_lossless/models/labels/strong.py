"""The label model of `max`: the mixer weighs 24 patterns of neighbours for each candidate."""

import math
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.entropy.contexts import bit_field
from pil_lossless.entropy.mixer import (
    CONTEXTS,
    INPUTS,
    LANES,
    SCRATCH_FIELDS,
    Mixer,
    decide,
    falling_rate,
    scramble,
    set_bias_input,
)
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import count_ones, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.labels.decisions import Candidate, code_candidate
from pil_lossless.models.labels.state import BEFORE, HERE, mask_within
from pil_lossless.models.labels.volume import decode_labels, encode_labels

_LABEL, _ALTERNATIVE, _WEST_AND_NORTH, _BLOCK, _PHASE, _COUNTS = (1 << bit for bit in range(6))
_UNSEEN = -1
# For each context, the squared radii within which it sees `same` here, `same` before, `older`,
# `rejected` here and `rejected` before; and the other features that it sees.
_PATTERNS = (
    (2, 0, _UNSEEN, 2, 0, 0),
    (5, 1, _UNSEEN, _UNSEEN, _UNSEEN, 0),
    (2, 2, 0, 1, _UNSEEN, 0),
    (10, 0, _UNSEEN, _UNSEEN, _UNSEEN, 0),
    (1, 0, _UNSEEN, _UNSEEN, _UNSEEN, _LABEL | _ALTERNATIVE),
    (2, 1, _UNSEEN, _UNSEEN, _UNSEEN, _LABEL),
    (4, 5, _UNSEEN, _UNSEEN, _UNSEEN, 0),
    (5, 2, 1, _UNSEEN, _UNSEEN, 0),
    (18, _UNSEEN, _UNSEEN, _UNSEEN, _UNSEEN, 0),
    (25, 1, _UNSEEN, _UNSEEN, _UNSEEN, 0),
    (10, 5, _UNSEEN, _UNSEEN, _UNSEEN, 0),
    (8, 2, 2, _UNSEEN, _UNSEEN, 0),
    (2, 10, _UNSEEN, _UNSEEN, _UNSEEN, 0),
    (1, 5, 5, _UNSEEN, _UNSEEN, 0),
    (5, _UNSEEN, _UNSEEN, 5, _UNSEEN, 0),
    (4, 2, _UNSEEN, 4, 2, 0),
    (5, _UNSEEN, _UNSEEN, _UNSEEN, _UNSEEN, _LABEL),
    (2, _UNSEEN, _UNSEEN, _UNSEEN, _UNSEEN, _LABEL | _ALTERNATIVE),
    (_UNSEEN, _UNSEEN, _UNSEEN, _UNSEEN, _UNSEEN, _LABEL | _WEST_AND_NORTH),
    (1, _UNSEEN, _UNSEEN, _UNSEEN, _UNSEEN, _LABEL | _BLOCK),
    (2, 0, _UNSEEN, _UNSEEN, _UNSEEN, _PHASE),
    (1, 0, _UNSEEN, _UNSEEN, _UNSEEN, _COUNTS),
    (_UNSEEN, _UNSEEN, _UNSEEN, _UNSEEN, _UNSEEN, _LABEL | _ALTERNATIVE | _COUNTS),
    (13, 8, 2, _UNSEEN, _UNSEEN, 0),
)
_NEIGHBOURHOODS = (HERE, BEFORE, BEFORE, HERE, BEFORE)
#: For each part of a candidate, a row with what each context keeps of it.
_MASKS = np.array(
    [[mask_within(near, p[part]) for p in _PATTERNS] for part, near in enumerate(_NEIGHBOURHOODS)]
    + [[0xFFFFFFFF * (p[-1] >> feature & 1) for p in _PATTERNS] for feature in range(6)],
    np.uint32,
).reshape(-1)
_HERE_BITS = (1 << 32) - 1
_FACTOR = 0x2C1B3C6D

# Where the mixer's sets of weights start.
_FOR_ALL, _BY_STAGE, _BY_NEAREST, _SETS = 0, 1, 17, 145
_LAST_RATE, _EXTRA_RATE, _RATE_HALF_LIFE = 0.0003, 0.002, 2000
_SCRATCH = np.dtype([*SCRATCH_FIELDS, ("candidates", np.int64)])


class _Model(NamedTuple):
    scratch: Array  # of one record
    mixer: Mixer


def _new_model(shape: SlicesShape) -> _Model:
    weights = np.zeros((_SETS, INPUTS // LANES, LANES), np.float32)
    weights[_FOR_ALL, 1::2] = 1 / CONTEXTS
    counters = np.zeros(1 << min(math.prod(shape).bit_length() + 4, 22), np.uint32)
    return _Model(np.zeros(1, _SCRATCH), Mixer(counters, weights.reshape(-1)))


@helper
def _keys(candidate: Candidate, at: int) -> Vector:
    """The mixer's keys for LANES contexts from number `at` on."""
    same, rejected = candidate.same, candidate.rejected
    count_here, count_before = count_ones(same & _HERE_BITS), count_ones(same & ~_HERE_BITS)
    parts = (
        same,
        same >> 32,
        candidate.older,
        rejected,
        rejected >> 32,
        candidate.label,
        candidate.alternative,
        candidate.north << 16 | candidate.west,
        (candidate.y >> 4) << 16 | candidate.x >> 4,  # the block
        (candidate.z & 3) << 4 | (candidate.y & 3) << 2 | candidate.x & 3,  # the phase
        (count_before // 3) << 8 | count_here >> 1,
    )
    keys = simd.lane_numbers(simd.splat(0, np.uint32, LANES)) + (candidate.stage << 5 | at)
    row = at
    for part in parts:
        keys *= _FACTOR
        keys = (keys ^ keys >> 15) + (simd.load(_MASKS, row, LANES) & part)
        row += CONTEXTS
    return scramble(keys)


@code_candidate.register(_Model)
def _code_candidate(
    model: _Model, coder: Coder, weights: Array, candidate: Candidate, is_right: bool
) -> tuple[Coder, int]:
    scratch, same = model.scratch[0], candidate.same
    for at in range(0, CONTEXTS, LANES):
        simd.store(scratch.keys, at, _keys(candidate, at))
    set_bias_input(scratch)
    rate = falling_rate(scratch.candidates, _LAST_RATE, _EXTRA_RATE, _RATE_HALF_LIFE)
    scratch.candidates += 1
    # W; NW, N and NE; and in the slice before this pixel, the one after it and the one below it.
    nearest = bit_field(same, 7, 1) | bit_field(same, 10, 3) << 1
    nearest |= bit_field(same, 43, 2) << 4 | bit_field(same, 51, 1) << 6
    sets = widen(_FOR_ALL), _BY_STAGE + candidate.stage, _BY_NEAREST + nearest
    return decide(coder, scratch, model.mixer, sets, rate, widen(is_right))


def encode(slices: Array, earlier: Array) -> bytes:
    return encode_labels(slices, earlier, _new_model(slices.shape))


def decode(data: Buffer, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    return decode_labels(data, shape, dtype, earlier, _new_model(shape))
