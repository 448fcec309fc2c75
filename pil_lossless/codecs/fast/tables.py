"""Replaces pixels, or samples, by their indices in a table of the few that occur."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.codecs.fast.frames import Section, read_array
from pil_lossless.codecs.fast.raster import read_only
from pil_lossless.codecs.fast.words import WORD_BYTES, hash_of, low_bytes
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import load_word, store_word, widen
from pil_lossless.wire import Reader

MOST_COLOURS = 256
_PIXELS_PER_COLOUR = 16  # fewer, and a palette would cost more than it saves
_HASH_BITS = 12
_EMPTY = -1
_LUMA_WEIGHTS = {2: [1, 1], 3: [5, 9, 2], 4: [5, 9, 2, 16]}
# Closing the gaps between levels must promise to save this many bits a sample, on top of the table.
# In colour it also bends the straight lines between channels, on which their transform relies.
_LEAST_GREY_GAIN, _LEAST_COLOUR_GAIN = 0.2, 0.7
_LEVEL_BITS = 4
_FIRST_ROW_STEP = 13
_MOST_VOTES = 32  # of one level, so that a flat background does not decide


class Indexed(NamedTuple):
    entries: Array  # a row for each: a pixel of a palette, or one level
    indices: Array  # a tile


class _Colours(NamedTuple):
    """A hash table with linear probing."""

    words: Array
    numbers: Array  # _EMPTY in a free slot


def index_type(entries: int) -> DType:
    return np.dtype(np.uint8 if entries <= 256 else np.uint16)


@kernel
def _write_words(keys: Array, key_bytes: int, words: Array, size: int, data: Array) -> None:
    if key_bytes == 1:
        for index in range(len(keys)):
            store_word(data, index * size, words[keys[index]])
    else:
        for index in range(len(keys) >> 1):
            key = widen(keys[2 * index]) | widen(keys[2 * index + 1]) << 8
            store_word(data, index * size, words[key])


def _translate(keys: Array, words: Array, size: int) -> Array:
    """For each key, the first `size` bytes of its word."""
    data = np.empty(keys.size * size + WORD_BYTES, np.uint8)
    _write_words(read_only(keys.reshape(-1).view(np.uint8)), keys.itemsize, words, size, data)
    return data[:-WORD_BYTES]


@helper
def _colour_at(data: Array, position: int, pixel_bytes: int) -> int:
    if position + WORD_BYTES <= len(data):
        return load_word(data, position) & low_bytes(pixel_bytes)
    colour = 0
    for byte in range(pixel_bytes):
        colour |= widen(data[position + byte]) << 8 * byte
    return colour


@helper
def _slot_of(colours: _Colours, colour: int) -> int:
    slot = hash_of(colour, _HASH_BITS)
    while colours.numbers[slot] != _EMPTY and colours.words[slot] != colour:
        slot = slot + 1 & (1 << _HASH_BITS) - 1
    return slot


@kernel
def _collect_colours(data: Array, pixel_bytes: int, colours: _Colours, room: int) -> int:
    """Adds the pixels' colours. Returns the room that is left, or stops with -1."""
    position = 0
    while position < len(data) and room >= 0:
        colour = _colour_at(data, position, pixel_bytes)
        slot = _slot_of(colours, colour)
        if colours.numbers[slot] == _EMPTY:
            colours.words[slot], colours.numbers[slot] = colour, 0
            room -= 1
        position += pixel_bytes
        # 24 bytes are whole pixels of every size.
        while position + 24 <= len(data) and not (
            load_word(data, position) ^ load_word(data, position - pixel_bytes)
            | load_word(data, position + 8) ^ load_word(data, position + 8 - pixel_bytes)
            | load_word(data, position + 16) ^ load_word(data, position + 16 - pixel_bytes)
        ):
            position += 24
    return room


@kernel
def _number_pixels(data: Array, pixel_bytes: int, colours: _Colours, indices: Array) -> None:
    for pixel in range(len(indices)):
        colour = _colour_at(data, pixel * pixel_bytes, pixel_bytes)
        indices[pixel] = colours.numbers[_slot_of(colours, colour)]


