"""Tells from a sample of rows what kind of image a tile is. Only the encoder does."""

from enum import Enum, auto
from itertools import chain

import numpy as np

from pil_lossless.aliases import Array

_SAMPLED_PIXELS = 1 << 14
_FEWEST_ROWS = 8
_TOO_SMALL_TO_TELL = 4096
_SHARP_STEP = 24
_HASH_FACTOR = 0x9E3779B1


class Content(Enum):
    PHOTO = auto()
    SCREEN = auto()
    MIXED = auto()  # either, or some of both
    REPEATING = auto()  # deep, with the same few values recurring locally


def _distance(first: Array, second: Array) -> Array:
    return np.abs(first - second).max(axis=0)


def _has_pattern(neighbourhoods: tuple[Array, ...], is_sharp: Array) -> bool:
    """Whether most sharp edges recur exactly, as in a tiled texture; in a photo hardly any do."""
    keys = np.zeros(is_sharp.shape, np.int64)
    for plane in chain(*neighbourhoods):
        keys = keys * _HASH_FACTOR + plane
    keys = np.sort(keys[is_sharp])
    return bool(np.count_nonzero(keys[1:] == keys[:-1]) > max(len(keys) / 2, is_sharp.size / 50))


def classify(slices: Array) -> Content:
    """Drawn pixels copy a neighbour exactly; in a photo they as often miss it by one."""
    image = slices.reshape(-1, *slices.shape[2:]) if len(slices) > 1 else slices[0]
    height, width, channels = image.shape
    if image.dtype.kind == "f" or image.itemsize > 2 or channels > 4:
        return Content.PHOTO  # only asked for its tile size; its tiles will be of other types
    if min(height, width) < 2:
        return Content.MIXED
    count = min(height - 1, max(_FEWEST_ROWS, _SAMPLED_PIXELS // width))
    rows = 1 + (2 * np.arange(count) + 1) * (height - 1) // (2 * count)
    here, above = (
        np.moveaxis(image[r], 2, 0).astype(np.int32, order="C") for r in (rows, rows - 1)
    )
    pixel, west, north = here[..., 1:], here[..., :-1], above[..., 1:]
    miss = np.minimum(_distance(pixel, west), _distance(pixel, north))
    step = _distance(west, north)

    flat = np.count_nonzero(miss == 0) / miss.size
    is_sharp = step > _SHARP_STEP
    at_edges, at_sharp_edges = miss[step > 0], miss[is_sharp]
    exact, close = (np.count_nonzero(at_edges == d) / max(len(at_edges), 1) for d in (0, 1))
    crisp = np.count_nonzero(at_sharp_edges == 0)

    is_screen = flat > 0.75 and exact >= 4 * close
    if image.itemsize == 2 and exact > max(0.1, 5 * close) and not is_screen:
        return Content.REPEATING
    if height * width <= _TOO_SMALL_TO_TELL:
        return Content.MIXED
    if is_screen:
        return Content.SCREEN
    has_drawn_part = crisp > max(0.2 * len(at_sharp_edges), 0.002 * miss.size)
    has_palette = exact > (
        max(0.1, 2 * close) if channels * image.itemsize == 1 else max(0.3, 4 * close)
    )
    has_flat_colours = flat > 0.5 and exact > 1.5 * close
    if has_flat_colours or has_drawn_part or has_palette:
        return Content.MIXED
    return Content.MIXED if _has_pattern((pixel, west, north), is_sharp) else Content.PHOTO
