"""The raster scan of one bit plane, for both directions."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.bitplane.counts import Counts, chance_of_one, count_bit
from pil_lossless.codecs.bitplane.templates import CURRENT, MARGIN, UPPER, Template
from pil_lossless.entropy.range_coder import Coder, code_bit, is_decoding, is_exhausted
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import widen


class Surroundings(NamedTuple):
    template: Template
    #: The CURRENT and UPPER planes as contexts see them, inside margins of zeros.
    planes: tuple[Array, Array]
    contexts: Array  # for one row, the part of each context that is known before the row starts

    def descend(self) -> "Surroundings":
        """Moves to the next plane. The scan overwrites the stale bits before it reads them."""
        return self._replace(planes=(self.planes[UPPER], self.planes[CURRENT]))


def new_surroundings(template: Template, height: int, width: int) -> Surroundings:
    current, upper = np.zeros((2, height + 2 * MARGIN, width + 2 * MARGIN), np.uint8)
    return Surroundings(template, (current, upper), np.zeros(width, np.uint16))


@helper
def _if_set(bit: int, value: int) -> int:
    """The value if the bit is 1, or else 0, without a branch."""
    return -bit & value


@helper
def _start_contexts(around: Surroundings, y: int) -> None:
    """A pass along the row for each neighbour: these vectorise, whatever the template."""
    contexts, known_neighbours = around.contexts, around.template.known_neighbours
    for x in range(len(contexts)):
        contexts[x] = 0
    for index in range(len(known_neighbours)):
        plane, down = known_neighbours[index, 0], known_neighbours[index, 1]
        right, bit = known_neighbours[index, 2], known_neighbours[index, 3]
        row = around.planes[plane][MARGIN + y + down]
        for x in range(len(contexts)):
            contexts[x] |= row[MARGIN + right + x] * bit


@kernel
def code_plane(
    coder: Coder, counts: Counts, around: Surroundings, codes: Array, place: int, drop_ones: bool
) -> Coder:
    """Codes bit `place` of every code. A decoder sets it in codes where it is still 0."""
    template = around.template
    for y in range(len(codes)):
        _start_contexts(around, y)
        row = codes[y]
        current, upper = around.planes[CURRENT][MARGIN + y], around.planes[UPPER][MARGIN + y]
        west = west_west = 0
        for x in range(len(row)):
            context = around.contexts[x] | _if_set(west_west, template.west_west_bit)
            context |= _if_set(west, template.west_bit)
            coder, bit = code_bit(coder, row[x] >> place & 1, chance_of_one(counts, context))
            count_bit(counts, context, bit)
            if is_decoding(coder):
                row[x] |= bit << place
            west_west, west = west, bit | (widen(upper[MARGIN + x]) & widen(drop_ones))
            current[MARGIN + x] = west
        if is_exhausted(coder):
            break
    return coder
