"""Sorts residuals by their size, so that each size gets a Huffman code of its own.

Planes of their bytes are cut into blocks, and each block has a class. Classes of small values
pack two or four of them in a byte, which leaves fewer symbols to code and can spend less than a
bit on a value.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.classes import BLOCK, CLASS_BYTES, CLASSES, classify_four
from pil_lossless.codecs.fast.raster import SLACK
from pil_lossless.codecs.fast.standard_codes import BLOCK_KINDS, CLASS_KIND
from pil_lossless.codecs.fast.streams import PayloadReader, PayloadWriter
from pil_lossless.codecs.fast.zstd import QUICK_SEARCH, Search
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, load_word, store_word, widen
from pil_lossless.jit.simd import Vector, convert, load, mask_bits, reinterpret, splat, store

_PAIR = 2 * BLOCK
_STRETCH = 8  # pairs, whose classes are a word. If that is 0, they are skipped together
# In a word of classes, the top bit of each, which is set in those that keep whole bytes.
_WHOLE_BYTES = ~0x7777777777777777
_HALF_BLOCK = BLOCK // 2
_QUARTER_BLOCK = BLOCK // 4
# A generated picture has hardly any blocks in the wider classes, and its residuals tend to repeat.
_LAST_NARROW_CLASS, _GENERATED_SHARE = 3, 0.1
# A working array has a tally for each pair of classes, then the size of each class but the first.
_SIZES = CLASSES * CLASSES
_WORK_ROOM = _SIZES + CLASSES - 1


@helper
def _measure_classes(class_pairs: Array, pairs: int, tallies: Array, sizes: Array) -> int:
    """Finds the bytes of each class after the first, which has none, and returns their sum.

    `tallies` counts each value of a pair, and is zeros at first.
    """
    for first in range(0, pairs, _STRETCH):
        if load_word(class_pairs, first):
            for pair in range(first, min(first + _STRETCH, pairs)):
                tallies[class_pairs[pair]] += 1
    size = 0
    for block_class in range(1, CLASSES):
        blocks = 0
        for other in range(CLASSES):
            blocks += tallies[block_class | other << 4] + tallies[other | block_class << 4]
        sizes[block_class - 1] = blocks * CLASS_BYTES[block_class]
        size += sizes[block_class - 1]
    return size


@helper
def _pair_up(values: Vector, bits: int) -> Vector:
    """Half as many bytes, each with two values of so many bits."""
    pairs = reinterpret(values, np.uint16)
    return convert(pairs | pairs >> (8 - bits), np.uint8)


@helper
def _split_pairs(packed: Vector, bits: int) -> Vector:
    """The reverse of `_pair_up`."""
    pairs = convert(packed, np.uint16)
    return reinterpret(pairs | pairs << (8 - bits), np.uint8) & ((1 << bits) - 1)


@helper
def _advance(cursors: Array, block_class: int) -> int:
    """Where the next block of a class lies."""
    position = cursors[block_class]
    cursors[block_class] = position + CLASS_BYTES[block_class]
    return position


@helper
def _pack_block(values: Vector, block_class: int, position: int, packed: Array) -> None:
    """A branch on the class would often be mispredicted. So it packs in all three ways, and stores
    the wrong two in a spare place.
    """
    size = widen(CLASS_BYTES[block_class])
    spare = len(packed) - BLOCK
    store(packed, choose(size == BLOCK, position, spare), values)
    store(packed, choose(size == _HALF_BLOCK, position, spare), _pair_up(values, 4))
    quarters = _pair_up(_pair_up(values, 2), 4)
    store(packed, choose(size == _QUARTER_BLOCK, position, spare), quarters)


@helper
def _unpack_block(
    packed: Array, block_class: int, cursors: Array, planes: Array, start: int
) -> None:
    """The reverse of `_pack_block`, and without a branch for the same reason."""
    position, size = _advance(cursors, block_class), widen(CLASS_BYTES[block_class])
    spare = len(planes) - BLOCK
    store(planes, start, load(packed, position, BLOCK) & -(size >> 5))  # zeros unless it is whole
    halves = _split_pairs(load(packed, position, _HALF_BLOCK), 4)
    store(planes, choose(size == _HALF_BLOCK, start, spare), halves)
    quarters = _split_pairs(_split_pairs(load(packed, position, _QUARTER_BLOCK), 4), 2)
    store(planes, choose(size == _QUARTER_BLOCK, start, spare), quarters)


@helper
def _start_cursors(sizes: Array, cursors: Array) -> None:
    cursors[0] = cursors[1] = 0
    for block_class in range(2, CLASSES):
        cursors[block_class] = cursors[block_class - 1] + sizes[block_class - 2]


@kernel
def _pack(planes: Array, size: int, pairs: int, work: Array, packed: Array, bounds: Array) -> None:
    """Writes the pairs of classes and then each class to `packed`, and where each of those lies."""
    planes[size : pairs * _PAIR] = 0
    blocks, sizes, places = packed[pairs:], work[_SIZES:], work[CLASSES:]
    for first in range(0, pairs, _STRETCH):
        last, union = min(first + _STRETCH, pairs), splat(0, np.uint8, _PAIR)
        for pair in range(first, last):
            union |= load(planes, pair * _PAIR, _PAIR)
        store_word(packed, first, 0)
        for pair in range(first, last if mask_bits(union != 0) else 0, 2):
            packed[pair], packed[pair + 1] = classify_four(planes, pair * _PAIR)
    _measure_classes(packed, pairs, work, sizes)
    cursors = work[:CLASSES]
    _start_cursors(sizes, cursors)
    for first in range(0, pairs, _STRETCH):
        classes, count = load_word(packed, first), 2 * min(_STRETCH, pairs - first)
        if classes & _WHOLE_BYTES == _WHOLE_BYTES:  # as in noise, which needs no packing
            for block in range(count):
                values = load(planes, first * _PAIR + block * BLOCK, BLOCK)
                store(blocks, _advance(cursors, (classes >> (4 * block)) & 15), values)
        elif classes:
            # These are two loops, since the stores of a block would hold up the next one's cursor.
            for block in range(count):
                places[block] = _advance(cursors, (classes >> (4 * block)) & 15)
            for block in range(count):
                values = load(planes, first * _PAIR + block * BLOCK, BLOCK)
                _pack_block(values, (classes >> (4 * block)) & 15, places[block], blocks)
    bounds[0, 0], bounds[0, 1] = 0, pairs
    for block_class in range(1, CLASSES):
        bounds[block_class, 0] = bounds[block_class - 1, 1]
        bounds[block_class, 1] = pairs + cursors[block_class]


@kernel
def _measure(class_pairs: Array, pairs: int, work: Array) -> int:
    return _measure_classes(class_pairs, pairs, work, work[_SIZES:])


@kernel
def _unpack(class_pairs: Array, pairs: int, packed: Array, work: Array, planes: Array) -> None:
    cursors = work[:CLASSES]
    _start_cursors(work[_SIZES:], cursors)
    for first in range(0, pairs, _STRETCH):
        is_empty = load_word(class_pairs, first) == 0
        for pair in range(first, min(first + _STRETCH, pairs)):
            classes, start = widen(class_pairs[pair]), pair * _PAIR
            if is_empty:
                store(planes, start, splat(0, np.uint8, _PAIR))
            else:
                _unpack_block(packed, classes & 15, cursors, planes, start)
                _unpack_block(packed, classes >> 4, cursors, planes, start + BLOCK)


def _pairs_in(size: int) -> int:
    return -(-size // _PAIR)


def encode(writer: PayloadWriter, planes: Array, size: int, search: Search | None) -> None:
    """Codes the first `size` bytes of `planes`, which has SLACK more."""
    pairs = _pairs_in(size)
    packed = np.empty(pairs + size + SLACK, np.uint8)
    bounds = np.empty((CLASSES, 2), np.int64)
    _pack(planes, size, pairs, np.zeros(_WORK_ROOM, np.int64), packed, bounds)
    end = bounds.item(-1, 1)
    if end - bounds.item(_LAST_NARROW_CLASS, 1) < _GENERATED_SHARE * end:
        search = QUICK_SEARCH
    writer.group(packed, bounds[:1], pairs, CLASS_KIND, search)
    writer.group(packed, bounds[1:], end, BLOCK_KINDS, search)


def decode(reader: PayloadReader, size: int, planes: Array) -> None:
    """Fills `size` bytes of `planes`, which has SLACK more."""
    pairs = _pairs_in(size)
    class_pairs = reader.group(np.array([pairs], np.int64), pairs, CLASS_KIND)
    work = np.zeros(_WORK_ROOM, np.int64)
    packed = reader.group(work[_SIZES:], _measure(class_pairs, pairs, work), BLOCK_KINDS)
    _unpack(class_pairs, pairs, packed, work, planes)
