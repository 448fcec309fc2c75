"""Kabir and Mondal's prediction-based transformation and entropy coding (formats/ptec.md)."""

from dataclasses import dataclass

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.codecs.base import check_choice
from pil_lossless.codecs.planar import PlanarCodec, Plane
from pil_lossless.entropy import j_bit
from pil_lossless.predict.hierarchical import Biases, scan_first, scan_later
from pil_lossless.predict.neighbours import range_shift
from pil_lossless.transform.planes import decode_planes
from pil_lossless.wire import Reader, varint

_LATER_SUB_IMAGES = ((0, 1), (1, 0), (1, 1))  # the first row and column of each
_BIASES = Biases(one_sided=4, diagonal=24)  # for 8 bits
_MAX_BIAS = 1 << 20


def _read_first(reader: Reader, shape: tuple[int, ...]) -> Array:
    errors = j_bit.read_errors(reader, shape)
    values = np.empty_like(errors)
    scan_first(values, errors, True)
    return values


@dataclass(frozen=True)
class Ptec(PlanarCodec):
    """Four interleaved sub-images, the first a preview. For pixelated images and thumbnails."""

    name = "ptec"
    #: "arithmetic" or "huffman".
    coder: str = "arithmetic"

    def __post_init__(self) -> None:
        check_choice(self, "coder", j_bit.CODERS)

    def encode_plane(self, plane: Plane) -> bytes:
        first = plane.values[::2, ::2].copy()
        errors = np.empty_like(first)
        scan_first(first, errors, False)
        biases = Biases(*(bias << range_shift(plane.top) for bias in _BIASES))
        pieces = [j_bit.write_errors(errors, self.coder), varint(*biases)]
        for row, column in _LATER_SUB_IMAGES:
            errors = np.empty(plane.values[row::2, column::2].shape, np.int32)
            scan_later(plane.values, errors, row, column, plane.top, biases, False)
            pieces.append(j_bit.write_errors(errors, self.coder))
        return b"".join(pieces)

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        reader = Reader(data)
        plane.values[::2, ::2] = _read_first(reader, plane.values[::2, ::2].shape)
        biases = Biases(*(reader.ranged("a bias", 0, _MAX_BIAS) for _ in Biases._fields))
        for row, column in _LATER_SUB_IMAGES:
            errors = j_bit.read_errors(reader, plane.values[row::2, column::2].shape)
            scan_later(plane.values, errors, row, column, plane.top, biases, True)
        reader.expect_end()

    def decode_preview(self, data: bytes, shape: Shape, dtype: DType, level: int) -> Array:
        first_shape = (shape[0] + 1) // 2, (shape[1] + 1) // 2
        step = 1 << level - 1

        def fill(stream: bytes, plane: Plane) -> None:
            plane.values[:] = _read_first(Reader(stream), first_shape)[::step, ::step]

        return decode_planes(data, shape, dtype, fill, level)
