"""A plane's linear predictors: which samples they weigh, and how the stream gives the weights."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.models.field.canvas import Canvas
from pil_lossless.wire import Reader, signed_varint, varint

LANES = 4  # predictors that are blended
_QUICK_TAPS = 21  # at most three of these lie in the same row
MOST_FRACTION_BITS = 40
LARGEST_WEIGHT = 1 << 12

# Rows down and columns to the right, the most useful first.
OWN_TAPS = (
    *((0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, -2), (-2, -1), (-2, -2), (-2, 1)),
    *((-1, 2), (-2, 2), (0, -3), (-3, 0), (-1, -3), (-3, -1), (-2, -3), (-3, -2), (-3, -3)),
    *((-3, 1), (-1, 3), (0, -4), (-4, 0), (-2, 3), (-3, 2), (-3, 3), (-1, -4), (-4, -1), (-4, 1)),
    *((-2, -4), (-4, -2), (0, -5), (-5, 0), (-3, -4), (-4, -3), (-4, -4), (-1, 4), (-4, 2)),
    *((0, -6), (-6, 0), (-1, -5), (-5, -1), (-1, -6), (-6, -1), (0, -7), (-7, 0), (0, -8), (-8, 0)),
)
OTHER_TAPS = (
    *((0, 0), (0, -1), (-1, 0), (-1, -1), (-1, 1), (0, 1), (1, 0), (1, -1), (1, 1), (0, -2)),
    *((-2, 0), (-1, -2), (-2, -1)),
)


class Stencil(NamedTuple):
    """The predictors of one plane, for a kernel."""

    offsets: Array
    weights: Array  # tap by tap
    gaps_back: int  # how far back the first reference lies; 0 for none


class Predictors(NamedTuple):
    counts: list[int]  # of taps in the plane itself, and in each of its references
    fraction_bits: int
    weights: Array  # integers, `(taps, 1 or LANES)`

    def pack(self) -> bytes:
        head = varint(*self.counts, self.fraction_bits)
        return head + signed_varint(*self.weights.ravel().tolist())

    def stencil(self, canvas: Canvas, planes_back: list[int]) -> Stencil:
        offsets = offsets_of(taps_of(self.counts, planes_back), canvas)
        gaps_back = planes_back[0] * canvas.area if planes_back else 0
        return Stencil(offsets, self.weights.reshape(-1) / 2**self.fraction_bits, gaps_back)

    @classmethod
    def parse(cls, reader: Reader, references: int, lanes: int) -> "Predictors":
        counts = [reader.ranged("a count of taps", 1, len(OWN_TAPS) if lanes > 1 else _QUICK_TAPS)]
        counts += [reader.ranged("a count of taps", 0, len(OTHER_TAPS)) for _ in range(references)]
        fraction_bits = reader.ranged("the weights' precision", 0, MOST_FRACTION_BITS)
        weights = [reader.signed_varint() for _ in range(sum(counts) * lanes)]
        if max(map(abs, weights)) > (LARGEST_WEIGHT << fraction_bits):
            raise reader.error("a weight is too large")
        return cls(counts, fraction_bits, np.array(weights).reshape(-1, lanes))


def references(slice_number: int, channel: int, channels: int) -> list[int]:
    """How many planes back lie the two channels before, and this one in the two slices before."""
    return [1, 2][:channel] + [channels, 2 * channels][:slice_number]


def taps_of(counts: list[int], planes_back: list[int]) -> Array:
    """For each tap: planes back, rows down, columns to the right."""
    taps = [(0, *tap) for tap in OWN_TAPS[: counts[0]]]
    for back, count in zip(planes_back, counts[1:], strict=True):
        taps += [(back, *tap) for tap in OTHER_TAPS[:count]]
    return np.array(taps)


def offsets_of(taps: Array, canvas: Canvas) -> Array:
    offsets: Array = taps @ np.array([-canvas.area, canvas.stride, 1])
    return offsets
