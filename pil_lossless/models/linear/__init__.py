"""The continuous-tone model of `balanced` (formats/linear-model.md).

A linear predictor and an estimate of its error both learn at every pixel. Sixteen rows advance
together as a slanted front, one row in each vector lane, so only the entropy coder is scalar.
"""

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.models.linear import rans
from pil_lossless.models.linear.lattice import has_lattice
from pil_lossless.models.linear.scan import new_model, scan
from pil_lossless.models.linear.settings import choose_settings, read_settings, write_settings
from pil_lossless.transform import packing
from pil_lossless.wire import Reader


def encode(tile: Array) -> bytes:
    sets = _value_sets(tile)
    ranks = packing.pack(tile, sets).astype(np.uint16, copy=False)
    settings = choose_settings(tile.shape[2], has_lattice(ranks))
    model = new_model(settings, sets, tile.shape[1])
    encoder = scan(rans.new_encoder(tile.size), ranks.ravel(), tile.shape, *model)
    return packing.write_sets(sets) + write_settings(settings) + rans.finish(encoder)


def decode(data: bytes, shape: Shape, dtype: DType) -> Array:
    reader = Reader(data)
    sets = packing.read_sets(reader, shape[2], dtype)
    model = new_model(read_settings(reader, shape[2]), sets, shape[1])
    ranks = np.empty(shape, np.uint16)
    rans.check_finished(scan(rans.new_decoder(reader), ranks.ravel(), shape, *model))
    return packing.unpack(ranks, sets)


def _value_sets(tile: Array) -> list[Array]:
    """Closing a few gaps in one colour would cost more than it saves: the others follow it."""
    sets = packing.value_sets(tile)
    colours = sets[:3]
    if len(colours) == 3 and any(len(s) > 0.7 * (int(s[-1]) - int(s[0])) for s in colours):
        sets[:3] = [np.arange(int(s[0]), int(s[-1]) + 1).astype(tile.dtype) for s in colours]
    return sets
