"""The encoder's greedy search for steps. Positions count bytes, and lengths count pixels."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.prediction import NONE
from pil_lossless.codecs.fast.raster import Raster
from pil_lossless.codecs.fast.steps import (
    CACHE_BITS,
    CACHED,
    CACHED_PIXELS,
    FAR,
    LAST_FAR,
    LONG_RUN,
    NORTH,
    OFFSET_BYTES,
    OLDER_FAR,
    PREDICT,
    WEST,
    Steps,
    remember_colours,
)
from pil_lossless.codecs.fast.words import WORD_BYTES, hash_of, low_bytes, sum_of_bit_lengths
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, divide, load_word, store_word, trailing_zeros
from pil_lossless.jit.simd import load, mask_bits, store

_VECTOR_BYTES = 32
_RECENT_BITS = 14
_LONG_ENOUGH = 8  # pixels of a near copy, for far ones not to be tried

# Rough costs in bits: of each kind of step, and of a pixel that a shorter step would leave.
_NEAR_COST, _LAST_FAR_COST, _OLDER_FAR_COST, _CACHED_COST, _FAR_COST = 4, 7, 8, 12, 26
_PIXEL_COST = 3
# A step in a predicted run splits it in two, while one that follows another saves starting one.
_SPLIT_COST, _FOLLOWING_COST = 8, -3

# Where little is found, as in a photograph, the search strides: a pixel more for 4 misses.
_MISSES_PER_STRIDE = 4
_MOST_MISSES = 64

# A candidate is one integer, so that `max` picks the best without a branch:
# its merit above bit 32, its length above bit 4, and its kind.
_MERIT_BASE = 64
_LENGTH_MASK = (1 << 28) - 1

_CODES, _LENGTHS, _SLOTS, _OFFSETS = range(4)


class _Scratch(NamedTuple):
    cache: Array
    recent: Array  # by a hash of the bytes that start there, the latest position
    steps: Steps  # with room for the worst case; the offsets are not yet in planes
    sizes: Array  # how much of each of those arrays is used


@helper
def _pixels_in(raster: Raster, size: int) -> int:
    """Exact for any size within a tile. The division is by a constant of the whole search."""
    return size * (divide(1 << 32, raster.pixel_bytes) + 1) >> 32


@helper
def _equal_bytes(data: Array, position: int, distance: int) -> int:
    """How many bytes from here on equal those at a distance, up to a vector of them."""
    here = load(data, position, _VECTOR_BYTES)
    differing = mask_bits(here != load(data, position - distance, _VECTOR_BYTES))
    return trailing_zeros(differing | 1 << _VECTOR_BYTES)


@helper
def _length_of(candidate: int) -> int:
    return candidate >> 4 & _LENGTH_MASK


@helper
def _cost_of(candidate: int) -> int:
    return _MERIT_BASE + _length_of(candidate) * _PIXEL_COST - (candidate >> 32)


@helper
def _candidate(kind: int, length: int, cost: int) -> int:
    return _MERIT_BASE + length * _PIXEL_COST - cost << 32 | length << 4 | kind


@helper
def _match_length(raster: Raster, position: int, distance: int, to_beat: int) -> int:
    """The pixels that a copy would give. It may report fewer if they are not above `to_beat`."""
    size = equal = _equal_bytes(raster.data, position, distance)
    if equal == _VECTOR_BYTES:
        rival_end = position + to_beat * raster.pixel_bytes
        if _equal_bytes(raster.data, rival_end, distance):
            while equal == _VECTOR_BYTES and position + size < raster.end:
                equal = _equal_bytes(raster.data, position + size, distance)
                size += equal
    return _pixels_in(raster, min(size, raster.end - position))


@helper
def _better(raster: Raster, position: int, best: int, kind: int, distance: int, cost: int) -> int:
    length = _match_length(raster, position, distance, _length_of(best))
    return max(best, choose(length > (kind == FAR), _candidate(kind, length, cost), 0))


@helper
def _is_dearer(residuals: Array, start: int, size: int, weight: int, limit: int) -> bool:
    """Whether these bytes of residuals would take more than about `limit` bits."""
    cost = size >> 1
    while size > 0 and cost <= limit:
        word = load_word(residuals, start) & low_bytes(min(size, WORD_BYTES))
        cost += weight * sum_of_bit_lengths(word)
        start += WORD_BYTES
        size -= WORD_BYTES
    return cost > limit


@helper
def _extend_back(raster: Raster, position: int, distance: int, earliest: int) -> int:
    """Where a copy really starts, for the search may have stridden past that."""
    data, pixel_bytes = raster.data, raster.pixel_bytes
    while position > max(earliest, distance):
        before = position - pixel_bytes
        if (load_word(data, before) ^ load_word(data, before - distance)) & low_bytes(pixel_bytes):
            break
        position = before
    return position


@helper
def _keep(residuals: Array, start: int, end: int, kept: int) -> int:
    """Moves residuals down to follow the `kept` bytes, and returns how many are kept then."""
    gap = start - kept
    if gap >= _VECTOR_BYTES:
        while start < end:
            store(residuals, start - gap, load(residuals, start, _VECTOR_BYTES))
            start += _VECTOR_BYTES
    elif gap:
        while start < end:
            residuals[start - gap] = residuals[start]
            start += 1
    return end - gap


@helper
def _append(array: Array, sizes: Array, which: int, byte: int) -> None:
    array[sizes[which]] = byte
    sizes[which] += 1


@helper
def _write_step(steps: Steps, sizes: Array, kind: int, length: int) -> None:
    _append(steps.codes, sizes, _CODES, kind << 4 | min(length, LONG_RUN) - 1)
    excess = length - LONG_RUN
    while excess >= 0:
        _append(steps.lengths, sizes, _LENGTHS, excess & 0x7F | (excess > 0x7F) << 7)
        excess = excess >> 7 if excess > 0x7F else -1


@helper
def _write_offset(raster: Raster, offsets: Array, sizes: Array, distance: int) -> None:
    pixels, width = _pixels_in(raster, distance), _pixels_in(raster, raster.row_bytes)
    rows = divide(pixels + (width >> 1), width)
    store_word(offsets, sizes[_OFFSETS], pixels - rows * width & 0xFFFF | rows << 16)
    sizes[_OFFSETS] += OFFSET_BYTES


@helper
def _farthest(raster: Raster) -> int:
    """The largest distance up to which every offset fits its 16 bits of rows and of columns."""
    if _pixels_in(raster, raster.row_bytes) <= 0xFFFF:
        return 0xFFFF * raster.row_bytes
    return 0x7FFF * raster.pixel_bytes


@kernel
def _search(raster: Raster, residuals: Array, weight: int, scratch: _Scratch) -> int:
    data, pixel_bytes, row_bytes = raster.data, raster.pixel_bytes, raster.row_bytes
    cache, recent, steps, sizes = scratch
    farthest = _farthest(raster)
    position = pending = raster.start  # the pixels from `pending` on are yet to get a step
    last_far = older_far = pixel_bytes
    kept = misses = 0
    while position < raster.end:
        word = load_word(data, position)
        key = hash_of(word, _RECENT_BITS)
        far = position - recent[key]
        far = choose(far <= farthest, far, pixel_bytes)
        recent[key] = position

        best = _better(raster, position, 0, NORTH, row_bytes, _NEAR_COST)
        best = _better(raster, position, best, WEST, pixel_bytes, _NEAR_COST)
        if _length_of(best) < _LONG_ENOUGH:
            best = _better(raster, position, best, LAST_FAR, last_far, _LAST_FAR_COST)
            best = _better(raster, position, best, OLDER_FAR, older_far, _OLDER_FAR_COST)
            best = _better(raster, position, best, FAR, far, _FAR_COST)
        colour = word & low_bytes(pixel_bytes)
        slot = hash_of(colour, CACHE_BITS)
        if (cache[slot] == colour) & (best >> 32 < _MERIT_BASE):
            length = 1 + _match_length(raster, position + pixel_bytes, pixel_bytes, 0)
            best = max(best, _candidate(CACHED + (slot >> 8), length, _CACHED_COST))

        kind, end = best & 15, position + _length_of(best) * pixel_bytes
        cost = _cost_of(best) + (_SPLIT_COST if position > pending else _FOLLOWING_COST)
        cached_end = pending + CACHED_PIXELS * pixel_bytes
        if not (
            best and _is_dearer(residuals, position - raster.start, end - position, weight, cost)
        ):
            misses = min(misses + 1, _MOST_MISSES)
            stride = (1 + misses // _MISSES_PER_STRIDE) * pixel_bytes
            end = min(max(end, position + stride), raster.end)
            remember_colours(raster, position, min(end, cached_end), cache)
            position = end
            continue

        if kind == FAR:
            last_far, older_far = far, last_far
            _write_offset(raster, steps.offsets, sizes, far)
        elif kind == OLDER_FAR:
            last_far, older_far = older_far, last_far
        elif kind >= CACHED:
            _append(steps.slots, sizes, _SLOTS, slot & 0xFF)
        if position > pending:
            if kind < CACHED:
                distance = row_bytes if kind == NORTH else pixel_bytes if kind == WEST else last_far
                position = _extend_back(raster, position, distance, cached_end)
            _write_step(steps, sizes, PREDICT, _pixels_in(raster, position - pending))
            kept = _keep(residuals, pending - raster.start, position - raster.start, kept)
        length = _pixels_in(raster, end - position)
        _write_step(steps, sizes, kind, length)
        misses = max(misses - 2 - (length >> 2), 0)
        position = pending = end
    return _keep(residuals, pending - raster.start, raster.end - raster.start, kept)


def find_steps(raster: Raster, predictor: int, residuals: Array) -> tuple[Steps, int]:
    """The steps, and how many pixels they leave to be predicted.

    `residuals` holds the bytes of every pixel's; those that are still needed move to its front.
    """
    pixels = (raster.end - raster.start) // raster.pixel_bytes
    room = (pixels, pixels, pixels, pixels // 2 * OFFSET_BYTES + WORD_BYTES)
    scratch = _Scratch(
        cache=np.zeros(1 << CACHE_BITS, np.int64),
        recent=np.zeros(1 << _RECENT_BITS, np.int32),
        steps=Steps(*(np.empty(size, np.uint8) for size in room)),
        sizes=np.zeros(len(room), np.int64),
    )
    # Each doubling of an error costs about two bits, but a sample as it is only its own bits.
    weight = 1 if predictor == NONE else 2
    kept = _search(raster, residuals, weight, scratch)
    *others, offsets = (
        part[:size] for part, size in zip(scratch.steps, scratch.sizes.tolist(), strict=True)
    )
    planes = offsets.reshape(-1, OFFSET_BYTES).T.ravel()
    return Steps._make([*others, planes]), kept // raster.pixel_bytes
