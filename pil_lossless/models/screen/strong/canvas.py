"""Slices as one int64 word for each pixel (formats/screen-model.md)."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, SlicesShape

MARGIN = 4  # zeros above each slice and on each side of it
FIELDS = 4
FIELD_BITS = 16
FIELD_MASK = (1 << FIELD_BITS) - 1

# The channel in each field of a word, lowest first. Alpha and green tell most about the others.
_CHANNELS_OF_FIELDS = ((0,), (1, 0), (1, 0, 2), (3, 1, 0, 2))


class Canvas(NamedTuple):
    words: Array  # row after row, margins included
    height: int
    width: int
    depths: tuple[int, ...]  # the bits of each field; 0 if it is constant or unused
    first_row: int  # to be coded, counting through the slices; those before it are `earlier`
    rows: int

    @property
    def stride(self) -> int:
        return self.width + 2 * MARGIN

    @property
    def size_class(self) -> int:
        """The bit length of the number of pixels. Tables grow with it."""
        return (self.rows * self.width).bit_length()


def new_canvas(
    shape: SlicesShape, depths: list[int], earlier: Array, sets: list[Array] | None
) -> tuple[Canvas, list[Array]]:
    """Also returns for each channel a view of its field in the slices to be coded."""
    (count, height, width, channels), known = shape, min(len(earlier), 1)
    fields = np.zeros((known + count, MARGIN + height, width + 2 * MARGIN, FIELDS), np.uint16)
    inside, order = fields[:, MARGIN:, MARGIN:-MARGIN], _CHANNELS_OF_FIELDS[channels - 1]
    planes = [inside[..., order.index(channel)] for channel in range(channels)]
    for channel in range(channels * known):
        samples = earlier[-1, :, :, channel]
        ranks = samples if sets is None else np.searchsorted(sets[channel], samples)
        planes[channel][0] = np.minimum(ranks, (1 << depths[channel]) - 1)
    words, rows = fields.reshape(-1).view(np.int64), (known + count) * height
    canvas = Canvas(words, height, width, _by_field(depths), known * height, rows)
    return canvas, [plane[known:] for plane in planes]


def _by_field(depths: list[int]) -> tuple[int, ...]:
    order = _CHANNELS_OF_FIELDS[len(depths) - 1]
    return tuple(depths[channel] for channel in order) + (0,) * (FIELDS - len(order))
