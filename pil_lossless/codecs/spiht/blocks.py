"""Cuts a plane into blocks, grouped by shape so that each group is transformed and coded as one."""

from itertools import product

from pil_lossless.aliases import Array


def _spans(length: int, side: int) -> list[tuple[slice, int]]:
    """Where the whole blocks lie along an axis, then the rest; and the length of a block there."""
    rest = length % side
    spans = [(slice(0, length - rest), side), (slice(length - rest, length), rest)]
    return [(span, size) for span, size in spans if span.stop > span.start]


def block_groups(plane: Array, side: int | None) -> list[Array]:
    """Views `(height, blocks down, blocks across, width)`. With no side, the plane is one block.

    The whole blocks come first, then those at the right edge, the bottom edge and the corner.
    """
    groups = []
    down, across = (_spans(length, side or length) for length in plane.shape)
    for (rows, height), (columns, width) in product(down, across):
        area = plane[rows, columns]
        groups.append(area.reshape(len(area) // height, height, -1, width).swapaxes(0, 1))
    return groups
