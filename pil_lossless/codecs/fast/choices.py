"""The encoder's choice of tools for a tile, made on a small sample of it."""

import math
from typing import NamedTuple

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.codecs.fast.colours import COLOUR_TRANSFORMS, transform_colours
from pil_lossless.codecs.fast.prediction import MEDIAN, PREDICTORS, find_residuals
from pil_lossless.codecs.fast.raster import Raster, raster_of
from pil_lossless.codecs.fast.words import hash_of, low_bytes, sum_of_bit_lengths
from pil_lossless.jit import helper, kernel
from pil_lossless.jit.bits import load_word, widen

_PATCHES = 120
_PATCH_WIDTH = 16
_GOLDEN_SECTION = 40503  # of 2**16

_FLAT_BYTES = 16
_SEEN_BITS = 12
_SHARP_BITS = 7
# Drawings are partly flat, and their sharp pixels recur. Photographs may show either sign, but
# seldom both, so the test is on the product of the two shares.
_LEAST_EVIDENCE = 0.012
# Either sign is enough if it is strong. Grey images, such as scans, often have flat backgrounds.
_ENOUGH_RECURRING = 0.25
_ENOUGH_FLAT_COLOUR, _ENOUGH_FLAT_GREY = 0.4, 0.75


class Choices(NamedTuple):
    colours: int
    predictor: int
    has_repeats: bool  # whether a search for steps is likely to pay


