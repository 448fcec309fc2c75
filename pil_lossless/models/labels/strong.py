"""The label model of `max`: the strong screen model's mixer weighs 24 patterns for each offer."""

import math
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.jit import helper, simd
from pil_lossless.jit.bits import count_ones, widen
from pil_lossless.jit.simd import Vector
from pil_lossless.models.labels.decisions import Offer, code_answer
from pil_lossless.models.labels.state import BEFORE, HERE, within
from pil_lossless.models.labels.volume import decode_labels, encode_labels
from pil_lossless.models.screen.strong.mixer import decide, floats, scramble
from pil_lossless.models.screen.strong.state import CONTEXTS, INPUTS, LANES, Mixer

_LABEL, _RIVAL, _WEST_AND_NORTH, _BLOCK, _PHASE, _COUNTS = (1 << bit for bit in range(6))
_NO = -1
# For each context, the squared radii within which it sees `same` here, `same` before, `older`,
# `refused` here and `refused` before; and the facts that it sees.
_PATTERNS = (
    (2, 0, _NO, 2, 0, 0),
    (5, 1, _NO, _NO, _NO, 0),
    (2, 2, 0, 1, _NO, 0),
    (10, 0, _NO, _NO, _NO, 0),
    (1, 0, _NO, _NO, _NO, _LABEL | _RIVAL),
    (2, 1, _NO, _NO, _NO, _LABEL),
    (4, 5, _NO, _NO, _NO, 0),
    (5, 2, 1, _NO, _NO, 0),
    (18, _NO, _NO, _NO, _NO, 0),
    (25, 1, _NO, _NO, _NO, 0),
    (10, 5, _NO, _NO, _NO, 0),
    (8, 2, 2, _NO, _NO, 0),
    (2, 10, _NO, _NO, _NO, 0),
    (1, 5, 5, _NO, _NO, 0),
    (5, _NO, _NO, 5, _NO, 0),
    (4, 2, _NO, 4, 2, 0),
    (5, _NO, _NO, _NO, _NO, _LABEL),
    (2, _NO, _NO, _NO, _NO, _LABEL | _RIVAL),
    (_NO, _NO, _NO, _NO, _NO, _LABEL | _WEST_AND_NORTH),
    (1, _NO, _NO, _NO, _NO, _LABEL | _BLOCK),
    (2, 0, _NO, _NO, _NO, _PHASE),
    (1, 0, _NO, _NO, _NO, _COUNTS),
    (_NO, _NO, _NO, _NO, _NO, _LABEL | _RIVAL | _COUNTS),
    (13, 8, 2, _NO, _NO, 0),
)
_NEIGHBOURHOODS = (HERE, BEFORE, BEFORE, HERE, BEFORE)
#: For each part of an offer, a row with what each context keeps of it.
_MASKS = np.array(
    [[within(near, p[part]) for p in _PATTERNS] for part, near in enumerate(_NEIGHBOURHOODS)]
    + [[0xFFFFFFFF * (p[-1] >> fact & 1) for p in _PATTERNS] for fact in range(6)],
    np.uint32,
).reshape(-1)
_FACTOR = 0x2C1B3C6D

# Where the mixer's sets of weights start.
_FOR_ALL, _BY_STAGE, _BY_NEAREST, _SETS = 0, 1, 17, 145
_LAST_RATE, _EXTRA_RATE, _RATE_HALF_LIFE = 0.0003, 0.002, 2000
_SCRATCH = np.dtype(
    [
        ("inputs", np.float32, INPUTS),
        ("keys", np.uint32, CONTEXTS),
        ("slots", np.uint32, CONTEXTS),
        ("offers", np.int64),
    ]
)


class _Judge(NamedTuple):
    scratch: Array  # of one record
    mixer: Mixer


def _new_judge(shape: SlicesShape) -> _Judge:
    weights = np.zeros((_SETS, INPUTS // LANES, LANES), np.float32)
    weights[_FOR_ALL, 1::2] = 1 / CONTEXTS
    counters = np.zeros(1 << min(math.prod(shape).bit_length() + 4, 22), np.uint32)
    return _Judge(np.zeros(1, _SCRATCH), Mixer(counters, weights.reshape(-1)))


@helper
def _keys(offer: Offer, at: int) -> Vector:
    same, refused = offer.same, offer.refused
    parts = (
        same,
        same >> 32,
        offer.older,
        refused,
        refused >> 32,
        offer.label,
        offer.rival,
        offer.north << 16 | offer.west,
        offer.y >> 4 << 16 | offer.x >> 4,
        (offer.z & 3) << 4 | (offer.y & 3) << 2 | offer.x & 3,
        count_ones(same >> 32 << 32) // 3 << 8 | count_ones(same << 32) >> 1,
    )
    keys = simd.lane_numbers(simd.splat(0, np.uint32, LANES)) + (offer.stage << 5 | at)
    row = at
    for part in parts:
        keys *= _FACTOR
        keys = (keys ^ keys >> 15) + (simd.load(_MASKS, row, LANES) & part)
        row += CONTEXTS
    return scramble(keys)


@code_answer.register(_Judge)
def _code_answer(
    judge: _Judge, coder: Coder, weights: Array, offer: Offer, is_right: bool
) -> tuple[Coder, int]:
    scratch, same = judge.scratch[0], offer.same
    for at in range(0, CONTEXTS, LANES):
        simd.store(scratch.keys, at, _keys(offer, at))
    simd.store(scratch.inputs, 0, simd.with_lane(floats(0), 0, 1))
    rate = _LAST_RATE + _EXTRA_RATE * _RATE_HALF_LIFE / (_RATE_HALF_LIFE + scratch.offers)
    scratch.offers += 1
    # W; NW, N and NE; and in the slice before this pixel, the one after it and the one below it.
    nearest = same >> 7 & 1 | (same >> 10 & 7) << 1 | (same >> 43 & 3) << 4 | (same >> 51 & 1) << 6
    sets = widen(_FOR_ALL), _BY_STAGE + offer.stage, _BY_NEAREST + nearest
    return decide(coder, scratch, judge.mixer, sets, rate, widen(is_right))


def encode(slices: Array, earlier: Array) -> bytes:
    return encode_labels(slices, earlier, _new_judge(slices.shape))


def decode(data: Buffer, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    return decode_labels(data, shape, dtype, earlier, _new_judge(shape))
