"""What the weighted predictor sees: padded planes, and the samples in them that have a weight."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, SlicesShape
from pil_lossless.codecs.fast.lanes import LANES
from pil_lossless.jit import helper, kernel

#: Each tap's reference, rows down and columns to the right. Reference 0 is the plane itself.
#: A tap counts by its difference from the western sample of its own plane.
TAPS = np.array(
    [
        *((0, -1, 0), (0, -1, -1), (0, -1, 1), (0, -2, 0), (0, -2, 1), (0, -1, -2), (0, 0, -2)),
        *((1, 0, 0), (1, -1, 0), (1, -1, -1), (1, 0, 1), (1, 1, 0)),
        *((2, 0, 0), (2, -1, 0), (3, 0, 0)),
    ],
    np.int64,
)
TAP_COUNT = len(TAPS)
NORTH, NORTH_WEST, FAR_WEST = 0, 1, 6
#: After the weights of a set comes a flag. With it, a sample whose north-western neighbour equals
#: the northern or the western one is predicted by the other of those, as suits masks and blocks.
COPIES_EDGES = TAP_COUNT
SET_SIZE = TAP_COUNT + 1
REFERENCES = 4
WEIGHT_BITS = 10  # after the binary point
#: So many slices at the start have weights of their own, because they may lack references.
LEADING_SLICES = REFERENCES - 1
_LEFT_PADDING, _PADDING = 2, 3


class Planes(NamedTuple):
    """Each channel of each slice, earlier ones first. Rows have padding at both ends."""

    samples: Array  # flat uint16, with a vector of slack
    earlier: int  # the number of earlier slices
    depth: int  # the number of slices after those
    height: int
    width: int
    pitch: int  # from row to row
    channels: int
    group: int  # how many slices share their weights, after the leading ones


def blank_planes(shape: SlicesShape, earlier: int, group: int) -> Planes:
    depth, height, width, channels = shape
    pitch = width + _PADDING
    samples = np.empty((earlier + depth) * channels * height * pitch + LANES, np.uint16)
    return Planes(samples, earlier, depth, height, width, pitch, channels, group)


def count_weight_sets(planes: Planes) -> int:
    leading = min(planes.depth, LEADING_SLICES)
    return (leading + -(-(planes.depth - leading) // planes.group)) * planes.channels


@helper
def weight_set_of(planes: Planes, z: int, channel: int) -> int:
    if z > LEADING_SLICES:
        z = LEADING_SLICES + (z - LEADING_SLICES) // planes.group
    return z * planes.channels + channel


@helper
def row_start(planes: Planes, z: int, channel: int, y: int) -> int:
    """The index of a row's first sample. Earlier slices have a negative `z`."""
    plane = (planes.earlier + z) * planes.channels + channel
    return (plane * planes.height + y) * planes.pitch + _LEFT_PADDING


@helper
def reference_offset(planes: Planes, z: int, channel: int, reference: int) -> int:
    """From a sample to its place in a reference, or 1 if there is no such plane.

    Colour looks at the channel before, and at both channels in the slice before.
    """
    distance = reference
    if reference > 1 and planes.channels > 1 and planes.earlier + z > 0:
        distance += planes.channels - 2
    if distance > (planes.earlier + z) * planes.channels + channel:
        return 1
    return -distance * planes.height * planes.pitch


@helper
def pad_left(planes: Planes, start: int, y: int) -> None:
    above = planes.samples[start - planes.pitch] if y else 0
    planes.samples[start - 1] = planes.samples[start - 2] = above


@helper
def pad_right(planes: Planes, start: int) -> None:
    planes.samples[start + planes.width] = planes.samples[start + planes.width - 1]


@kernel
def load_planes(planes: Planes, slices: Array, first: int) -> None:
    """Copies in slices, from `z = first` on."""
    for z in range(len(slices)):
        for y in range(planes.height):
            for channel in range(planes.channels):
                start = row_start(planes, first + z, channel, y)
                row, pixels = planes.samples[start:], slices[z, y]
                if pixels.shape[1] == 1:  # a loop of its own, which becomes vectors
                    for x in range(planes.width):
                        row[x] = pixels[x, 0]
                else:
                    for x in range(planes.width):
                        row[x] = pixels[x, channel]
                pad_left(planes, start, y)
                pad_right(planes, start)
