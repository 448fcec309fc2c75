"""Decodes the first linear model (formats/superseded/linear-model-1.md).

A linear predictor and an estimate of its error both learn at every pixel. Sixteen rows advance
together as a slanted front, one row in each vector lane, so only the entropy coder is scalar.
"""

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.codecs.superseded.linear_1 import rans
from pil_lossless.codecs.superseded.linear_1.scan import new_model, scan
from pil_lossless.codecs.superseded.linear_1.settings import read_settings
from pil_lossless.transform import packing
from pil_lossless.wire import Reader


def decode(data: bytes, shape: Shape, dtype: DType) -> Array:
    reader = Reader(data)
    sets = packing.read_sets(reader, shape[2], dtype)
    model = new_model(read_settings(reader, shape[2]), sets, shape[1])
    ranks = np.empty(shape, np.uint16)
    rans.check_finished(scan(rans.new_decoder(reader), ranks.ravel(), shape, *model))
    return packing.unpack(ranks, sets)
