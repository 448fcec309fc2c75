"""Said and Pearlman's set partitioning in hierarchical trees (formats/spiht.md)."""

from dataclasses import dataclass

import numpy as np

from pil_lossless.codecs.base import check_range
from pil_lossless.codecs.planar import PlanarCodec, Plane
from pil_lossless.codecs.spiht.forest import plant
from pil_lossless.codecs.spiht.passes import (
    MAX_PLANES,
    code_planes,
    gather_descendant_bits,
    new_state,
)
from pil_lossless.entropy.range_coder import check_not_exhausted, finish, new_decoder, new_encoder
from pil_lossless.transform import wavelet
from pil_lossless.wire import Reader, varint


@dataclass(frozen=True)
class Spiht(PlanarCodec):
    """The 5/3 wavelet, then set partitioning in hierarchical trees. A baseline for study."""

    name = "spiht"
    #: How often the wavelet halves the plane.
    levels: int = 6

    def __post_init__(self) -> None:
        check_range(self, "levels", 0, wavelet.MAX_LEVELS)

    def encode_plane(self, plane: Plane) -> bytes:
        forest = plant(wavelet.band_shapes(plane.values.shape, self.levels))
        coefficients = wavelet.forward(plane.values, self.levels).take(forest.places)
        state = new_state(forest)
        np.abs(coefficients, out=state.magnitudes)
        state.signs[:] = coefficients < 0
        gather_descendant_bits(state)
        planes = int(state.magnitudes.max()).bit_length()
        # A plane takes at most three decisions a node, and they cost about a bit each at worst.
        encoder = new_encoder((planes + 1) * (len(coefficients) + 64))
        return varint(self.levels, planes) + finish(
            code_planes(encoder, state, forest.roots, planes)
        )

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        reader = Reader(data)
        levels = reader.ranged("the number of levels", 0, wavelet.MAX_LEVELS)
        planes = reader.ranged("the number of bit planes", 0, MAX_PLANES)
        shapes = wavelet.band_shapes(plane.values.shape, levels)
        forest = plant(shapes)
        state = new_state(forest)
        check_not_exhausted(code_planes(new_decoder(reader.rest()), state, forest.roots, planes))
        coefficients = np.empty(plane.values.size, np.int32)
        coefficients[forest.places] = state.magnitudes * (1 - 2 * state.signs.view(np.int8))
        plane.values[:] = wavelet.inverse(wavelet.split_bands(coefficients, shapes))
