"""Said and Pearlman's set partitioning in hierarchical trees (formats/spiht.md)."""

import math
from dataclasses import dataclass

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.base import check_flag_or, check_range
from pil_lossless.codecs.planar import PlanarCodec, Plane
from pil_lossless.codecs.spiht.blocks import block_groups
from pil_lossless.codecs.spiht.forest import build_forest
from pil_lossless.codecs.spiht.passes import (
    MAX_PLANES,
    code_blocks,
    gather_descendant_bits,
    new_state,
)
from pil_lossless.entropy import zero_order
from pil_lossless.entropy.range_coder import (
    Coder,
    check_not_exhausted,
    finish,
    new_decoder,
    new_encoder,
)
from pil_lossless.transform import wavelet
from pil_lossless.wire import Reader, sized, varint

_SIDES = (4, 8, 16, 32, 64, 128, 256)
_USUAL_SIDE = 8  # the paper gives none; the largest that keeps the ranking of its table 4
#: A stream stores the position in this tuple, above the bits that hold the number of levels.
_LAYOUTS = (None, *_SIDES)
_LEVEL_BITS = 5
# A bit plane takes at most three decisions a node, and they cost about a bit each at worst.
_MOST_BYTES_A_NODE = MAX_PLANES + 1


def _encode_group(encoder: Coder, group: Array, levels: int) -> tuple[Coder, Array]:
    """Also returns each block's number of bit planes."""
    height, *_, width = group.shape
    forest = build_forest(wavelet.band_shapes((height, width), levels))
    blocks = np.ascontiguousarray(group).reshape(height, -1, width)
    coefficients = wavelet.forward(blocks, levels).take(forest.places, axis=1)
    state = new_state(forest, len(coefficients))
    np.abs(coefficients.ravel(), out=state.magnitudes)
    state.signs[:] = coefficients.ravel() < 0
    gather_descendant_bits(state, len(coefficients))
    _, planes = np.frexp(state.magnitudes.reshape(coefficients.shape).max(axis=1))
    return code_blocks(encoder, state, forest.roots, planes), planes


def _decode_group(decoder: Coder, group: Array, levels: int, planes: Array) -> Coder:
    height, *_, width = group.shape
    shapes = wavelet.band_shapes((height, width), levels)
    forest = build_forest(shapes)
    state = new_state(forest, len(planes))
    decoder = code_blocks(decoder, state, forest.roots, planes)
    check_not_exhausted(decoder)
    signed = state.magnitudes * (1 - 2 * state.signs.view(np.int8))
    coefficients = np.empty((len(planes), height * width), np.int32)
    coefficients[:, forest.places] = signed.reshape(coefficients.shape)
    group[:] = wavelet.inverse(wavelet.split_bands(coefficients, shapes)).reshape(group.shape)
    return decoder


def _read_planes(reader: Reader, side: int | None, blocks: int) -> Array:
    if side is None:
        return np.array([reader.ranged("the number of bit planes", 0, MAX_PLANES)], np.int32)
    planes = zero_order.decode(reader.sized(), blocks)
    if planes.max() > MAX_PLANES:
        raise reader.error(f"a block has {planes.max()} bit planes")
    return planes


@dataclass(frozen=True)
class Spiht(PlanarCodec):
    """The 5/3 wavelet, then set partitioning in hierarchical trees. A baseline for study."""

    name = "spiht"
    revision = 2
    #: How often the wavelet halves the plane.
    levels: int = 6
    #: Transforms and codes square blocks on their own, as Kabir and Mondal do. Or their side.
    blocks: bool | int = False

    def __post_init__(self) -> None:
        check_range(self, "levels", 0, wavelet.MAX_LEVELS)
        check_flag_or(self, "blocks", _SIDES)
        self.needs_revision(2 if self.blocks else 1)

    def encode_plane(self, plane: Plane) -> bytes:
        side = _USUAL_SIDE if self.blocks is True else self.blocks or None
        encoder: Coder = new_encoder(_MOST_BYTES_A_NODE * (plane.values.size + 64))
        planes = []
        for group in block_groups(plane.values, side):
            encoder, used = _encode_group(encoder, group, self.levels)
            planes += used.tolist()
        listed = sized(zero_order.encode(np.array(planes))) if side else varint(*planes)
        return varint(_LAYOUTS.index(side) << _LEVEL_BITS | self.levels) + listed + finish(encoder)

    def decode_plane(self, data: bytes, plane: Plane) -> None:
        reader = Reader(data)
        head = reader.ranged("the layout", 0, (len(_LAYOUTS) << _LEVEL_BITS) - 1)
        layout, levels = divmod(head, 1 << _LEVEL_BITS)
        if levels > wavelet.MAX_LEVELS:
            raise reader.error(f"it has {levels} levels")
        groups = block_groups(plane.values, _LAYOUTS[layout])
        ends = np.cumsum([math.prod(group.shape[1:-1]) for group in groups])
        planes = _read_planes(reader, _LAYOUTS[layout], int(ends[-1]))
        decoder: Coder = new_decoder(reader.rest())
        for group, used in zip(groups, np.split(planes, ends[:-1]), strict=True):
            decoder = _decode_group(decoder, group, levels, used)
