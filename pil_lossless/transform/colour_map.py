"""Turns a picture drawn through a colour map back into the measurements that it shows.

The colours of a heat map lie on a curve. Numbered along it, they are one smooth channel.
"""

import math
import zlib
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.entropy.contexts import bit_field, index_in
from pil_lossless.jit import helper, kernel, read_only
from pil_lossless.jit.bits import widen
from pil_lossless.transform.pixel_words import (
    blank,
    bytes_of,
    get_pixel,
    pixel_bytes,
    put_pixel,
)
from pil_lossless.wire import Reader, sized, varint

MOST_COLOURS = 2048
_SLOT_BITS = 13
_HASH_FACTOR = 0x61C8864680B583EB
# A colour joins the curve between two others if the detour is at most this share of their
# distance, plus a constant for rounding. Others, such as those of labels, go to its ends.
_DETOUR, _ROUNDING = 0.5, 3


@helper
def _slot_of(slots: Array, words: Array, word: int) -> int:
    """The slot with this colour's number plus 1, or else the empty one where it belongs."""
    slot = bit_field(word * _HASH_FACTOR, 64 - _SLOT_BITS, _SLOT_BITS)
    while slots[slot] and words[slots[slot] - 1] != word:
        slot = index_in(slots, slot + 1)
    return slot


@kernel
def _list_colours(data: Array, size: int, slots: Array, words: Array, runs: Array) -> int:
    """Fills `words`, counts the runs of each, and returns how many; 0 if they do not fit."""
    count, last = 0, 0
    for index in range(len(data) // size):
        word = get_pixel(data, index, size)
        if word == last and index:
            continue
        last, slot = word, _slot_of(slots, words, word)
        if not slots[slot]:
            if count == len(words):
                return 0
            words[count] = word
            count += 1
            slots[slot] = count
        runs[slots[slot] - 1] += 1
    return count


@kernel
def _number(
    data: Array, size: int, slots: Array, words: Array, target: Array, target_size: int
) -> None:
    """A colour that is not listed gets 0, and one that is listed twice its first number."""
    for number in range(len(words) - 1, -1, -1):
        slots[_slot_of(slots, words, words[number])] = number + 1
    for index in range(len(data) // size):
        slot = _slot_of(slots, words, get_pixel(data, index, size))
        put_pixel(target, index, target_size, max(widen(slots[slot]) - 1, 0))


@kernel
def _look_up(numbers: Array, number_size: int, words: Array, target: Array, size: int) -> None:
    for index in range(len(target) // size):
        number = min(get_pixel(numbers, index, number_size), len(words) - 1)
        put_pixel(target, index, size, words[number])


@helper
def _distance(points: Array, first: int, second: int) -> float:
    total = 0.0
    for channel in range(points.shape[1]):
        step = points[first, channel] - points[second, channel]
        total += step * step
    return math.sqrt(total)


@kernel
def _trace_curve(points: Array, start: int, gaps: Array, order: Array) -> None:
    """Grows a path from one colour, always by the colour that is nearest to any on it."""
    order[0], gaps[start] = start, -1
    latest = start
    for length in range(1, len(points)):
        joining = -1
        for colour in range(len(points)):
            if gaps[colour] >= 0:
                gaps[colour] = min(gaps[colour], _distance(points, colour, latest))
                if joining < 0 or gaps[colour] < gaps[joining]:
                    joining = colour
        to_before = _distance(points, joining, order[0])
        least, place = _distance(points, joining, order[length - 1]), length
        if to_before < least:
            least, place = to_before, 0
        for after in range(1, length):
            direct = _distance(points, order[after - 1], order[after])
            to_after = _distance(points, joining, order[after])
            detour, to_before = to_before + to_after - direct, to_after
            if detour < least and detour <= _DETOUR * direct + _ROUNDING:
                least, place = detour, after
        for moved in range(length, place, -1):
            order[moved] = order[moved - 1]
        order[place], gaps[joining], latest = joining, -1, joining


def _colours_of(words: Array, channels: int, dtype: DType) -> Array:
    return words.view(dtype).reshape(len(words), -1)[:, :channels]


def _new_slots() -> Array:
    return np.zeros(1 << _SLOT_BITS, np.uint16)


class ColourMap(NamedTuple):
    colours: Array  # (count, channels)

    @classmethod
    def find(cls, pixels: Array, most: int = MOST_COLOURS) -> "ColourMap | None":
        """The colours of a C-contiguous array in the order of their curve, if there are few."""
        words = np.empty(min(most, MOST_COLOURS), np.int64)
        runs = np.zeros(len(words), np.int64)
        count = _list_colours(bytes_of(pixels), pixel_bytes(pixels), _new_slots(), words, runs)
        if count == 0:
            return None
        colours = _colours_of(words[:count], pixels.shape[-1], pixels.dtype)
        points, order = np.ascontiguousarray(colours, np.float64), np.empty(count, np.int64)
        # The busiest colour is one of the measurements, not of a background or a label.
        _trace_curve(points, int(runs.argmax()), np.full(count, np.inf), order)
        return cls(colours[order])

    @classmethod
    def read(cls, reader: Reader, channels: int, dtype: DType) -> "ColourMap":
        count = reader.ranged("the number of colours", 1, MOST_COLOURS)
        size, length = count * channels * dtype.itemsize, reader.varint()
        steps = reader.take(size) if length == size else reader.inflate(length, size)
        return cls(np.frombuffer(steps, dtype).reshape(channels, count).cumsum(1, dtype).T)

    def pack(self) -> bytes:
        steps = np.diff(self.colours, axis=0, prepend=self.colours.dtype.type(0)).T.tobytes()
        return varint(len(self.colours)) + sized(min(steps, zlib.compress(steps, 9), key=len))

    @property
    def number_type(self) -> DType:
        return np.dtype(np.uint8 if len(self.colours) <= 256 else np.uint16)

    def numbers(self, pixels: Array) -> Array:
        numbers, target = blank((*pixels.shape[:-1], 1), self.number_type)
        if numbers.size:
            words = self._words()
            _number(
                bytes_of(pixels), pixel_bytes(pixels), _new_slots(), words, target, numbers.itemsize
            )
        return read_only(numbers)

    def restore(self, numbers: Array) -> Array:
        pixels, target = blank((*numbers.shape[:-1], self.colours.shape[1]), self.colours.dtype)
        source = bytes_of(np.ascontiguousarray(numbers))
        _look_up(source, numbers.itemsize, self._words(), target, pixel_bytes(pixels))
        return pixels

    def _words(self) -> Array:
        words = np.zeros(len(self.colours), np.int64)
        _colours_of(words, self.colours.shape[1], self.colours.dtype)[:] = self.colours
        return words
