"""The header, which says how the bit planes are coded, and how the encoder chooses it."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.bitplane.counts import Adaptation
from pil_lossless.codecs.bitplane.templates import TEMPLATES, template_number
from pil_lossless.wire import Reader, varint

# An adaptation is a byte: its threshold in tens, up to 63, above two bits for its increment less 1.
_THRESHOLD_UNIT = 10
_INCREMENT_BITS = 2
_FADE_UNIT = 100

#: The first form of `convergence`, which applies to every plane: `2d_conv` in section 6.3.
ALL_PLANES = "all"

# Tran's table 2 and section 6.3.
_NEARLY_CONSTANT = Adaptation(threshold=10, increment=3)
_BIASED = Adaptation(50, 3)
_FIRST_RANDOM = Adaptation(100, 1)
_RANDOM = Adaptation(300, 1)
_SIGN = Adaptation(100, 1)
# A plane's entropy passes 0.002 and 0.65 bits when one bit in this many has the rarer value.
_BIASED_ODDS, _RANDOM_ODDS = 7000, 6


class Header(NamedTuple):
    template: str
    drop_ones: bool
    fade_at: int  # 0 for no fading
    #: For the signs, then for the magnitudes from their highest bit down.
    adaptations: tuple[Adaptation, ...]

    def to_bytes(self) -> bytes:
        layout = 2 * template_number(self.template) + self.drop_ones
        return varint(layout, self.fade_at // _FADE_UNIT, len(self.adaptations)) + bytes(
            (threshold // _THRESHOLD_UNIT) << _INCREMENT_BITS | (increment - 1)
            for threshold, increment in self.adaptations
        )


def read_header(reader: Reader, top: int) -> Header:
    template, drop_ones = divmod(reader.ranged("the layout", 0, 2 * len(TEMPLATES) - 1), 2)
    fade_at = _FADE_UNIT * reader.ranged("the fading limit", 0, 127)
    adaptations = []
    for byte in reader.take(reader.ranged("the number of bit planes", 1, top.bit_length() + 1)):
        tens, increment = divmod(byte, 1 << _INCREMENT_BITS)
        adaptations.append(Adaptation(_THRESHOLD_UNIT * tens, increment + 1))
    if 0 < fade_at <= 2 * max(adaptation.threshold for adaptation in adaptations):
        raise reader.error("its counts fade before its contexts can grow")
    return Header(list(TEMPLATES)[template], bool(drop_ones), fade_at, tuple(adaptations))


def choose_adaptations(
    codes: Array, sign_place: int, *, growing: bool, convergence: bool | str
) -> tuple[Adaptation, ...]:
    """The more random a plane, the later its contexts grow and the slower its counts rise."""
    adaptations, adaptation = [_SIGN], _NEARLY_CONSTANT
    for place in reversed(range(sign_place)):
        if adaptation in (_FIRST_RANDOM, _RANDOM):
            adaptation = _RANDOM
        else:
            ones = np.count_nonzero(codes & (1 << place))
            rarer = min(ones, codes.size - ones)
            if rarer * _RANDOM_ODDS > codes.size:
                adaptation = _FIRST_RANDOM
            elif rarer * _BIASED_ODDS > codes.size:
                adaptation = _BIASED
        adaptations.append(adaptation)
    if convergence == ALL_PLANES:
        adaptations = [
            adaptation._replace(increment=_BIASED.increment) for adaptation in adaptations
        ]
    return tuple(
        Adaptation(threshold if growing else 0, increment if convergence else 1)
        for threshold, increment in adaptations
    )
