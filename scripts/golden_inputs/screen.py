"""Inputs that reach the tools of the screen and label models."""

from pathlib import Path

import numpy as np
from PIL import Image

from pil_lossless.aliases import Array

SAMPLES = Path(__file__).parents[2] / "sample_images"


def page(height: int, width: int) -> Array:
    """RGB lines of a few smoothed glyphs, in two inks."""
    random = np.random.default_rng(0)
    glyphs = random.choice([0, 0, 0, 70, 180, 255, 255], (9, 7, 5))
    text = random.integers(0, len(glyphs), (height // 9 + 1, width // 6 + 1))
    cells = (
        np.pad(glyphs, ((0, 0), (1, 1), (0, 1)))[text]
        * (random.random(text.shape) < 0.7)[:, :, None, None]
    )
    cover = cells.transpose(0, 2, 1, 3).reshape(9 * len(text), -1)[:height, :width, None]
    ink = np.where(np.arange(width)[:, None] < width // 2, [20, 40, 120], [160, 10, 30])
    drawn: Array = (250 + (ink - 250) * cover // 255).astype(np.uint8)
    return drawn


def recording(depth: int, height: int, width: int) -> Array:
    """Opaque RGBA frames of a page that scrolls beside a still bar, with a cursor that blinks."""
    whole = page(height + 5 * depth, width)
    frames = np.full((depth, height, width, 4), 255, np.uint8)
    for number, frame in enumerate(frames):
        top = 5 * (number - number // 3)
        frame[:, :, :3] = whole[top : top + height]
        frame[:, :12, :3] = whole[:height, :12]
        frame[3:9, 20:22, :3] = 250 * (number % 2)
    return frames


def icon(side: int) -> Array:
    """A shaded disc with a soft edge, whose lower half mirrors the upper."""
    y, x = np.indices((side, side)) - (side - 1) / 2
    alpha = np.clip(90 * (0.45 * side - np.sqrt(x * x + y * y)), 0, 255)
    bands = 200 - 2 * abs(y), 120 + 60 * x / side + (x * y * y % 7 < 1), 30 + 4 * abs(y), alpha
    disc: Array = (np.stack(bands, axis=2) * (alpha > 0)[:, :, None]).astype(np.uint8)
    return disc


def cells(depth: int, height: int, width: int, count: int) -> Array:
    """Each voxel is numbered by the nearest of `count` points."""
    shape = depth, height, width
    points = np.random.default_rng(0).integers(0, shape, (count, 3))
    offsets = np.moveaxis(np.indices(shape), 0, 3)[:, :, :, None] - points
    nearest: Array = (offsets**2).sum(axis=4).argmin(axis=3).astype(np.uint8)
    return nearest


def inputs() -> dict[str, tuple[Array, str | None]]:
    with Image.open(SAMPLES / "astronaut.png") as photo:
        indices = np.asarray(photo.convert("RGB").crop((200, 100, 248, 140))) // 64
    deep_icon = icon(32).astype(np.uint16) * 257
    deep_icon[10:14, 6:26, :3] ^= np.arange(60, dtype=np.uint16).reshape(20, 3)
    # Frames enough for several slabs, and pixels enough for the largest tables.
    long_recording = np.pad(recording(10, 60, 90), ((0, 0), (0, 540), (0, 810), (0, 0)))
    return {
        "recording": (recording(5, 48, 80), "tyxc"),
        "long-recording": (long_recording, "tyxc"),
        "icon": (icon(40), None),
        "grey-icon": (icon(24)[:, :, 1::2].copy(), None),
        "posterised": (indices * np.uint8(85), None),
        "deep-icon": (deep_icon, None),
        "narrow-icon": (icon(40).reshape(-1, 4, 4), None),
        "cells": (cells(6, 48, 64, 30), "zyx"),
        "deep-cells": (cells(1, 90, 120, 40)[0].astype(np.uint16) * 1237, None),
        "masks": (cells(8, 40, 50, 12) % 3 == 0, "zyx"),
    }
