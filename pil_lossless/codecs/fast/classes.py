"""The classes of blocks of residuals, and the encoder's choice among them."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper
from pil_lossless.jit.bits import widen
from pil_lossless.jit.simd import Vector, lane, load, minimum, reinterpret, shuffler, where
from pil_lossless.jit.sums import sum_eights

BLOCK = 32
# For each class, the bits that it keeps of a value.
_CLASS_BITS = (0, 2, 2, 2, 4, 4, 4, 4, 8, 8, 8, 8, 8, 8, 8, 8)
CLASS_BYTES = np.array([bits * BLOCK // 8 for bits in _CLASS_BITS], np.uint8)
CLASSES = len(_CLASS_BITS)

# Among the classes of one width, the encoder chooses by a quarter of the block's sum, rounded up.
# These are the least such quarters of each class.
_LEAST_QUARTERS = (0, 1, 4, 7, 1, 12, 17, 24, 1, 33, 64, 91, 128, 256, 512, 724)
_QUARTERS = _LEAST_QUARTERS[-1] + 1
_EACH_BYTE = 0x0101010101010101
_ABOVE_2_BITS, _ABOVE_4_BITS = ~(3 * _EACH_BYTE), ~(15 * _EACH_BYTE)

_evens, _odds = shuffler((0, 4, 2, 6)), shuffler((1, 5, 3, 7))
_lower_halves, _upper_halves = shuffler((0, 1, 4, 5)), shuffler((2, 3, 6, 7))


def _class_table() -> Array:
    """A block's class, by whether its values need 2, 4 or 8 bits, and by its sum."""
    table = np.zeros((3, _QUARTERS), np.uint8)
    for block_class in range(1, CLASSES):
        width = (2, 4, 8).index(_CLASS_BITS[block_class])
        table[width, _LEAST_QUARTERS[block_class] :] = block_class
    return table.reshape(-1)


_CLASS_OF = _class_table()


@helper
def _sum_of_each(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    """A lane for each of four vectors of four lanes."""
    ab, cd = _evens(a, b) + _odds(a, b), _evens(c, d) + _odds(c, d)
    return _lower_halves(ab, cd) + _upper_halves(ab, cd)


@helper
def _union_of_each(a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    ab, cd = _evens(a, b) | _odds(a, b), _evens(c, d) | _odds(c, d)
    return _lower_halves(ab, cd) | _upper_halves(ab, cd)


@helper
def classify_four(planes: Array, start: int) -> tuple[int, int]:
    """The classes of four blocks, two to a byte."""
    a, b = load(planes, start, BLOCK), load(planes, start + BLOCK, BLOCK)
    c, d = load(planes, start + 2 * BLOCK, BLOCK), load(planes, start + 3 * BLOCK, BLOCK)
    sums = _sum_of_each(sum_eights(a), sum_eights(b), sum_eights(c), sum_eights(d))
    unions = _union_of_each(
        reinterpret(a, np.int64),
        reinterpret(b, np.int64),
        reinterpret(c, np.int64),
        reinterpret(d, np.int64),
    )
    places = minimum((sums + 3) >> 2, _QUARTERS - 1)
    places = where((unions & _ABOVE_2_BITS) == 0, places, places + _QUARTERS)
    places = where((unions & _ABOVE_4_BITS) == 0, places, places + _QUARTERS)
    first = widen(_CLASS_OF[lane(places, 0)]) | widen(_CLASS_OF[lane(places, 1)]) << 4
    return first, widen(_CLASS_OF[lane(places, 2)]) | widen(_CLASS_OF[lane(places, 3)]) << 4
