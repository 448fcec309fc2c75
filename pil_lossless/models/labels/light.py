"""The label model of `balanced`: four patterns of neighbours judge each offer."""

from typing import NamedTuple

from pil_lossless.aliases import Array, Buffer, DType, SlicesShape
from pil_lossless.entropy.range_coder import Coder
from pil_lossless.models.labels.decisions import Offer, code_answer, decide, slot
from pil_lossless.models.labels.state import BEFORE, HERE, within
from pil_lossless.models.labels.volume import decode_labels, encode_labels

_TOUCHING = within(HERE, 2) | within(BEFORE, 0) << 32
_CROSS = within(HERE, 2) | within(BEFORE, 1) << 32
_ROUND = within(HERE, 5) | within(BEFORE, 2) << 32
_WIDE = within(HERE, 10) | within(BEFORE, 0) << 32
_UNDER = within(BEFORE, 0)


class _Judge(NamedTuple):
    unused: int = 0  # a kernel's argument cannot be empty


@code_answer.register(_Judge)
def _code_answer(
    judge: _Judge, coder: Coder, weights: Array, offer: Offer, is_right: bool
) -> tuple[Coder, int]:
    same, kind = offer.same, offer.stage << 2
    # The shifts put each part of a context into bits that its mask leaves free.
    others = (offer.refused & _TOUCHING) << 16 | (offer.older & _UNDER) << 45
    slots = (
        slot(weights, kind, (same & _CROSS) + others),
        slot(weights, kind + 1, same & _ROUND),
        slot(weights, kind + 2, same & _WIDE),
        slot(weights, kind + 3, (same & _TOUCHING) + (offer.label << 16) + (offer.rival << 44)),
    )
    return decide(coder, weights, slots, is_right)


def encode(slices: Array, earlier: Array) -> bytes:
    return encode_labels(slices, earlier, _Judge())


def decode(data: Buffer, shape: SlicesShape, dtype: DType, earlier: Array) -> Array:
    return decode_labels(data, shape, dtype, earlier, _Judge())
