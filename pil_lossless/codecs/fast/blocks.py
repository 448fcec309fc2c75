"""Sorts residuals by their size, so that each size gets a Huffman code of its own.

Planes of their bytes are cut into blocks, and each block has a class. Classes of small values
pack two or four of them in a byte, which leaves fewer symbols to code and can spend less than a
bit on a value.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.raster import SLACK
from pil_lossless.codecs.fast.standard_codes import BLOCK_KINDS, CLASS_KIND
from pil_lossless.codecs.fast.streams import Sink, Source
from pil_lossless.codecs.fast.zstd import Search
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import bit_length, choose, load_word, store_word, widen
from pil_lossless.jit.simd import Vector, convert, load, mask_bits, reinterpret, splat, store, total

_BLOCK = 32
_PAIR = 2 * _BLOCK
_STRETCH = 8  # pairs, whose classes are a word. If that is 0, they are skipped together
_HALF_BLOCK = _BLOCK // 2
_QUARTER_BLOCK = _BLOCK // 4
# For each class, the bits that it keeps of a value.
_CLASS_BITS = (0, 2, 2, 2, 4, 4, 4, 4, 8, 8, 8, 8, 8, 8, 8, 8)
_CLASS_BYTES = np.array([bits * _BLOCK // 8 for bits in _CLASS_BITS], np.uint8)
_CLASSES = len(_CLASS_BITS)
# A working array has a tally for each pair of classes, then the size of each class but the first.
_SIZES = _CLASSES * _CLASSES
_WORK_ROOM = _SIZES + _CLASSES - 1

# The encoder's choice among the classes of one width: the least scale of each. The scale of a
# block is the bit length of its squared sum, so it counts half octaves.
_LEAST_SCALES = (0, 1, 8, 10, 1, 12, 13, 14, 1, 15, 17, 18, 19, 21, 23, 24)
_LARGEST_SCALE = 26


def _class_table() -> Array:
    """A block's class, by whether its values need 2, 4 or 8 bits, and by its scale."""
    table = np.zeros((3, _LARGEST_SCALE + 1), np.uint8)
    for block_class in range(1, _CLASSES):
        width = (2, 4, 8).index(_CLASS_BITS[block_class])
        table[width, _LEAST_SCALES[block_class] :] = block_class
    return table


_CLASS_OF = _class_table()


@helper
def _class_of_block(planes: Array, block: int) -> int:
    values = load(planes, block * _BLOCK, _BLOCK)
    width = (mask_bits(values > 3) != 0) + (mask_bits(values > 15) != 0)
    magnitude = widen(total(convert(values, np.int32)))
    return widen(_CLASS_OF[width, bit_length(magnitude * magnitude)])


@helper
def _measure_classes(class_pairs: Array, pairs: int, tallies: Array, sizes: Array) -> int:
    """Finds the bytes of each class after the first, which has none, and returns their sum.

    `tallies` counts each value of a pair, and is zeros at first.
    """
    for first in range(0, pairs, _STRETCH):
        for pair in range(
            first, min(first + _STRETCH, pairs) if load_word(class_pairs, first) else 0
        ):
            tallies[class_pairs[pair]] += 1
    size = 0
    for block_class in range(1, _CLASSES):
        blocks = 0
        for other in range(_CLASSES):
            blocks += tallies[block_class | other << 4] + tallies[other | block_class << 4]
        sizes[block_class - 1] = blocks * _CLASS_BYTES[block_class]
        size += sizes[block_class - 1]
    return size


@helper
def _pair_up(values: Vector, bits: int) -> Vector:
    """Half as many bytes, each with two values of so many bits."""
    pairs = reinterpret(values, np.uint16)
    return convert(pairs | pairs >> 8 - bits, np.uint8)


@helper
def _part_pairs(packed: Vector, bits: int) -> Vector:
    """The reverse of `_pair_up`."""
    pairs = convert(packed, np.uint16)
    return reinterpret(pairs | pairs << 8 - bits, np.uint8) & (1 << bits) - 1


@helper
def _pack_block(values: Vector, block_class: int, cursors: Array, packed: Array) -> None:
    """Classes are hard to predict. So it packs in every way, and the wrong ways go to waste."""
    position, size = cursors[block_class], widen(_CLASS_BYTES[block_class])
    cursors[block_class] = position + size
    waste = len(packed) - _BLOCK
    store(packed, choose(size == _BLOCK, position, waste), values)
    store(packed, choose(size == _HALF_BLOCK, position, waste), _pair_up(values, 4))
    quarters = _pair_up(_pair_up(values, 2), 4)
    store(packed, choose(size == _QUARTER_BLOCK, position, waste), quarters)


