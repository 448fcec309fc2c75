"""Splits a tile into decorrelated planes, for methods made for grey images (formats/planes.md)."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from pil_lossless.aliases import Array, DType

_SAMPLED_ROWS = 24


class ColourTransform(IntEnum):
    """What the first three channels, R, G and B, become. Any other channel stays as it is."""

    NONE = 0
    SUBTRACT_GREEN = 1  # G, R - G, B - G
    SUBTRACT_MEAN = 2  # G, R - G, B - (R + G) / 2
    LUMA_AND_DIFFERENCES = 3  # (R + 2G + B) / 4, R - G, B - G: JPEG 2000's
    YCOCG = 4  # (R + 2G + B) / 4, R - B, G - (R + B) / 2


def forward(tile: Array, transform: ColourTransform) -> list[Array]:
    """The tile's planes, as C-contiguous int32 arrays of their own."""
    planes = [tile[..., channel].astype(np.int32, order="C") for channel in range(tile.shape[-1])]
    if transform == ColourTransform.NONE:
        return planes
    red, green, blue, *others = planes
    if transform == ColourTransform.YCOCG:
        red -= blue
        blue += red >> 1
        green -= blue
        blue += green >> 1
        return [blue, red, green, *others]
    red -= green
    blue -= green
    if transform == ColourTransform.SUBTRACT_MEAN:
        blue -= red >> 1
    elif transform == ColourTransform.LUMA_AND_DIFFERENCES:
        green += (red + blue) >> 2
    return [green, red, blue, *others]


def _restore_channels(planes: Sequence[Array], transform: ColourTransform) -> Sequence[Array]:
    if transform == ColourTransform.NONE:
        return planes
    if transform == ColourTransform.YCOCG:
        blue, red, green, *others = planes
        blue -= green >> 1
        green += blue
        blue -= red >> 1
        red += blue
        return [red, green, blue, *others]
    green, red, blue, *others = planes
    if transform == ColourTransform.SUBTRACT_MEAN:
        blue += red >> 1
    elif transform == ColourTransform.LUMA_AND_DIFFERENCES:
        green -= (red + blue) >> 2
    red += green
    blue += green
    return [red, green, blue, *others]


def inverse(
    planes: Sequence[Array], transform: ColourTransform, dtype: DType, *, clip: bool = False
) -> Array:
    """The tile of these planes, which it overwrites. Planes that are not exact need `clip`."""
    tile = np.empty((*planes[0].shape, len(planes)), dtype)
    for channel, values in enumerate(_restore_channels(planes, transform)):
        tile[..., channel] = values.clip(0, np.iinfo(dtype).max) if clip else values
    return tile


def choose_transform(tile: Array) -> ColourTransform:
    """The transform whose planes are cheapest to predict, judged on a few pairs of rows."""
    height, width, channels = tile.shape
    if channels < 3:
        return ColourTransform.NONE
    rows = np.arange(0, height, max(1, height // _SAMPLED_ROWS))
    sample = tile[np.stack([rows, np.minimum(rows + 1, height - 1)]), :, :3]

    def estimated_bits(transform: ColourTransform) -> int:
        planes = np.stack(forward(sample, transform))
        north, here = planes[:, 0], planes[:, 1]
        doubled_error = (
            2 * here[..., 1:] - here[..., :-1] - north[..., 1:] if width > 1 else here - north
        )
        # A float's bits are a piecewise linear logarithm that is the same on every machine.
        logarithm = (np.abs(doubled_error) + 1).astype(np.float32).view(np.int32)
        return int(logarithm.sum(dtype=np.int64))

    return min(ColourTransform, key=estimated_bits)
