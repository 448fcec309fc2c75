"""The label model of `balanced`: four patterns of neighbours give each candidate's odds."""

from typing import NamedTuple

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.models.labels.decisions import Candidate, code_candidate, decide, slot
from pil_lossless.models.labels.state import BEFORE, HERE, mask_within
from pil_lossless.models.labels.volume import decode_labels, encode_labels

_TOUCHING = mask_within(HERE, 2) | mask_within(BEFORE, 0) << 32
_CROSS = mask_within(HERE, 2) | mask_within(BEFORE, 1) << 32
_ROUND = mask_within(HERE, 5) | mask_within(BEFORE, 2) << 32
_WIDE = mask_within(HERE, 10) | mask_within(BEFORE, 0) << 32
_UNDER = mask_within(BEFORE, 0)


class _Model(NamedTuple):
    unused: int = 0  # a kernel's argument cannot be empty


@code_candidate.register(_Model)
def _code_candidate(
    model: _Model, coder: Coder, weights: Array, candidate: Candidate, is_right: bool
) -> tuple[Coder, int]:
    same, kind = candidate.same, candidate.stage << 2
    # The shifts put each part of a context into bits that its mask leaves free.
    others = (candidate.rejected & _TOUCHING) << 16 | (candidate.older & _UNDER) << 45
    slots = (
        slot(weights, kind, (same & _CROSS) + others),
        slot(weights, kind + 1, same & _ROUND),
        slot(weights, kind + 2, same & _WIDE),
        slot(
            weights,
            kind + 3,
            (same & _TOUCHING) + (candidate.label << 16) + (candidate.alternative << 44),
        ),
    )
    return decide(coder, weights, slots, is_right)


def encode(slices: Array, earlier: Array) -> bytes:
    return encode_labels(slices, earlier, _Model())


def decode(data: Buffer, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    return decode_labels(data, shape, dtype, earlier, _Model())