def find_palette(tile: Array, sample: Array) -> Indexed | None:
    """Ordered by brightness, so that neighbouring indices predict one another."""
    height, width, channels = tile.shape
    pixel_bytes = channels * tile.itemsize
    data = tile.reshape(-1).view(np.uint8)
    colours = _Colours(
        np.zeros(1 << _HASH_BITS, np.int64), np.full(1 << _HASH_BITS, _EMPTY, np.int16)
    )
    room = min(MOST_COLOURS, height * width // _PIXELS_PER_COLOUR)
    for part in (sample.reshape(-1).view(np.uint8), data):
        room = _collect_colours(part, pixel_bytes, colours, room)
        if room < 0:
            return None
    slots = np.flatnonzero(colours.numbers != _EMPTY)
    entries = colours.words[slots].view(tile.dtype).reshape(len(slots), -1)[:, :channels]
    order = (entries * _LUMA_WEIGHTS[channels]).sum(axis=1).argsort(kind="stable")
    colours.numbers[slots[order]] = np.arange(len(slots))
    indices = np.empty((height, width, 1), np.uint8)
    _number_pixels(data, pixel_bytes, colours, indices.reshape(-1))
    return Indexed(entries[order], indices)


@kernel
def _vote(rows: Array, row_step: int, most: int, votes: Array) -> None:
    for y in range(0, rows.shape[0], row_step):
        for x in range(rows.shape[1]):
            if votes[rows[y, x]] < most:
                votes[rows[y, x]] += 1


def _gain_bits(levels: Array, votes: Array) -> float:
    """For a sample, by closing the gaps between these levels. Any gap counts as one bit."""
    has_gap = levels[1:] - levels[:-1] > 1
    weights = votes[levels[1:]]
    return int(weights[has_gap].sum()) / max(int(weights.sum()), 1)


def find_levels(tile: Array, sample: Array) -> Indexed | None:
    """The values that occur, if they have gaps between them, as in scaled or posterised images."""
    least_gain = _LEAST_GREY_GAIN if tile.shape[2] == 1 else _LEAST_COLOUR_GAIN
    votes = np.zeros(1 << 8 * tile.itemsize, np.uint8)
    # Gaps in the sample may be chance, and then a few more rows are mostly enough to fill them.
    for part, row_step, most in (
        (sample, 1, _MOST_VOTES),
        (tile, _FIRST_ROW_STEP, 1),
        (tile, 1, 1),
    ):
        _vote(part.reshape(len(part), -1), row_step, most, votes)
        levels = np.flatnonzero(votes != 0)
        if _gain_bits(levels, votes) < least_gain + _LEVEL_BITS * len(levels) / tile.size:
            return None
    index_dtype = index_type(len(levels))
    numbers = np.empty(len(votes), np.int64)
    numbers[levels] = np.arange(len(levels))
    indices = _translate(tile, numbers, index_dtype.itemsize).view(index_dtype)
    return Indexed(levels.astype(tile.dtype).reshape(-1, 1), indices.reshape(tile.shape))


def section_of(entries: Array) -> Section:
    """The differences between entries, as planes of bytes."""
    differences = np.array(entries, order="C")
    differences[1:] -= entries[:-1]
    return Section(differences.view(np.uint8).T.tobytes())


def read_entries(content: Reader, count: int, samples: int, dtype: DType) -> Array:
    """The reverse of `section_of`, for entries of so many samples."""
    planes = read_array(content, count * samples * dtype.itemsize).reshape(-1, count)
    return planes.T.copy().view(dtype).cumsum(axis=0, dtype=dtype)


def look_up(entries: Array, indices: Array) -> Array:
    """The samples, flat. An index beyond the entries gives zeros."""
    words = np.zeros(1 << 8 * indices.itemsize, np.int64)
    count, samples = entries.shape
    words.view(entries.dtype).reshape(len(words), -1)[:count, :samples] = entries
    return _translate(indices, words, samples * entries.itemsize).view(entries.dtype)
