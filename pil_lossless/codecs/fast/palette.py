"""Replaces pixels by their indices in a table of the few colours that occur.

The table is ordered by brightness, so that neighbouring indices predict one another. Kernels hold
each colour as a word.
"""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.raster import SLACK, Raster, read_ahead
from pil_lossless.codecs.fast.words import WORD_BYTES, hash_of, low_bytes
from pil_lossless.jit import helper, kernel, subroutine
from pil_lossless.jit.bits import load_word, store_word, widen
from pil_lossless.jit.simd import load, mask_bits, splat, store
from pil_lossless.transform.pixel_words import bytes_of

MOST_COLOURS = 256
_HASH_BITS = 12
_VECTOR_BYTES = 32
_RUN_BYTES = 24  # whole pixels of every size
_BRIGHTNESS_WEIGHTS = (5, 9, 2, 16)


@helper
def _colour_at(data: Array, position: int, pixel_bytes: int) -> int:
    if position + WORD_BYTES <= len(data):
        return load_word(data, position) & low_bytes(pixel_bytes)
    colour = 0
    for byte in range(pixel_bytes):
        colour |= widen(data[position + byte]) << (8 * byte)
    return colour


@helper
def _repeats_ahead(data: Array, position: int, pixel_bytes: int) -> bool:
    """Whether a vector of the bytes after this pixel only repeats it."""
    after = position + pixel_bytes
    read_ahead(data, position)
    if after + _VECTOR_BYTES > len(data):
        return False
    return mask_bits(load(data, position, _VECTOR_BYTES) != load(data, after, _VECTOR_BYTES)) == 0


@helper
def _brightness(colour: int, sample_bits: int) -> int:
    brightness = 0
    for channel in range(len(_BRIGHTNESS_WEIGHTS)):
        sample = (colour >> (channel * sample_bits)) & ((1 << sample_bits) - 1)
        brightness += _BRIGHTNESS_WEIGHTS[channel] * sample
    return brightness


@subroutine
def _rank(colours: Array, colour: int, sample_bits: int) -> int:
    """How many of the ordered colours come before this one."""
    low, high, brightness = 0, len(colours), _brightness(colour, sample_bits)
    while low < high:
        centre = (low + high) >> 1
        difference = _brightness(colours[centre], sample_bits) - brightness
        if difference < 0 or (difference == 0 and np.uint64(colours[centre]) < np.uint64(colour)):
            low = centre + 1
        else:
            high = centre
    return low


@helper
def _collect(data: Array, pixel_bytes: int, slots: Array, colours: Array, count: int) -> int:
    """Appends new colours, and returns the count, or stops when `colours` is full.

    `slots` is a hash table with linear probing, of each colour's index plus 1.
    """
    position = 0
    while position < len(data) and count < len(colours):
        colour = _colour_at(data, position, pixel_bytes)
        slot = hash_of(colour, _HASH_BITS)
        while slots[slot] and colours[slots[slot] - 1] != colour:
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] == 0:
            colours[count] = colour
            count += 1
            slots[slot] = count
        while _repeats_ahead(data, position, pixel_bytes):
            position += _RUN_BYTES
        position += pixel_bytes
    return count


@kernel
def _find_colours(
    sample: Raster, data: Array, sample_bits: int, slots: Array, colours: Array
) -> int:
    """Their count. If they do not fill `colours`, they are all there, in order."""
    sampled = sample.data[sample.start : sample.end]
    if _collect(sampled, sample.pixel_bytes, slots, colours, 0) == len(colours):
        return len(colours)
    slots[:] = 0
    count = _collect(data, sample.pixel_bytes, slots, colours, 0)
    for done in range(count if count < len(colours) else 0):
        colour = colours[done]
        rank = _rank(colours[:done], colour, sample_bits)
        for index in range(done, rank, -1):
            colours[index] = colours[index - 1]
        colours[rank] = colour
    return count


@kernel
def _index_pixels(
    data: Array, pixel_bytes: int, sample_bits: int, colours: Array, cache: Array, indices: Array
) -> None:
    """`cache` keeps recent colours with their indices, and `indices` has a vector of slack."""
    for slot in range(len(cache)):
        cache[slot, 0], cache[slot, 1] = colours[0], 0
    run_pixels = _RUN_BYTES // pixel_bytes
    position = pixel = 0
    while position < len(data):
        colour = _colour_at(data, position, pixel_bytes)
        slot = hash_of(colour, _HASH_BITS)
        if cache[slot, 0] != colour:
            cache[slot, 0], cache[slot, 1] = colour, _rank(colours[:-1], colour, sample_bits)
        index = cache[slot, 1]
        while _repeats_ahead(data, position, pixel_bytes):
            store(indices, pixel, splat(index, np.uint8, _VECTOR_BYTES))
            position += _RUN_BYTES
            pixel += run_pixels
        indices[pixel] = index
        position += pixel_bytes
        pixel += 1


@kernel
def _write_colours(indices: Array, colours: Array, pixel_bytes: int, data: Array) -> None:
    """It may store more than a pixel, which the next pixel overwrites."""
    for pixel in range(len(indices)):
        store_word(data, pixel * pixel_bytes, colours[indices[pixel]])


def _words_of(entries: Array) -> Array:
    """Zeros follow, so that any byte is an index."""
    words = np.zeros(MOST_COLOURS, np.int64)
    samples = words.view(entries.dtype).reshape(MOST_COLOURS, -1)
    samples[: len(entries), : entries.shape[1]] = entries
    return words


def find_entries(slices: Array, sample: Raster, pixels_per_colour: int) -> Array | None:
    """A row for each colour, if there are few enough."""
    channels = slices.shape[3]
    most = min(MOST_COLOURS, slices.size // (channels * pixels_per_colour))
    colours, slots = np.empty(most + 1, np.int64), np.zeros(1 << _HASH_BITS, np.int16)
    count = _find_colours(sample, bytes_of(slices), 8 * slices.itemsize, slots, colours)
    if count > most:
        return None
    return colours[:count].view(slices.dtype).reshape(count, -1)[:, :channels]


def indices_of(slices: Array, entries: Array) -> Array:
    """A colour that the entries lack gets the index of the next brighter one, or of the last."""
    channels = slices.shape[3]
    indices = np.empty(slices.size // channels + SLACK, np.uint8)
    if len(slices):
        colours = _words_of(entries)[: len(entries)]
        cache = np.empty((1 << _HASH_BITS, 2), np.int64)
        pixel_bytes, sample_bits = channels * slices.itemsize, 8 * slices.itemsize
        _index_pixels(bytes_of(slices), pixel_bytes, sample_bits, colours, cache, indices)
    return indices[:-SLACK].reshape(*slices.shape[:3], 1)


def look_up(indices: Array, entries: Array) -> Array:
    """An index beyond the entries gives zeros."""
    channels = entries.shape[1]
    pixel_bytes = channels * entries.itemsize
    data = np.empty(indices.size * pixel_bytes + WORD_BYTES, np.uint8)
    _write_colours(bytes_of(indices), _words_of(entries), pixel_bytes, data)
    return data[:-WORD_BYTES].view(entries.dtype).reshape(*indices.shape[:3], channels)
