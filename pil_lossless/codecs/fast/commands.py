"""The commands that build a tile, as in LZ77, and the decoder that follows them.

A command makes some pixels: by predicting them, by copying earlier ones, or by repeating a
colour from a cache. A photograph needs none, because what is left after the last is predicted.
"""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.prediction import restore_pixels
from pil_lossless.codecs.fast.raster import SLACK, Raster
from pil_lossless.codecs.fast.standard_codes import COMMAND_KINDS
from pil_lossless.codecs.fast.streams import PayloadReader
from pil_lossless.codecs.fast.words import LONGEST_VARINT, hash_of, low_bytes, read_varint
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import load_word, store_word, widen
from pil_lossless.jit.simd import load, store

# A command's kind is the high half of its code. Those from WEST to FAR say where to copy from.
# Where there is no other slice, PREVIOUS copies from the north-west.
PREDICT, WEST, NORTH, PREVIOUS, NORTH_EAST, LAST_FAR, OLDER_FAR, FAR, CACHED = range(9)
#: The low half is the length less one. From this length on, the excess is a varint.
LONG_LENGTH = 16
CACHE_BITS = 11
#: So many pixels at the start of a PREDICT command enter the cache.
CACHED_PIXELS = 32
OFFSET_BYTES = 4

_COPY_BYTES = 32


class Commands(NamedTuple):
    """Streams that follow one another in `data`, and their sizes."""

    data: Array
    codes: int
    lengths: int  # the varints of long commands
    slots: int  # for each CACHED command, the low byte of the slot
    offsets: int  # of each of 4 planes, which hold int16 columns and uint16 rows for each FAR


_NO_COMMANDS = Commands(np.empty(0, np.uint8), 0, 0, 0, 0)


def read_commands(reader: PayloadReader, pixels: int) -> Commands:
    codes = reader.ranged("the count of commands", 0, pixels)
    lengths, slots, offsets = reader.varint(), reader.varint(), reader.varint()
    if lengths > codes * LONGEST_VARINT or slots + offsets > codes:
        raise reader.error("its commands do not fit the tile")
    if codes == 0:
        return _NO_COMMANDS
    sizes = [codes, lengths, slots] + [offsets] * OFFSET_BYTES
    data = reader.group(np.array(sizes, np.int64), sum(sizes), COMMAND_KINDS)
    return Commands(data, codes, lengths, slots, offsets)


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
        colour |= colour << (8 * step)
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
def _far_distance(raster: Raster, offsets: Array, number: int) -> int:
    plane = len(offsets) // OFFSET_BYTES
    columns = widen(offsets[number]) | widen(np.int8(offsets[plane + number])) << 8
    rows = widen(offsets[2 * plane + number]) | widen(offsets[3 * plane + number]) << 8
    return rows * raster.row_bytes + columns * raster.pixel_bytes


@kernel
def follow_commands(
    raster: Raster,
    samples: Array,
    commands: Commands,
    predictor: int,
    residuals: Array,
    residual_bytes: int,
    cache: Array,
) -> bool:
    """Fills the raster. Returns whether the commands fit it and use up all of their input."""
    data, pixel_bytes, row_bytes = raster.data, raster.pixel_bytes, raster.row_bytes
    lengths = commands.data[commands.codes :][: commands.lengths]
    slots = commands.data[commands.codes + commands.lengths :][: commands.slots]
    offsets = commands.data[commands.codes + commands.lengths + commands.slots :][
        : commands.offsets * OFFSET_BYTES
    ]
    previous = raster.slice_bytes if raster.slice_bytes else row_bytes + pixel_bytes
    position = raster.start
    next_length = next_slot = next_offset = next_residual = 0
    last_far = older_far = pixel_bytes
    for number in range(commands.codes + 1):
        kind, end = PREDICT, raster.end
        if number < commands.codes:
            code = widen(commands.data[number])
            kind, length = code >> 4, (code & 15) + 1
            if length == LONG_LENGTH:
                excess, next_length = read_varint(lengths, next_length)
                length += excess
            end = position + length * pixel_bytes
            if end > raster.end:
                return False
        if kind >= CACHED:
            if next_slot == len(slots):
                return False
            colour = cache[(kind - CACHED) << 8 | widen(slots[next_slot])]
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
                if next_offset * OFFSET_BYTES == len(offsets):
                    return False
                last_far, older_far = _far_distance(raster, offsets, next_offset), last_far
                next_offset += 1
            elif kind == OLDER_FAR:
                last_far, older_far = older_far, last_far
            distance = last_far
            if kind <= NORTH_EAST:
                distance = row_bytes - (kind == NORTH_EAST) * pixel_bytes
                distance = previous if kind == PREVIOUS else distance
            if not 0 < distance <= position - SLACK:
                return False
            _copy(data, position, end, distance)
        position = end
    used = next_length + next_slot + next_offset * OFFSET_BYTES + next_residual
    return used == len(lengths) + len(slots) + len(offsets) + residual_bytes
