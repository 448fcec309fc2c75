"""The bilevel model of `balanced`: a context of 18 pixels, whose counter starts from one of 10."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType, Shape
from pil_lossless.entropy.bit_counters import EVEN_COUNTER, MOST_USES, chance_of, counter_of, learn
from pil_lossless.entropy.range_coder import Coder, code_bit
from pil_lossless.jit import helper
from pil_lossless.jit.bits import choose
from pil_lossless.models.bilevel import page
from pil_lossless.models.bilevel.page import pixels_above, pixels_before
from pil_lossless.wire import Reader, varint

_SMALL_PIXELS = 10
_LARGE_PIXELS = 18
_INHERITED_USES = 2
_LIMIT = 127


class Counters(NamedTuple):
    small: Array
    large: Array  # 0 until first used
    limit: int  # of the uses that a counter counts: the lower, the sooner it forgets


@helper
def _code_pixel(coder: Coder, bit: int, model: Counters, near: int, far: int) -> tuple[Coder, int]:
    small = pixels_above(near, 2, 1) << 7 | pixels_above(near, 1, 2) << 2 | pixels_before(near, 2)
    large = pixels_above(near, 3, 1) << 15 | pixels_above(near, 2, 2) << 10
    large |= pixels_above(near, 1, 3) << 3 | pixels_before(near, 3)
    parent, counter = model.small[small], model.large[large]
    counter = choose(counter == 0, counter_of(chance_of(parent)) | _INHERITED_USES, counter)
    coder, bit = code_bit(coder, bit, chance_of(counter))
    model.small[small] = learn(parent, bit, model.limit)
    model.large[large] = learn(counter, bit, model.limit)
    return coder, bit


_scan = page.make_scan(_code_pixel, rows=3, reach=3)


def _new_model(limit: int) -> Counters:
    small = np.full(1 << _SMALL_PIXELS, EVEN_COUNTER, np.int32)
    return Counters(small, np.zeros(1 << _LARGE_PIXELS, np.int32), limit)


def encode(tile: Array) -> bytes:
    """Codes a `(height, width, 1)` tile of zeros and ones."""
    return varint(_LIMIT) + page.encode_page(tile, _scan, _new_model(_LIMIT))


def decode(data: bytes, shape: Shape, dtype: DType) -> Array:
    reader = Reader(data)
    limit = reader.ranged("the counters' limit", 1, MOST_USES)
    return page.decode_page(reader, shape, dtype, _scan, _new_model(limit))
