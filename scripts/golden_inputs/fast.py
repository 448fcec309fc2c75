"""Inputs that reach each table, layout and kind of stream of `fast`, in both sample types."""

import numpy as np

from pil_lossless.aliases import Array


def terrain(*shape: int, noise: float = 0.0) -> Array:
    """`(depth, height, width, channels)` between 0 and 1, with noise that slices partly share."""
    z, y, x, channel = np.indices(shape)
    random = np.random.default_rng(0)
    grain = random.standard_normal((*shape[1:3], 1)) + 0.3 * random.standard_normal(shape)
    hills = np.sin(x / 23 + z / 40) * np.cos(y / 17) + np.sin((x + 2 * y) / 31 + channel / 5)
    heights: Array = 0.5 + 0.2 * hills + noise * grain
    return heights


def regions(depth: int, height: int, width: int, count: int) -> Array:
    """Cells around drifting seeds, each with its number."""
    z, y, x = np.indices((depth, height, width))[..., None]
    rows, columns, drifts = np.random.default_rng(0).random((3, count))
    nearest: Array = np.argmin(
        (y - rows * height + 9 * drifts * z) ** 2 + (x - columns * width) ** 2, -1
    )
    return nearest


def page(height: int, width: int) -> Array:
    """Like a screenshot: lines of glyphs with many colours, on white."""
    random = np.random.default_rng(0)
    glyphs = np.full((40, 16, 8, 3), 255, np.uint8)
    glyphs[:, 2:9, 1:6] = random.integers(0, 256, (600, 3))[random.integers(0, 600, (40, 7, 5))]
    text = glyphs[random.integers(0, 40, (height // 16, width // 8))]
    return text.transpose(0, 2, 1, 3, 4).reshape(height, width, 3)


def recording() -> Array:
    """A page on which a cursor moves, and which then scrolls."""
    frames = np.stack([page(64, 96)[top : top + 48] for top in (0, 0, 0, 5)])
    for number, frame in enumerate(frames):
        frame[20:26, 9 * number : 9 * number + 2] = 0
    return frames


def filtered(scene: Array) -> Array:
    """What a sensor behind a Bayer filter makes of grey slices."""
    _, height, width = scene.shape
    return scene * np.tile([[0.5, 1], [1, 0.7]], (height, width))[:height, :width]


def video_with_palettes() -> Array:
    """Each frame has colours of its own."""
    levels = (terrain(4, 40, 48, 1, noise=0.004)[..., 0] * 120).astype(np.uint8)
    return np.stack([levels, 2 * levels, levels + np.arange(4, dtype=np.uint8)[:, None, None]], -1)


def inputs() -> dict[str, tuple[Array, str | None]]:
    calm, noisy = terrain(1, 70, 60, 1)[0, :, :, 0], terrain(6, 24, 28, 3, noise=0.003)
    blocks = terrain(2, 16, 20, 1, noise=0.01)[..., 0].repeat(2, 1).repeat(2, 2)
    labels = regions(2, 96, 100, 14)
    stripes = np.indices((96, 200)).sum(axis=0) ** 2 % 23 * 9
    pictures = {
        "photo": (terrain(1, 40, 44, 3, noise=0.005)[0] * 255).astype(np.uint8),
        "scan": (terrain(1, 40, 44, 1, noise=0.01)[0] * 3000).astype(np.uint16),
        "deep-colour": (noisy[0] * 9000).astype(np.uint16),
        "surface": (calm * 900).astype(np.uint16),
        "text": page(48, 96),
        "deep-text": page(32, 64).astype(np.uint16) * 250,
        "levels": (calm * 60).astype(np.uint8) * 4,
        "scaled": (calm * 200).astype(np.uint16) * 257,
        "many-levels": (calm * 700).astype(np.uint16) * 80,
        "page": page(96, 200)[..., 0] < 128,
        "mask": labels.reshape(-1, 100) % 2 == 0,
        "narrow-mosaic": (filtered(terrain(1, 130, 132, 1)[..., 0])[0] * 255).astype(np.uint8),
        "stripes": stripes.astype(np.uint8),
        "mosaic": (filtered(terrain(1, 41, 47, 1, noise=0.001)[..., 0])[0] * 900).astype(np.uint16),
    }
    return {name: (samples, None) for name, samples in pictures.items()} | {
        "volume": ((noisy[..., 0] * 2000).astype(np.uint16), "zyx"),
        "blocks": ((blocks * 900).astype(np.uint16), "zyx"),
        "video": ((terrain(4, 64, 68, 3, noise=0.001) * 255).astype(np.uint8), "tyxc"),
        "palettes": (video_with_palettes(), "tyxc"),
        "recording": (recording(), "tyxc"),
        "labels": (labels.astype(np.uint8), "zyx"),
        "deep-labels": (labels.astype(np.uint16) + 250, "zyx"),
    }
