"""Replaces pixels, or samples, by their indices in a table of the few that occur."""

from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array, DType
from pil_lossless.codecs.fast.frames import Section, read_array
from pil_lossless.codecs.fast.raster import read_only
from pil_lossless.codecs.fast.words import WORD_BYTES, hash_of, low_bytes
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import load_word, store_word, widen
from pil_lossless.jit.simd import lane, load, mask_bits, reinterpret, splat, store
from pil_lossless.wire import Reader

MOST_COLOURS = 256
_PIXELS_PER_COLOUR = 16  # fewer, and a palette would cost more than it saves
_HASH_BITS = 12
_EMPTY = -1
_VECTOR_BYTES = 32
_RUN_BYTES = 24  # whole pixels of every size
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
def _write_entries(keys: Array, key_bytes: int, table: Array, size: int, data: Array) -> None:
    """It may store more than an entry, which the next entry overwrites."""
    if key_bytes == 1:
        for index in range(len(keys)):
            store_word(data, index * size, load_word(table, widen(keys[index]) * WORD_BYTES))
    else:
        for index in range(len(keys) >> 1):
            key = widen(lane(reinterpret(load(keys, 2 * index, 2), np.uint16), 0))
            store(data, index * size, load(table, key * WORD_BYTES, 2))


def _translate(keys: Array, words: Array, size: int) -> Array:
    """For each key, the first `size` bytes of its word: at most two, if the keys have two."""
    data = np.empty(keys.size * size + WORD_BYTES, np.uint8)
    key_data = read_only(keys.reshape(-1).view(np.uint8))
    _write_entries(key_data, keys.itemsize, words.view(np.uint8), size, data)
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


@helper
def _repeats_ahead(data: Array, position: int, pixel_bytes: int) -> bool:
    """Whether a vector of the bytes after this pixel only repeats it."""
    after = position + pixel_bytes
    if after + _VECTOR_BYTES > len(data):
        return False
    return mask_bits(load(data, position, _VECTOR_BYTES) != load(data, after, _VECTOR_BYTES)) == 0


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
        while _repeats_ahead(data, position, pixel_bytes):
            position += _RUN_BYTES
        position += pixel_bytes
    return room


@kernel
def _number_pixels(data: Array, pixel_bytes: int, colours: _Colours, indices: Array) -> None:
    """`indices` has a vector of slack."""
    run_pixels = _RUN_BYTES // pixel_bytes
    position = pixel = 0
    while position < len(data):
        number = colours.numbers[_slot_of(colours, _colour_at(data, position, pixel_bytes))]
        while _repeats_ahead(data, position, pixel_bytes):
            store(indices, pixel, splat(number, np.uint8, _VECTOR_BYTES))
            position += _RUN_BYTES
            pixel += run_pixels
        indices[pixel] = number
        position += pixel_bytes
        pixel += 1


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
    indices = np.empty(height * width + _VECTOR_BYTES, np.uint8)
    _number_pixels(data, pixel_bytes, colours, indices)
    return Indexed(entries[order], indices[:-_VECTOR_BYTES].reshape(height, width, 1))


@kernel
def _mark(rows: Array, row_step: int, occurs: Array) -> None:
    for y in range(0, rows.shape[0], row_step):
        for x in range(rows.shape[1]):
            occurs[rows[y, x]] = True


def _sparse_levels(tile: Array, sample: Array) -> Array | None:
    """The values that occur, if closing the gaps between them pays. A gap counts as a bit."""
    least_gain = _LEAST_GREY_GAIN if tile.shape[2] == 1 else _LEAST_COLOUR_GAIN
    occurs = np.zeros(1 << 8 * tile.itemsize, np.bool_)
    counts = np.bincount(sample.reshape(-1))
    sampled = np.flatnonzero(counts != 0)[1:]
    votes = np.minimum(counts[sampled], _MOST_VOTES)
    below, all_votes = sampled - 1, max(votes.sum(), 1)
    # Gaps in the sample may be chance, and then a few more rows are mostly enough to fill them.
    for part, row_step in ((sample, 1), (tile, _FIRST_ROW_STEP), (tile, 1)):
        _mark(part.reshape(len(part), -1), row_step, occurs)
        gain = votes[~occurs[below]].sum() / all_votes
        if gain < least_gain + _LEVEL_BITS * np.count_nonzero(occurs) / tile.size:
            return None
    return np.flatnonzero(occurs)


def find_levels(tile: Array, sample: Array) -> Indexed | None:
    """For samples that use only some values, as in scaled or posterised images."""
    levels = _sparse_levels(tile, sample)
    if levels is None:
        return None
    index_dtype = index_type(len(levels))
    numbers = np.empty(1 << 8 * tile.itemsize, np.int64)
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
