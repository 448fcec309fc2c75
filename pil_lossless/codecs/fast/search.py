"""The encoder's greedy search for commands. Positions and sizes count bytes, and lengths pixels."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.commands import (
    CACHE_BITS,
    CACHED,
    CACHED_PIXELS,
    FAR,
    LAST_FAR,
    LONG_LENGTH,
    NORTH,
    OFFSET_BYTES,
    OLDER_FAR,
    PREDICT,
    PREVIOUS,
    WEST,
    remember_colours,
)
from pil_lossless.codecs.fast.lanes import LANES
from pil_lossless.codecs.fast.prediction import MEDIAN, NONE, errors_at
from pil_lossless.codecs.fast.raster import SLACK, Raster, read_ahead
from pil_lossless.codecs.fast.words import append_varint, hash_of, low_bytes
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import choose, count_ones, divide, load_word, trailing_zeros
from pil_lossless.jit.simd import convert, load, mask_bits, minimum

_VECTOR_BYTES, _STRIDE_BYTES = 32, 64
_RECENT_BITS = 14
# Further bits of the hash are added to a noted position, in a unit of whole pixels of any size.
# Other bytes with the same slot then seem out of reach, which spares a slow read of them.
_TAG_BITS, _TAG_UNIT = 6, 3 << 22
# A near copy of so many pixels, and so many bytes, is taken without looking for a better one.
_LONG_ENOUGH, _LONG_ENOUGH_BYTES = 4, 12

# Rough costs in bits: of each kind of command, and of a pixel that a shorter command would leave.
_NEAR_COST, _LAST_FAR_COST, _CACHED_COST, _FAR_COST = 4, 7, 12, 26
_COST_OF_KIND = np.array(
    [0, *[_NEAR_COST] * 4, *[_LAST_FAR_COST] * 2, _FAR_COST, *[_CACHED_COST] * 8], np.uint8
)
_PIXEL_COST = 3
# A command in a predicted span splits it in two, while one that follows another saves starting one.
_SPLIT_COST, _FOLLOWING_COST = 10, -4

# Where little is found, as in a photograph, the search skips pixels: the square of its count of
# misses, divided by this.
_STRIDE_DIVISOR, _MOST_MISSES = 32, 32

# A candidate is one integer, so that `max` picks the best without a branch:
# its score above bit 32, its size above bit 4, and its kind. 0 is none.
_SCORE_BASE = 128
_LARGEST_SIZE = (1 << 27) - 1

_CODES, _LENGTHS, _SLOTS, _OFFSETS = range(4)
_STREAMS = _OFFSETS + OFFSET_BYTES


class Parse(NamedTuple):
    data: Array  # the streams of the commands, each with room for the worst case
    bounds: Array  # the start and end of each in `data`
    spans: Array  # the start and end of each span of pixels that is left to be predicted


@helper
def _pixels_in(raster: Raster, size: int) -> int:
    """Divides by multiplying with the reciprocal, which is exact for any size within a tile."""
    return (size * (divide(1 << 32, raster.pixel_bytes) + 1)) >> 32


@helper
def _equal_bytes(data: Array, position: int, distance: int) -> int:
    """How many bytes from here on equal those at a distance, up to a vector of them."""
    here = load(data, position, _VECTOR_BYTES)
    return trailing_zeros(~mask_bits(here == load(data, position - distance, _VECTOR_BYTES)))


@helper
def _size_of(candidate: int) -> int:
    return (candidate >> 4) & _LARGEST_SIZE


@helper
def _candidate(raster: Raster, kind: int, size: int, cost: int) -> int:
    """Its score is its size, less the bytes of the pixels that its cost would pay for."""
    score = _SCORE_BASE - cost * raster.pixel_bytes // _PIXEL_COST
    return size * (1 << 32 | 1 << 4) + (score << 32 | kind)


@helper
def _better_of(
    raster: Raster, position: int, best: int, kind: int, distance: int, cost: int
) -> int:
    """The better of a candidate and a copy, whose size may run over the end or cut a pixel."""
    data = raster.data
    size = _equal_bytes(data, position, distance)
    if size == _VECTOR_BYTES and _equal_bytes(data, position + _size_of(best), distance):
        differing, most = 0, min(raster.end - position, _LARGEST_SIZE - _STRIDE_BYTES)
        # A fixed stride lets the loads run ahead of the comparisons.
        while differing == 0 and size < most:
            read_ahead(data, position + size)
            here = load(data, position + size, _STRIDE_BYTES)
            differing = mask_bits(here != load(data, position + size - distance, _STRIDE_BYTES))
            size += _STRIDE_BYTES
        size += trailing_zeros(differing) - _STRIDE_BYTES
    is_enough = size >= (1 + (kind == FAR)) * raster.pixel_bytes
    return max(best, choose(is_enough, _candidate(raster, kind, size, cost), 0))


@helper
def _residuals_cost_more(
    raster: Raster, position: int, size: int, predictor: int, limit: int
) -> bool:
    """Whether the residuals of these bytes would take more than about `limit` bits.

    It judges by the first vector of them, and takes each byte for a sample.
    """
    used = NONE if predictor == NONE else MEDIAN
    errors = errors_at(used, raster.data, position, raster.pixel_bytes, raster.row_bytes)
    bit_lengths = minimum(errors, 2)
    for bit in range(2, 7):
        bit_lengths += convert(errors >= (1 << bit), np.uint8)
    # The lanes are summed bit by bit, which takes the fewest steps once `size` is known.
    counted, bits = (1 << min(size, LANES)) - 1, 0
    for bit in range(3):
        bits += count_ones(mask_bits(bit_lengths << (7 - bit) >= 128) & counted) << bit
    # Each doubling of an error costs about two bits.
    return (size >> 1) + 2 * bits > limit


@helper
def _extend_back(raster: Raster, position: int, distance: int, earliest: int) -> int:
    """Where a copy really starts, for the search may have skipped past that."""
    data, pixel_bytes = raster.data, raster.pixel_bytes
    while position > max(earliest, SLACK + distance):
        before = position - pixel_bytes
        if (load_word(data, before) ^ load_word(data, before - distance)) & low_bytes(pixel_bytes):
            break
        position = before
    return position


@helper
def _append(parse: Parse, stream: int, byte: int, is_kept: bool) -> None:
    end = parse.bounds[stream, 1]
    parse.data[end], parse.bounds[stream, 1] = byte, end + is_kept


@helper
def _write_command(parse: Parse, kind: int, length: int) -> None:
    _append(parse, _CODES, kind << 4 | (min(length, LONG_LENGTH) - 1), True)
    if length >= LONG_LENGTH:
        end = parse.bounds[_LENGTHS, 1]
        parse.bounds[_LENGTHS, 1] = append_varint(parse.data, end, length - LONG_LENGTH)


@helper
def _write_offset(raster: Raster, parse: Parse, distance: int) -> None:
    pixels, width = _pixels_in(raster, distance), _pixels_in(raster, raster.row_bytes)
    rows = divide(pixels + (width >> 1), width)
    offset = ((pixels - rows * width) & 0xFFFF) | rows << 16
    for plane in range(OFFSET_BYTES):
        _append(parse, _OFFSETS + plane, offset >> (8 * plane), True)


@helper
def _farthest(raster: Raster) -> int:
    """The largest distance up to which every offset fits its 16 bits of rows and of columns."""
    if _pixels_in(raster, raster.row_bytes) <= 0xFFFF:
        return 0xFFFF * raster.row_bytes
    return 0x7FFF * raster.pixel_bytes


@helper
def _visit(raster: Raster, recent: Array, position: int) -> int:
    """Notes this position, and returns how far back its bytes may last have occurred."""
    key = hash_of(load_word(raster.data, position), _RECENT_BITS + _TAG_BITS)
    slot, entry = key >> _TAG_BITS, position + (key & (1 << _TAG_BITS) - 1) * _TAG_UNIT
    distance, recent[slot] = entry - recent[slot], entry
    return distance


@helper
def _index_earlier_slice(raster: Raster, recent: Array) -> None:
    """Notes where its shapes begin, so that what has scrolled or moved is found."""
    data, pixel_bytes = raster.data, raster.pixel_bytes
    position = SLACK + raster.row_bytes + pixel_bytes
    while position < raster.start:
        _visit(raster, recent, position)
        west = _equal_bytes(data, position, pixel_bytes)
        equal = max(west, _equal_bytes(data, position, raster.row_bytes))
        position += max(_pixels_in(raster, equal), 1) * pixel_bytes


@helper
def _parse(
    raster: Raster, predictor: int, cache: Array, recent: Array, parse: Parse
) -> tuple[int, int]:
    """Returns the counts of the spans and of the pixels in them.

    `recent` has, by a hash of the bytes that start there, the latest position and its tag.
    """
    data, pixel_bytes, row_bytes = raster.data, raster.pixel_bytes, raster.row_bytes
    for stream in range(_STREAMS):
        parse.bounds[stream, 0] = parse.bounds[stream, 1] = stream * (len(parse.data) // _STREAMS)
    _index_earlier_slice(raster, recent)
    farthest, previous = _farthest(raster), raster.slice_bytes
    first = SLACK + row_bytes + pixel_bytes
    second_slice = first + previous if previous else raster.end
    long_enough = max(_LONG_ENOUGH * pixel_bytes, _LONG_ENOUGH_BYTES)
    position = pending = raster.start  # the pixels from `pending` on are yet to get a command
    last_far = older_far = pixel_bytes
    spans = predicted = misses = 0
    while position < raster.end:
        word = load_word(data, position)
        far = _visit(raster, recent, position)
        cached_end = pending + CACHED_PIXELS * pixel_bytes

        best = 0
        if position >= second_slice:
            best = _better_of(raster, position, best, PREVIOUS, previous, _NEAR_COST)
        best = _better_of(raster, position, best, NORTH, row_bytes, _NEAR_COST)
        best = _better_of(raster, position, best, WEST, pixel_bytes, _NEAR_COST)
        is_sure = _size_of(best) >= long_enough
        if not is_sure:
            is_in_reach = (far > 0) & (far <= min(farthest, position - first))
            far = choose(is_in_reach, far, pixel_bytes)
            best = _better_of(raster, position, best, LAST_FAR, last_far, _LAST_FAR_COST)
            best = _better_of(raster, position, best, OLDER_FAR, older_far, _LAST_FAR_COST)
            best = _better_of(raster, position, best, FAR, far, _FAR_COST)
            colour = word & low_bytes(pixel_bytes)
            slot = hash_of(colour, CACHE_BITS)
            size = pixel_bytes + _equal_bytes(data, position + pixel_bytes, pixel_bytes)
            cached = _candidate(raster, CACHED + (slot >> 8), size, _CACHED_COST)
            best = max(
                best, choose((cache[slot] == colour) & ((best >> 32) < _SCORE_BASE), cached, 0)
            )

        kind, length = best & 15, _pixels_in(raster, min(_size_of(best), raster.end - position))
        end = position + length * pixel_bytes
        if not is_sure:
            cost = _COST_OF_KIND[kind] + choose(position > pending, _SPLIT_COST, _FOLLOWING_COST)
            if not _residuals_cost_more(raster, position, end - position, predictor, max(cost, 0)):
                misses = min(misses + 1, _MOST_MISSES)
                stride = (1 + misses * misses // _STRIDE_DIVISOR) * pixel_bytes
                end = min(max(end, position + stride), raster.end)
                remember_colours(raster, position, min(end, cached_end), cache)
                position = end
                continue
            _append(parse, _SLOTS, slot, kind >= CACHED)
            if kind == FAR:
                last_far, older_far = far, last_far
                _write_offset(raster, parse, far)
            elif kind == OLDER_FAR:
                last_far, older_far = older_far, last_far

        if position > pending:
            if position > cached_end and kind < CACHED:
                distance = (pixel_bytes, row_bytes, previous, last_far)[min(kind - WEST, 3)]
                position = _extend_back(raster, position, distance, cached_end)
                length = _pixels_in(raster, end - position)
            _write_command(parse, PREDICT, _pixels_in(raster, position - pending))
            parse.spans[spans, 0], parse.spans[spans, 1] = pending, position
            spans += 1
            predicted += position - pending
        _write_command(parse, kind, length)
        misses = max(misses - 2 - (length >> 2), 0)
        position = pending = end
    parse.spans[spans, 0], parse.spans[spans, 1] = pending, raster.end
    return spans + 1, _pixels_in(raster, predicted + raster.end - pending)


@helper
def _with_pixel_bytes(raster: Raster, pixel_bytes: int) -> Raster:
    data, _, row_bytes, slice_bytes, start, end = raster
    return Raster(data, pixel_bytes, row_bytes, slice_bytes, start, end)


@kernel
def _search(
    raster: Raster, predictor: int, cache: Array, recent: Array, parse: Parse
) -> tuple[int, int]:
    """A constant gives each usual size of pixel its own loop."""
    if raster.pixel_bytes == 3:
        return _parse(_with_pixel_bytes(raster, 3), predictor, cache, recent, parse)
    if raster.pixel_bytes == 4:
        return _parse(_with_pixel_bytes(raster, 4), predictor, cache, recent, parse)
    return _parse(raster, predictor, cache, recent, parse)


def find_commands(raster: Raster, predictor: int) -> tuple[Parse, int]:
    """The commands, and how many pixels they leave to be predicted."""
    pixels = (raster.end - raster.start) // raster.pixel_bytes
    data, bounds = np.empty(_STREAMS * pixels, np.uint8), np.empty((_STREAMS, 2), np.int64)
    spans = np.empty((pixels // 2 + 1, 2), np.int32)
    cache, recent = np.zeros(1 << CACHE_BITS, np.int64), np.zeros(1 << _RECENT_BITS, np.int32)
    count, predicted = _search(raster, predictor, cache, recent, Parse(data, bounds, spans))
    return Parse(data, bounds, spans[:count]), predicted
