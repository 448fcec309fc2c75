"""Tells from a sample of rows what kind of image a tile is. Only the encoder needs this."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.jit import helper, kernel
from pil_lossless.transform.pixel_words import bytes_of, get_pixel, pixel_bytes

_MOST_PIXELS, _FEWEST_PIXELS, _FEWEST_ROWS = 1 << 14, 1 << 10, 8
_SHARP_STEP = 24
_HASH_FACTOR = 0x61C8864680B583EB
#: A tile with fewer pixels is too small for a trial on a part of it.
SMALL_TILE = 1 << 15


class Content(Enum):
    PHOTO = auto()
    SCREEN = auto()
    MIXED = auto()  # either, or some of both
    REPEATING = auto()  # deep, with the same few values recurring locally


class _Counts(NamedTuple):
    """Of the sampled pixels. At an edge, the neighbours to the west and north differ."""

    pixels: int
    copies: int  # of one of those two neighbours
    edges: int
    exact: int  # copies at edges
    close: int  # pixels at edges that miss being a copy by 1
    sharp: int  # edges with a large step
    sharp_copies: int
    recurring: int  # sharp edges whose three pixels were seen before


@helper
def _distance(first: int, second: int, size: int, bits: int) -> int:
    largest, sample = 0, (1 << bits) - 1
    for shift in range(0, 8 * size, bits):
        largest = max(largest, abs(((first >> shift) & sample) - ((second >> shift) & sample)))
    return largest


@kernel
def _count(data: Array, size: int, bits: int, width: int, rows: int, seen: Array) -> _Counts:
    height = len(data) // (size * width)
    copies = edges = exact = close = sharp = sharp_copies = recurring = 0
    for row in range(rows):
        start = (1 + (2 * row + 1) * (height - 1) // (2 * rows)) * width
        for here in range(start + 1, start + width):
            pixel, west = get_pixel(data, here, size), get_pixel(data, here - 1, size)
            north = get_pixel(data, here - width, size)
            is_copy = (pixel == west) | (pixel == north)
            copies += is_copy
            if west == north:
                continue
            miss = min(_distance(pixel, west, size, bits), _distance(pixel, north, size, bits))
            edges, exact, close = edges + 1, exact + is_copy, close + (miss == 1)
            if _distance(west, north, size, bits) > _SHARP_STEP:
                key = ((pixel * _HASH_FACTOR + west) * _HASH_FACTOR + north) * _HASH_FACTOR
                slot = (key >> 48) & (len(seen) - 1)
                sharp, sharp_copies = sharp + 1, sharp_copies + is_copy
                recurring += seen[slot] == key
                seen[slot] = key
    return _Counts(rows * (width - 1), copies, edges, exact, close, sharp, sharp_copies, recurring)


def _sample(slices: Array) -> _Counts:
    width = slices.shape[2]
    height = len(slices) * slices.shape[1]
    pixels = min(max(height * width // 16, _FEWEST_PIXELS), _MOST_PIXELS)
    rows = min(height - 1, max(_FEWEST_ROWS, pixels // width))
    seen = np.zeros(1 << (pixels.bit_length() - 1), np.int64)
    return _count(bytes_of(slices), pixel_bytes(slices), 8 * slices.itemsize, width, rows, seen)


def classify(slices: Array) -> Content:
    """Drawn pixels copy a neighbour exactly; in a photo they as often miss it by one."""
    depth, height, width, channels = slices.shape
    if min(depth * height, width) < 2:
        return Content.MIXED
    counts = _sample(slices)
    flat = counts.copies / counts.pixels
    exact, close = (count / max(counts.edges, 1) for count in (counts.exact, counts.close))
    # Most sharp edges recur exactly in a tiled texture, and hardly any in a photo.
    has_pattern = counts.recurring > max(0.4 * counts.sharp, counts.pixels / 50)
    is_one_byte = channels * slices.itemsize == 1
    has_palette = exact > (max(0.1, 2 * close) if is_one_byte else max(0.3, 4 * close))
    is_screen = flat > 0.75 and exact >= 4 * close
    if slices.itemsize == 2 and exact > max(0.1, 5 * close) and not is_screen:
        return Content.REPEATING
    if depth * height * width < SMALL_TILE:
        # The photo model has little time to learn here, and MIXED would code the tile twice.
        if channels > 1 and slices.itemsize == 1 and flat > 0.5 and exact > 0.15:
            return Content.SCREEN
        # A scan's background is flat too, but none of its edges are drawn.
        is_scan = channels == 1 and exact < 2.5 * close and counts.sharp_copies < 0.1 * counts.sharp
        is_plain = (
            flat < (0.75 if is_scan else 0.3)
            and not has_pattern
            and (channels == 3 or (channels == 1 and not has_palette))
        )
        return Content.PHOTO if is_plain else Content.MIXED
    if is_screen:
        # One channel may as well be a scan with a blank background.
        return Content.SCREEN if channels > 1 or depth * slices.itemsize == 1 else Content.MIXED
    has_drawn_part = counts.sharp_copies > max(0.2 * counts.sharp, 0.002 * counts.pixels)
    # A clear sky or a blurred background is flat too, but no sharp edge in a photo is a copy.
    has_drawn_edges = counts.sharp_copies > 0.02 * counts.sharp
    has_flat_colours = flat > 0.5 and exact > (1.5 if has_drawn_edges else 3) * close
    is_mixed = has_flat_colours or has_drawn_part or has_palette or has_pattern
    return Content.MIXED if is_mixed else Content.PHOTO


def is_screen_image(image: Array) -> bool:
    """For a whole `(height, width, channels)` image of any type and layout."""
    height, _, channels = image.shape
    if image.dtype.kind == "f" or image.itemsize > 2 or channels > 4 or height < 2:
        return False
    if not (image.flags.c_contiguous and image.dtype.isnative):
        rows = min(height, 2 * _FEWEST_ROWS)  # only some bands of so many rows are copied
        tops = np.linspace(0, height - rows, _FEWEST_ROWS).astype(int)
        picked = image[np.add.outer(tops, np.arange(rows)).ravel()]
        image = np.ascontiguousarray(picked, image.dtype.newbyteorder("="))
    return classify(image[None]) == Content.SCREEN
