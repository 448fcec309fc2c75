"""The encoder's greedy search for steps. Positions count bytes, and lengths count pixels."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.prediction import LANES, MEDIAN, NONE, errors_at
from pil_lossless.codecs.fast.raster import SLACK, Raster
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
    PREVIOUS,
    WEST,
    remember_colours,
)
from pil_lossless.codecs.fast.words import append_varint, hash_of, low_bytes
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, divide, load_word, trailing_zeros, widen
from pil_lossless.jit.simd import convert, lane_numbers, load, mask_bits, minimum, total, where

_VECTOR_BYTES = 32
_RECENT_BITS = 14
# A near copy of so many pixels, and so many bytes, is taken without more ado.
_LONG_ENOUGH, _LONG_ENOUGH_BYTES = 8, 24

# Rough costs in bits: of each kind of step, and of a pixel that a shorter step would leave.
_NEAR_KINDS, _NEAR_COSTS = (NORTH, WEST, PREVIOUS), (4, 4, 5)
_FAR_KINDS, _FAR_COSTS = (LAST_FAR, OLDER_FAR, FAR), (7, 8, 26)
_CACHED_COST = 12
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
_STREAMS = _OFFSETS + OFFSET_BYTES
_Three = tuple[int, int, int]


class Found(NamedTuple):
    data: Array  # the streams of the steps, each with room for the worst case
    bounds: Array  # the start and end of each in `data`
    runs: Array  # the start and end of each run of pixels that is left to be predicted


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
def _copy_candidate(raster: Raster, kind: int, size: int, cost: int) -> int:
    length = _pixels_in(raster, size)
    return choose(length > (kind == FAR), _candidate(kind, length, cost), 0)


@helper
def _match_size(raster: Raster, position: int, distance: int, equal: int, to_beat: int) -> int:
    """Follows a match of `equal` bytes to its end, unless it cannot be longer than `to_beat`."""
    size = equal
    if equal == _VECTOR_BYTES and _equal_bytes(raster.data, position + to_beat, distance):
        while equal == _VECTOR_BYTES and position + size < raster.end:
            equal = _equal_bytes(raster.data, position + size, distance)
            size += equal
    return min(size, raster.end - position)


@helper
def _best_copy(
    raster: Raster, position: int, kinds: _Three, distances: _Three, costs: _Three
) -> int:
    """Of three copies. Short matches, which are the hard ones to predict, take no branch."""
    data = raster.data
    a = _equal_bytes(data, position, distances[0])
    b = _equal_bytes(data, position, distances[1])
    c = _equal_bytes(data, position, distances[2])
    if (a | b | c) >= _VECTOR_BYTES or position + _VECTOR_BYTES > raster.end:
        a = _match_size(raster, position, distances[0], a, 0)
        b = _match_size(raster, position, distances[1], b, a)
        c = _match_size(raster, position, distances[2], c, max(a, b))
    return max(
        _copy_candidate(raster, kinds[0], a, costs[0]),
        _copy_candidate(raster, kinds[1], b, costs[1]),
        _copy_candidate(raster, kinds[2], c, costs[2]),
    )


@helper
def _is_dearer(raster: Raster, position: int, size: int, predictor: int, limit: int) -> bool:
    """Whether the residuals of these bytes would take more than about `limit` bits.

    It judges by the first vector of them, and takes each byte for a sample.
    """
    # Each doubling of an error costs about two bits, but a sample as it is only its own bits.
    used, weight = (NONE, 1) if predictor == NONE else (MEDIAN, 2)
    errors = errors_at(used, raster.data, position, raster.pixel_bytes, raster.row_bytes)
    errors = where(lane_numbers(errors) < min(size, LANES), errors, 0)
    bit_lengths = minimum(errors, 2)
    for bits in range(2, 8):
        bit_lengths += convert(errors >= 1 << bits, np.uint8)
    return (size >> 1) + weight * widen(total(convert(bit_lengths, np.int32))) > limit


@helper
def _extend_back(raster: Raster, position: int, distance: int, earliest: int) -> int:
    """Where a copy really starts, for the search may have stridden past that."""
    data, pixel_bytes = raster.data, raster.pixel_bytes
    while position > max(earliest, SLACK + distance):
        before = position - pixel_bytes
        if (load_word(data, before) ^ load_word(data, before - distance)) & low_bytes(pixel_bytes):
            break
        position = before
    return position


@helper
def _append(found: Found, stream: int, byte: int, is_kept: bool) -> None:
    found.data[found.bounds[stream, 1]] = byte
    found.bounds[stream, 1] += is_kept


@helper
def _write_step(found: Found, kind: int, length: int) -> None:
    _append(found, _CODES, kind << 4 | min(length, LONG_RUN) - 1, True)
    if length >= LONG_RUN:
        end = found.bounds[_LENGTHS, 1]
        found.bounds[_LENGTHS, 1] = append_varint(found.data, end, length - LONG_RUN)


@helper
def _write_offset(raster: Raster, found: Found, distance: int) -> None:
    pixels, width = _pixels_in(raster, distance), _pixels_in(raster, raster.row_bytes)
    rows = divide(pixels + (width >> 1), width)
    offset = pixels - rows * width & 0xFFFF | rows << 16
    for plane in range(OFFSET_BYTES):
        _append(found, _OFFSETS + plane, offset >> 8 * plane, True)


@helper
def _farthest(raster: Raster) -> int:
    """The largest distance up to which every offset fits its 16 bits of rows and of columns."""
    if _pixels_in(raster, raster.row_bytes) <= 0xFFFF:
        return 0xFFFF * raster.row_bytes
    return 0x7FFF * raster.pixel_bytes


@helper
def _index_earlier_slice(raster: Raster, recent: Array) -> None:
    """Notes where its shapes begin, so that what has scrolled or moved is found."""
    data, pixel_bytes = raster.data, raster.pixel_bytes
    position = SLACK + raster.row_bytes + pixel_bytes
    while position < raster.start:
        recent[hash_of(load_word(data, position), _RECENT_BITS)] = position
        equal = max(
            _equal_bytes(data, position, pixel_bytes),
            _equal_bytes(data, position, raster.row_bytes),
        )
        position += max(_pixels_in(raster, equal), 1) * pixel_bytes


@kernel
def _search(
    raster: Raster, predictor: int, cache: Array, recent: Array, found: Found
) -> tuple[int, int]:
    """Returns the counts of the runs and of the pixels in them.

    `recent` has, by a hash of the bytes that start there, the latest position.
    """
    data, pixel_bytes, row_bytes = raster.data, raster.pixel_bytes, raster.row_bytes
    for stream in range(_STREAMS):
        found.bounds[stream, 0] = found.bounds[stream, 1] = stream * (len(found.data) // _STREAMS)
    _index_earlier_slice(raster, recent)
    farthest, previous = _farthest(raster), raster.slice_bytes
    second_slice = SLACK + row_bytes + pixel_bytes + previous if previous else raster.end
    position = pending = raster.start  # the pixels from `pending` on are yet to get a step
    last_far = older_far = pixel_bytes
    runs = predicted = misses = 0
    long_enough = max(_LONG_ENOUGH, _LONG_ENOUGH_BYTES // pixel_bytes)
    while position < raster.end:
        word = load_word(data, position)
        key = hash_of(word, _RECENT_BITS)
        far = position - recent[key]
        far = choose((far <= farthest) & (far < position), far, pixel_bytes)
        recent[key] = position
        colour = word & low_bytes(pixel_bytes)
        slot = hash_of(colour, CACHE_BITS)

        # Without a slice before, the third copy is the first again, and loses to it.
        third = choose(position >= second_slice, previous, row_bytes)
        best = _best_copy(
            raster, position, _NEAR_KINDS, (row_bytes, pixel_bytes, third), _NEAR_COSTS
        )
        cached_end = pending + CACHED_PIXELS * pixel_bytes
        if _length_of(best) < long_enough:
            distances = last_far, older_far, far
            best = max(best, _best_copy(raster, position, _FAR_KINDS, distances, _FAR_COSTS))
            after = position + pixel_bytes
            run = min(_equal_bytes(data, after, pixel_bytes), raster.end - after)
            cached = _candidate(CACHED + (slot >> 8), 1 + _pixels_in(raster, run), _CACHED_COST)
            is_cached = (cache[slot] == colour) & (best >> 32 < _MERIT_BASE)
            best = max(best, choose(is_cached, cached, 0))
            size = _length_of(best) * pixel_bytes
            cost = _cost_of(best) + choose(position > pending, _SPLIT_COST, _FOLLOWING_COST)
            if not _is_dearer(raster, position, size, predictor, cost):
                misses = min(misses + 1, _MOST_MISSES)
                stride = (1 + misses // _MISSES_PER_STRIDE) * pixel_bytes
                end = min(position + max(size, stride), raster.end)
                remember_colours(raster, position, min(end, cached_end), cache)
                position = end
                continue

        kind, end = best & 15, position + _length_of(best) * pixel_bytes
        newer = choose(kind == FAR, far, older_far)
        is_swapped = (kind == FAR) | (kind == OLDER_FAR)
        last_far, older_far = (
            choose(is_swapped, newer, last_far),
            choose(is_swapped, last_far, older_far),
        )
        _append(found, _SLOTS, slot, kind >= CACHED)
        if kind == FAR:
            _write_offset(raster, found, far)
        if position > pending:
            if position > cached_end and kind < CACHED:
                distance = (pixel_bytes, row_bytes, previous, last_far)[min(kind - WEST, 3)]
                position = _extend_back(raster, position, distance, cached_end)
            _write_step(found, PREDICT, _pixels_in(raster, position - pending))
            found.runs[runs, 0], found.runs[runs, 1] = pending, position
            runs += 1
            predicted += position - pending
        length = _pixels_in(raster, end - position)
        _write_step(found, kind, length)
        misses = max(misses - 2 - (length >> 2), 0)
        position = pending = end
    found.runs[runs, 0], found.runs[runs, 1] = pending, raster.end
    return runs + 1, _pixels_in(raster, predicted + raster.end - pending)


def find_steps(raster: Raster, predictor: int) -> tuple[Found, int]:
    """The steps, and how many pixels they leave to be predicted."""
    pixels = (raster.end - raster.start) // raster.pixel_bytes
    data, bounds = np.empty(_STREAMS * pixels, np.uint8), np.empty((_STREAMS, 2), np.int64)
    runs = np.empty((pixels // 2 + 1, 2), np.int32)
    cache, recent = np.zeros(1 << CACHE_BITS, np.int64), np.zeros(1 << _RECENT_BITS, np.int32)
    count, predicted = _search(raster, predictor, cache, recent, Found(data, bounds, runs))
    return Found(data, bounds, runs[:count]), predicted
