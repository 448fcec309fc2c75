"""Sorts residuals by their size, so that each size gets a Huffman code of its own.

The bytes of the residuals are split into planes, and those into blocks. Each block has a class.
Classes of small values pack two or four of them in a byte, which leaves Zstandard fewer symbols
to code and lets it spend less than a bit on a value.
"""

from itertools import accumulate, pairwise

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.frames import LEAST_SEARCH, Search, Section, read_array
from pil_lossless.codecs.fast.planes import joiner, splitter
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import bit_length, widen
from pil_lossless.jit.simd import Vector, convert, load, mask_bits, reinterpret, store, total
from pil_lossless.wire import Reader

_BLOCK = 32
_HALF_BLOCK = _BLOCK // 2
_QUARTER_BLOCK = _BLOCK // 4
# For each class, the bits that it keeps of a value.
_CLASS_BITS = (0, 2, 2, 2, 4, 4, 4, 4, 8, 8, 8, 8, 8, 8, 8, 8)
_CLASSES = len(_CLASS_BITS)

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


@kernel
def _classify(planes: Array, class_pairs: Array) -> None:
    for pair in range(len(class_pairs)):
        first, second = _class_of_block(planes, 2 * pair), _class_of_block(planes, 2 * pair + 1)
        class_pairs[pair] = first | second << 4


@kernel
def _sort_blocks(class_pairs: Array, ends: Array, order: Array) -> None:
    """Lists the blocks class by class. `ends`, zeros at first, gets where each class ends.

    Class 0 stores nothing, so its list need not be complete: whole planes of it are skipped.
    """
    for pair in range(len(class_pairs)):
        if class_pairs[pair]:
            ends[class_pairs[pair] & 15] += 1
            ends[class_pairs[pair] >> 4] += 1
    start = 0
    for block_class in range(_CLASSES):
        start, ends[block_class] = start + ends[block_class], start
    for pair in range(len(class_pairs)):
        if class_pairs[pair]:
            first, second = class_pairs[pair] & 15, class_pairs[pair] >> 4
            order[ends[first]] = 2 * pair
            ends[first] += 1
            order[ends[second]] = 2 * pair + 1
            ends[second] += 1


def _sorted_blocks(class_pairs: Array) -> tuple[Array, Array]:
    """The blocks in order, and where each class ends among them."""
    ends = np.zeros(_CLASSES, np.int64)
    order = np.empty(2 * len(class_pairs), np.int32)
    _sort_blocks(class_pairs, ends, order)
    return order, ends


def _packed_sizes(ends: Array) -> list[int]:
    """The bytes of each class after the first, which has none."""
    spans = pairwise(ends.tolist())
    return [
        (end - start) * bits * _BLOCK // 8
        for (start, end), bits in zip(spans, _CLASS_BITS[1:], strict=True)
    ]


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


@kernel
def _pack(planes: Array, order: Array, ends: Array, packed: Array) -> None:
    position = 0
    for block_class in range(1, _CLASSES):
        bits = _CLASS_BITS[block_class]
        for rank in range(ends[block_class - 1], ends[block_class]):
            values = load(planes, order[rank] * _BLOCK, _BLOCK)
            if bits == 2:
                store(packed, position, _pair_up(_pair_up(values, bits), 2 * bits))
            elif bits == 4:
                store(packed, position, _pair_up(values, bits))
            else:
                store(packed, position, values)
            position += bits * (_BLOCK // 8)


@kernel
def _unpack(packed: Array, order: Array, ends: Array, planes: Array) -> None:
    position = 0
    for block_class in range(1, _CLASSES):
        bits = _CLASS_BITS[block_class]
        for rank in range(ends[block_class - 1], ends[block_class]):
            if bits == 2:
                halves = _part_pairs(load(packed, position, _QUARTER_BLOCK), 2 * bits)
                values = _part_pairs(halves, bits)
            elif bits == 4:
                values = _part_pairs(load(packed, position, _HALF_BLOCK), bits)
            else:
                values = load(packed, position, _BLOCK)
            store(planes, order[rank] * _BLOCK, values)
            position += bits * (_BLOCK // 8)


def _padded_size(size: int) -> int:
    """Planes are padded to whole pairs of blocks."""
    return size + -size % (2 * _BLOCK)


def encode(
    residuals: Array, count: int, pixel_bytes: int, spare: Array, search: Search
) -> list[Section]:
    """The sections for the first `count` pixels of `residuals`.

    That and `spare` are flat uint8 arrays of at least the padded size, and both are overwritten.
    """
    size = count * pixel_bytes
    if pixel_bytes == 1:
        planes, packed = residuals, spare
    else:
        planes, packed = spare, residuals
        splitter(pixel_bytes)(residuals, count, planes)
    planes[size : _padded_size(size)] = 0
    class_pairs = np.empty(_padded_size(size) // (2 * _BLOCK), np.uint8)
    _classify(planes, class_pairs)
    order, ends = _sorted_blocks(class_pairs)
    _pack(planes, order, ends, packed)
    bounds = accumulate(_packed_sizes(ends), initial=0)
    by_class = [
        Section(packed[start:end].data, search) for start, end in pairwise(bounds) if end > start
    ]
    return [Section(class_pairs.data, LEAST_SEARCH), *by_class]


def decode(content: Reader, count: int, pixel_bytes: int, residuals: Array, spare: Array) -> None:
    """Fills `residuals` with `count` pixels. The arrays are as for `encode`."""
    size = _padded_size(count * pixel_bytes)
    order, ends = _sorted_blocks(read_array(content, size // (2 * _BLOCK)))
    planes = residuals if pixel_bytes == 1 else spare
    planes[:size] = 0
    _unpack(read_array(content, sum(_packed_sizes(ends))), order, ends, planes)
    if pixel_bytes > 1:
        joiner(pixel_bytes)(planes, count, residuals)
