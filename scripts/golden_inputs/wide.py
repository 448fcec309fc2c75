"""Inputs that reach the layouts for wide samples, both scans of the field model, and the neural
model's ways with slices."""

from pathlib import Path

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array


def waves(*shape: int, noise: float = 0.0) -> Array:
    """A smooth `(depth, height, width, channels)` field around zero, in float64."""
    z, y, x, c = np.indices(shape)
    smooth = np.sin(x / 7 + z / 5 + c) * np.cos(y / 5 - x / 19) + np.sin(y / 11 + z / 3) / 3
    noisy: Array = smooth + noise * np.random.default_rng(0).standard_normal(shape)
    return noisy


def with_gaps(field: Array, *marks: float) -> Array:
    """With a patch of each mark."""
    marked = field.copy()
    for number, mark in enumerate(marks):
        marked[:, 2 + 3 * number : 6 + 3 * number, 4 * number : 5 + 5 * number] = mark
    return marked


def panned(name: str, depth: int, height: int, width: int) -> Array:
    """Slices of a sample image, each a pixel further right."""
    with Image.open(Path(__file__).parents[2] / "sample_images" / f"{name}.png") as image:
        pixels = np.atleast_3d(np.asarray(image))[100 : 100 + height, 60:]
    return np.stack([pixels[:, left : left + width] for left in range(depth)])


def bayer(colour: Array) -> Array:
    """As a sensor would see RGB slices: one colour a pixel, and green the brightest."""
    y, x = np.indices(colour.shape[1:3])
    filters = y % 2 + x % 2
    raw: Array = colour[:, y, x, filters] * np.array([2, 4, 1], np.uint16)[filters]
    return np.ascontiguousarray(raw[..., None] + np.uint16(64))


def mixed_bands(side: int) -> Array:
    """Five bands: the third was rescaled from coarser numbers, then one enlarged and one warped."""
    bands = waves(5, side, side, 1, noise=0.15) * 45 + 150
    bands[2] = np.rint(bands[2] / 5.3) * 5.3
    bands[3] = bands[3, ::2, ::2].repeat(2, 0).repeat(2, 1)
    y, x = np.indices((side, side))
    bands[4] = bands[4, (y + x // 12) // 2, (x + y // 12) * 3 // 4]
    return np.rint(bands).astype(np.uint16)


def inputs() -> dict[str, tuple[Array, str | None]]:
    picture, stack = waves(1, 24, 28, 1, noise=0.01), waves(5, 12, 14, 1, noise=0.01)
    labels = (waves(3, 24, 28, 1) * 3).astype(np.int64) * 0x1234_5678_9ABC_DEF
    gains = np.linspace(1, 3, 6).reshape(6, 1, 1, 1)
    bands = waves(1, 24, 24, 1, noise=1) * gains + waves(6, 24, 24, 1, noise=0.05)
    pictures = {
        "float64-smooth": waves(1, 24, 28, 1),
        "float64-gaps": with_gaps(waves(1, 32, 32, 1, noise=1e-9), np.nan),
        "float32-gaps": with_gaps(picture, np.nan, -np.inf, 1e20).astype(np.float32),
        "float32-fixed-point": (picture + 300).astype(np.float32) - np.float32(300),
        "float64-widened": with_gaps(picture, np.nan).astype(np.float32).astype(np.float64),
        "float32-widened": picture.astype(np.float16).astype(np.float32),
        "float64-decimals": with_gaps(np.round(picture, 2), np.nan),
        "float32-scaled": np.rint(picture * 9000).astype(np.float32) * np.float32(1e-4),
        "int64-wide": (picture * 1e7).astype(np.int64) + 1_700_000_000_000_000_000,
    }
    return {name: (samples[0, :, :, 0], None) for name, samples in pictures.items()} | {
        "float32-colour": (waves(1, 14, 16, 3, noise=0.001)[0].astype(np.float32), None),
        "float32-stack": (with_gaps(stack, np.nan).astype(np.float32)[..., 0], "zyx"),
        "uint64-labels": (labels.view(np.uint64)[..., 0], "zyx"),
        "mixed-bands": (mixed_bands(32)[..., 0], "zyx"),
        "correlated-bands": (np.rint(bands * 30 + 999).astype(np.uint16)[..., 0], "zyx"),
        "noisy-video": (
            np.rint(waves(3, 20, 20, 3, noise=0.05) * 70 + 128).astype(np.uint8),
            "tyxc",
        ),
        "bayer": (bayer(panned("astronaut", 1, 47, 49))[0, :, :, 0], None),
    }