@kernel
def _gather_patches(data: Array, height: int, pixel_bytes: int, sample: Array) -> None:
    """Evenly down the tile, and across it in an order that no regular pattern keeps step with."""
    row_bytes = len(data) // height
    patch_bytes = _PATCH_WIDTH * pixel_bytes
    below = row_bytes if height > 1 and row_bytes > pixel_bytes else 0
    for patch in range(_PATCHES):
        y = (2 * patch + 1) * (height - 1) // (2 * _PATCHES)
        x = (patch * _GOLDEN_SECTION & 0xFFFF) * (row_bytes // pixel_bytes) >> 16
        start = min(y * row_bytes + x * pixel_bytes, len(data) - below - patch_bytes)
        for byte in range(patch_bytes):
            sample[0, patch * patch_bytes + byte] = data[start + byte]
            sample[1, patch * patch_bytes + byte] = data[start + below + byte]


def sample_of(tile: Array) -> Array:
    """Patches of two rows, side by side; or all of a small tile. It is read-only, like the tile."""
    height, width, channels = tile.shape
    if height * width <= 2 * _PATCHES * _PATCH_WIDTH:
        return tile
    sample = np.empty((2, _PATCHES * _PATCH_WIDTH * channels * tile.itemsize), np.uint8)
    _gather_patches(tile.reshape(-1).view(np.uint8), height, channels * tile.itemsize, sample)
    sample.flags.writeable = False
    return sample.view(tile.dtype).reshape(2, -1, channels)


@helper
def _flat_share(sample: Raster) -> float:
    """The share of short runs that equal those above them."""
    data, row_bytes = sample.data, sample.row_bytes
    flat = runs = 0
    for position in range(sample.start + row_bytes, sample.end, _FLAT_BYTES):
        first = load_word(data, position) ^ load_word(data, position - row_bytes)
        second = load_word(data, position + 8) ^ load_word(data, position + 8 - row_bytes)
        flat += first | second == 0
        runs += 1
    return flat / max(runs, 1)


@helper
def _recurring_share(sample: Raster, residuals: Array, seen: Array, is_repeat: Array) -> float:
    """The share of the residuals' cost that falls on sharp pixels of a colour seen before.

    At their positions, `is_repeat` marks those, and the pixels that equal a neighbour.
    """
    data, pixel_bytes, row_bytes = sample.data, sample.pixel_bytes, sample.row_bytes
    pixel_mask = low_bytes(pixel_bytes)
    # Pixels of a byte or two recur by chance, so several are taken together.
    key_mask = pixel_mask if pixel_bytes > 2 else low_bytes(2 * pixel_bytes + 2)
    cost = saved = 0
    for position in range(sample.start, sample.end, pixel_bytes):
        word = load_word(data, position)
        slot = hash_of(word & key_mask, _SEEN_BITS)
        if position >= sample.start + row_bytes:
            bits = sum_of_bit_lengths(load_word(residuals, position - sample.start) & key_mask)
            saving = max(bits - _SHARP_BITS, 0) * (seen[slot] == word & key_mask)
            cost += bits
            saved += saving
            is_west = (word ^ load_word(data, position - pixel_bytes)) & pixel_mask == 0
            is_north = (word ^ load_word(data, position - row_bytes)) & pixel_mask == 0
            is_repeat[position] = is_west | is_north | (saving > 0)
        seen[slot] = word & key_mask
    return saved / max(cost, 1)


@kernel
def _has_repeats(sample: Raster, residuals: Array, seen: Array, is_repeat: Array) -> bool:
    flat, recurring = _flat_share(sample), _recurring_share(sample, residuals, seen, is_repeat)
    enough_flat = _ENOUGH_FLAT_COLOUR if sample.pixel_bytes > 2 else _ENOUGH_FLAT_GREY
    return (
        flat >= enough_flat or recurring >= _ENOUGH_RECURRING or flat * recurring >= _LEAST_EVIDENCE
    )


@kernel
def _entropy(sample: Raster, residuals: Array, is_skipped: Array, counts: Array) -> float:
    """The bits of the residuals, with a code for each plane of bytes. It leaves `counts` zero."""
    pixel_bytes = sample.pixel_bytes
    count = (sample.end - sample.start) // pixel_bytes
    width = sample.row_bytes // pixel_bytes
    pixels = 0
    for pixel in range(width if count > width else 0, count):
        # At the ends of a patch, some neighbours belong to another.
        is_inside = 0 < pixel % _PATCH_WIDTH < _PATCH_WIDTH - 1
        if is_inside and not is_skipped[sample.start + pixel * pixel_bytes]:
            pixels += 1
            for plane in range(pixel_bytes):
                counts[plane << 8 | widen(residuals[pixel * pixel_bytes + plane])] += 1
    bits = pixel_bytes * pixels * math.log2(max(pixels, 1))
    for index in range(pixel_bytes << 8):
        if counts[index] > 1:
            bits -= counts[index] * math.log2(counts[index])
        counts[index] = 0
    return bits


def choose_tools(patches: Array) -> Choices:
    """First the colour transform, under the median predictor, and then the predictor."""
    dtype, channels = patches.dtype, patches.shape[2]
    samples = [raster_of(patches) for _ in range(COLOUR_TRANSFORMS if channels >= 3 else 1)]
    for colours, sample in enumerate(samples):
        transform_colours(sample, dtype, colours)
    # Zeros, because words are read past the last pixel, and the choice must not depend on chance.
    residual_bytes = np.zeros(len(sample.data), np.uint8)
    residuals = residual_bytes.view(dtype)
    find_residuals(sample, sample.data.view(dtype), MEDIAN, residuals)
    seen, is_repeat = np.zeros(1 << _SEEN_BITS, np.int64), np.zeros(sample.end, np.bool_)
    has_repeats = _has_repeats(sample, residual_bytes, seen, is_repeat)
    # What steps will make should have no say in how the rest is predicted.
    is_skipped = is_repeat if has_repeats else np.zeros(sample.end, np.bool_)
    counts = np.zeros(sample.pixel_bytes << 8, np.int32)

    def bits(colours: int, predictor: int) -> float:
        sample = samples[colours]
        find_residuals(sample, sample.data.view(dtype), predictor, residuals)
        return _entropy(sample, residual_bytes, is_skipped, counts)

    least, colours = min((bits(colours, MEDIAN), colours) for colours in range(len(samples)))
    others = ((bits(colours, predictor), predictor) for predictor in range(MEDIAN + 1, PREDICTORS))
    _, predictor = min((least, MEDIAN), *others)
    return Choices(colours, predictor, has_repeats)
