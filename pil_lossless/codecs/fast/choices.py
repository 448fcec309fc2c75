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
_MOSTLY_FLAT = 0.75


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
def _recurring_share(sample: Raster, residuals: Array, seen: Array) -> float:
    """The share of the residuals' cost that falls on sharp pixels of a colour seen before."""
    pixel_bytes = sample.pixel_bytes
    # Pixels of a byte or two recur by chance, so several are taken together.
    mask = low_bytes(pixel_bytes if pixel_bytes > 2 else 2 * pixel_bytes + 2)
    cost = saved = 0
    for position in range(sample.start, sample.end, pixel_bytes):
        colour = load_word(sample.data, position) & mask
        slot = hash_of(colour, _SEEN_BITS)
        if position >= sample.start + sample.row_bytes:
            bits = sum_of_bit_lengths(load_word(residuals, position - sample.start) & mask)
            cost += bits
            saved += max(bits - _SHARP_BITS, 0) * (seen[slot] == colour)
        seen[slot] = colour
    return saved / max(cost, 1)


@kernel
def _has_repeats(sample: Raster, residuals: Array, seen: Array) -> bool:
    flat = _flat_share(sample)
    return (
        flat >= _MOSTLY_FLAT or flat * _recurring_share(sample, residuals, seen) >= _LEAST_EVIDENCE
    )


@kernel
def _entropy(sample: Raster, residuals: Array, skips_repeats: bool, counts: Array) -> float:
    """The bits of the residuals below the first row, with a code for each plane of bytes."""
    data, pixel_bytes, row_bytes = sample.data, sample.pixel_bytes, sample.row_bytes
    mask = low_bytes(pixel_bytes)
    has_one_row = sample.start + row_bytes == sample.end
    pixels = 0
    for position in range(
        sample.start + (0 if has_one_row else row_bytes), sample.end, pixel_bytes
    ):
        if skips_repeats:
            colour = load_word(data, position)
            west, north = (
                load_word(data, position - pixel_bytes),
                load_word(data, position - row_bytes),
            )
            if (colour ^ west) & mask == 0 or (colour ^ north) & mask == 0:
                continue
        pixels += 1
        for plane in range(pixel_bytes):
            counts[plane << 8 | widen(residuals[position - sample.start + plane])] += 1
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
    residual_bytes = np.zeros_like(sample.data)
    residuals = residual_bytes.view(dtype)
    find_residuals(sample, sample.data.view(dtype), MEDIAN, residuals)
    has_repeats = _has_repeats(sample, residual_bytes, np.zeros(1 << _SEEN_BITS, np.int64))
    counts = np.zeros(sample.pixel_bytes << 8, np.int32)

    def bits(colours: int, predictor: int) -> float:
        sample = samples[colours]
        find_residuals(sample, sample.data.view(dtype), predictor, residuals)
        return _entropy(sample, residual_bytes, has_repeats, counts)

    least, colours = min((bits(colours, MEDIAN), colours) for colours in range(len(samples)))
    others = ((bits(colours, predictor), predictor) for predictor in range(MEDIAN + 1, PREDICTORS))
    _, predictor = min((least, MEDIAN), *others)
    return Choices(colours, predictor, has_repeats)
