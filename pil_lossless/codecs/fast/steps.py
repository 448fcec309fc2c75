"""The steps that build a tile, and the decoder that follows them.

A step makes a run of pixels: by predicting them, by copying earlier ones, or by repeating a
colour from a cache. A photograph needs none, because what is left after the last is predicted.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.frames import Section, read_array
from pil_lossless.codecs.fast.prediction import restore_pixels
from pil_lossless.codecs.fast.raster import Raster
from pil_lossless.codecs.fast.words import hash_of, low_bytes
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import load_word, store_word, widen
from pil_lossless.jit.simd import load, store
from pil_lossless.wire import Reader

# A step's kind is the high half of its code. Those from WEST to FAR say where to copy from.
PREDICT, WEST, NORTH, NORTH_WEST, NORTH_EAST, LAST_FAR, OLDER_FAR, FAR, CACHED = range(9)
#: The low half is the length less one. From this length on, the excess is a varint.
LONG_RUN = 16
CACHE_BITS = 11
#: So many pixels at the start of a PREDICT step enter the cache.
CACHED_PIXELS = 32
OFFSET_BYTES = 4

_COPY_BYTES = 32
_LONGEST_VARINT_BITS = 28


class Steps(NamedTuple):
    """Flat uint8 arrays, in the order in which they are stored."""

    codes: Array
    lengths: Array  # the varints of long runs
    slots: Array  # for each CACHED step, the low byte of the slot
    offsets: Array  # for each FAR step, int16 columns and uint16 rows, in four planes

    def sizes(self) -> list[int]:
        return [
            len(self.codes),
            len(self.lengths),
            len(self.slots),
            len(self.offsets) // OFFSET_BYTES,
        ]

    def sections(self) -> list[Section]:
        return [
            Section(part.data) for part in (*self[:-1], *self.offsets.reshape(OFFSET_BYTES, -1))
        ]


NO_STEPS = Steps(*[np.empty(0, np.uint8)] * 4)


def read_steps(content: Reader, sizes: list[int]) -> Steps:
    codes, lengths, slots, offsets = sizes
    return Steps(*(read_array(content, n) for n in (codes, lengths, slots, offsets * OFFSET_BYTES)))


@helper
def remember_colours(raster: Raster, start: int, end: int, cache: Array) -> None:
    while start < end:
        colour = load_word(raster.data, start) & low_bytes(raster.pixel_bytes)
        cache[hash_of(colour, CACHE_BITS)] = colour
        start += raster.pixel_bytes


@helper
def _fill(data: Array, start: int, end: int, colour: int, pixel_bytes: int) -> None:
    step = pixel_bytes
    while step <= 4:
        colour |= colour << 8 * step
        step *= 2
    while start < end:
        store_word(data, start, colour)
        start += step


@helper
def _copy(data: Array, start: int, end: int, distance: int) -> None:
    # A short period repeats at a multiple of itself too, which is far enough back for a vector.
    if distance < _COPY_BYTES:
        period = distance
        while distance < _COPY_BYTES:
            distance *= 2
        stop = min(end, start + distance - period)
        while start < stop:
            data[start] = data[start - period]
            start += 1
    while start < end:
        store(data, start, load(data, start - distance, _COPY_BYTES))
        start += _COPY_BYTES


@helper
def _read_varint(data: Array, position: int) -> tuple[int, int]:
    """The value and the next position. A bad varint gives more than any tile's pixels."""
    value = shift = 0
    while position < len(data) and shift < _LONGEST_VARINT_BITS:
        byte = widen(data[position])
        value |= (byte & 0x7F) << shift
        position += 1
        shift += 7
        if byte < 0x80:
            return value, position
    return 1 << _LONGEST_VARINT_BITS, position


@helper
def _far_distance(raster: Raster, offsets: Array, number: int) -> int:
    plane = len(offsets) // OFFSET_BYTES
    columns = widen(offsets[number]) | widen(np.int8(offsets[plane + number])) << 8
    rows = widen(offsets[2 * plane + number]) | widen(offsets[3 * plane + number]) << 8
    return rows * raster.row_bytes + columns * raster.pixel_bytes


@kernel
def follow_steps(
    raster: Raster,
    samples: Array,
    steps: Steps,
    predictor: int,
    residuals: Array,
    residual_bytes: int,
    cache: Array,
) -> bool:
    """Fills the raster. Returns whether the steps fit it and use up exactly what they are given."""
    data, pixel_bytes, row_bytes = raster.data, raster.pixel_bytes, raster.row_bytes
    position = raster.start
    next_length = next_slot = next_offset = next_residual = 0
    last_far = older_far = pixel_bytes
    for number in range(len(steps.codes) + 1):
        kind, end = PREDICT, raster.end
        if number < len(steps.codes):
            code = widen(steps.codes[number])
            kind, length = code >> 4, (code & 15) + 1
            if length == LONG_RUN:
                excess, next_length = _read_varint(steps.lengths, next_length)
                length += excess
            end = position + length * pixel_bytes
            if end > raster.end:
                return False
        if kind >= CACHED:
            if next_slot == len(steps.slots):
                return False
            colour = cache[(kind - CACHED) << 8 | widen(steps.slots[next_slot])]
            next_slot += 1
            _fill(data, position, end, colour, pixel_bytes)
        elif kind == PREDICT:
            if next_residual + end - position > residual_bytes:
                return False
            restore_pixels(raster, samples, predictor, position, end, residuals, next_residual)
            next_residual += end - position
            cached_end = min(end, position + CACHED_PIXELS * pixel_bytes)
            remember_colours(raster, position, cached_end, cache)
        elif kind == WEST:
            colour = load_word(data, position - pixel_bytes) & low_bytes(pixel_bytes)
            _fill(data, position, end, colour, pixel_bytes)
        else:
            if kind == FAR:
                if next_offset * OFFSET_BYTES == len(steps.offsets):
                    return False
                last_far, older_far = _far_distance(raster, steps.offsets, next_offset), last_far
                next_offset += 1
            elif kind == OLDER_FAR:
                last_far, older_far = older_far, last_far
            distance = last_far
            if kind <= NORTH_EAST:
                distance = row_bytes + ((kind == NORTH_WEST) - (kind == NORTH_EAST)) * pixel_bytes
            if not 0 < distance <= position:
                return False
            _copy(data, position, end, distance)
        position = end
    used = next_length + next_slot + next_offset * OFFSET_BYTES + next_residual
    return used == len(steps.lengths) + len(steps.slots) + len(steps.offsets) + residual_bytes