@helper
def _unpack_block(
    packed: Array, block_class: int, cursors: Array, planes: Array, start: int
) -> None:
    """The reverse of `_pack_block`, and without a branch for the same reason."""
    position, size = cursors[block_class], widen(_CLASS_BYTES[block_class])
    cursors[block_class] = position + size
    waste = len(planes) - _BLOCK
    store(planes, start, load(packed, position, _BLOCK) & -(size >> 5))
    halves = _part_pairs(load(packed, position, _HALF_BLOCK), 4)
    store(planes, choose(size == _HALF_BLOCK, start, waste), halves)
    quarters = _part_pairs(_part_pairs(load(packed, position, _QUARTER_BLOCK), 4), 2)
    store(planes, choose(size == _QUARTER_BLOCK, start, waste), quarters)


@helper
def _start_cursors(sizes: Array, cursors: Array) -> None:
    cursors[0] = cursors[1] = 0
    for block_class in range(2, _CLASSES):
        cursors[block_class] = cursors[block_class - 1] + sizes[block_class - 2]


@kernel
def _pack(planes: Array, size: int, pairs: int, work: Array, packed: Array, bounds: Array) -> None:
    """Writes the pairs of classes and then each class to `packed`, and where each of those lies."""
    planes[size : pairs * _PAIR] = 0
    class_pairs, blocks, sizes = packed[:pairs], packed[pairs:], work[_SIZES:]
    for first in range(0, pairs, _STRETCH):
        last, union = min(first + _STRETCH, pairs), splat(0, np.uint8, _PAIR)
        for pair in range(first, last):
            union |= load(planes, pair * _PAIR, _PAIR)
        store_word(packed, first, 0)
        for pair in range(first, last if mask_bits(union != 0) else 0):
            low, high = _class_of_block(planes, 2 * pair), _class_of_block(planes, 2 * pair + 1)
            class_pairs[pair] = low | high << 4
    _measure_classes(packed, pairs, work, sizes)
    cursors = work[:_CLASSES]
    _start_cursors(sizes, cursors)
    for first in range(0, pairs, _STRETCH):
        for pair in range(first, min(first + _STRETCH, pairs) if load_word(packed, first) else 0):
            classes, start = widen(class_pairs[pair]), pair * _PAIR
            _pack_block(load(planes, start, _BLOCK), classes & 15, cursors, blocks)
            _pack_block(load(planes, start + _BLOCK, _BLOCK), classes >> 4, cursors, blocks)
    bounds[0, 0], bounds[0, 1] = 0, pairs
    for block_class in range(1, _CLASSES):
        bounds[block_class, 0] = bounds[block_class - 1, 1]
        bounds[block_class, 1] = pairs + cursors[block_class]


@kernel
def _measure(class_pairs: Array, pairs: int, work: Array) -> int:
    return _measure_classes(class_pairs, pairs, work, work[_SIZES:])


@kernel
def _unpack(class_pairs: Array, pairs: int, packed: Array, work: Array, planes: Array) -> None:
    cursors = work[:_CLASSES]
    _start_cursors(work[_SIZES:], cursors)
    for first in range(0, pairs, _STRETCH):
        is_empty = load_word(class_pairs, first) == 0
        for pair in range(first, min(first + _STRETCH, pairs)):
            classes, start = widen(class_pairs[pair]), pair * _PAIR
            if is_empty:
                store(planes, start, splat(0, np.uint8, _PAIR))
            else:
                _unpack_block(packed, classes & 15, cursors, planes, start)
                _unpack_block(packed, classes >> 4, cursors, planes, start + _BLOCK)


def _pairs_in(size: int) -> int:
    return -(-size // _PAIR)


def encode(sink: Sink, planes: Array, size: int, search: Search | None) -> None:
    """Codes the first `size` bytes of `planes`, which has SLACK more."""
    pairs = _pairs_in(size)
    packed = np.empty(pairs + size + SLACK, np.uint8)
    bounds = np.empty((_CLASSES, 2), np.int64)
    _pack(planes, size, pairs, np.zeros(_WORK_ROOM, np.int64), packed, bounds)
    sink.group(packed, bounds[:1], pairs, CLASS_KIND, search)
    sink.group(packed, bounds[1:], int(bounds[-1, 1]), BLOCK_KINDS, search)


def decode(source: Source, size: int, planes: Array) -> None:
    """Fills `size` bytes of `planes`, which has SLACK more."""
    pairs = _pairs_in(size)
    class_pairs = source.group(np.array([pairs], np.int64), pairs, CLASS_KIND)
    work = np.zeros(_WORK_ROOM, np.int64)
    packed = source.group(work[_SIZES:], _measure(class_pairs, pairs, work), BLOCK_KINDS)
    _unpack(class_pairs, pairs, packed, work, planes)
