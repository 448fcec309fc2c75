"""Kabir and Mondal's edge-based transformation and entropy coding (formats/etec.md)."""

from dataclasses import dataclass

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.base import check_choice, check_range
from pil_lossless.codecs.planar import PlanarCodec, Plane
from pil_lossless.entropy import j_bit
from pil_lossless.jit import kernel
from pil_lossless.jit.bits import choose
from pil_lossless.predict.neighbours import neighbours_of, range_shift
from pil_lossless.wire import Reader, varint


@kernel
def _follow_edges(values: Array, errors: Array, threshold: int, is_decoding: bool) -> None:
    """Fills the errors from the values, or the values from the errors."""
    is_vertical = False
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            near = neighbours_of(values, y, x)
            prediction = choose(is_vertical, near.north, near.west)
            if is_decoding:
                values[y, x] = prediction + errors[y, x]
            else:
                errors[y, x] = values[y, x] - prediction
            is_vertical ^= abs(errors[y, x]) > threshold


@dataclass(frozen=True)
class Etec(PlanarCodec):
    """Predicts from the west or the north, and turns at each edge. For pixelated images."""

    name = "etec"
    #: A larger error is an edge. It is meant for 8 bits, and scaled for more.
    threshold: int = 20
    #: "arithmetic" or "huffman".
    coder: str = "arithmetic"

    def __post_init__(self) -> None:
        check_range(self, "threshold", 0, 255)
        check_choice(self, "coder", j_bit.CODERS)

    def encode_plane(self, plane: Plane) -> bytes:
        threshold = min(self.threshold << range_shift(plane.top), plane.top)
        errors = np.empty_like(plane.values)
        _follow_edges(plane.values, errors, threshold, False)
        return varint(threshold) + j_bit.write_errors(errors, self.coder)

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        reader = Reader(data)
        threshold = reader.ranged("the threshold", 0, plane.top)
        errors = j_bit.read_errors(reader, plane.values.shape)
        reader.expect_end()
        _follow_edges(plane.values, errors, threshold, True)
