"""Inputs that reach the linear model's arrangements, settings and fitted filters."""

import numpy as np

from pil_lossless.aliases import Array


def scene(*shape: int, seed: int = 0) -> Array:
    """Rolling, rough ground around zero, about 1 high."""
    y, x = np.indices(shape)
    rough = np.random.default_rng(seed).standard_normal(shape).cumsum(0).cumsum(1)
    ground: Array = np.sin(x / 9 + seed) * np.cos(y / 7) / 2 + rough / 100
    return ground


def noisy(values: Array, deviation: float, dtype: type) -> Array:
    noise = np.random.default_rng(1).normal(0, deviation, values.shape)
    samples: Array = np.rint(values + noise).clip(0, np.iinfo(dtype).max).astype(dtype)
    return samples


def inputs() -> dict[str, tuple[Array, str | None]]:
    ground, other = scene(36, 42), scene(36, 42, seed=1)
    colours = np.dstack([ground + other / 9, ground, ground - other / 7])
    photo = noisy(128 + 70 * colours, 1.5, np.uint8)
    lattice = photo.copy()
    lattice[..., 2] += (photo[..., 0] + 2 * photo[..., 1] - photo[..., 2]) % 3
    spectra = [(1 + band / 4) * ground + np.cos(band) * other for band in range(7)]
    bands = noisy(9000 + 900 * np.dstack(spectra), 3, np.uint16)
    enlarged = bands.copy()
    enlarged[..., 2:5] = bands[np.arange(36) // 3 * 3][:, np.arange(42) // 2 * 2, 2:5]
    y, x = np.indices((70, 82))
    blocks = noisy(9000 + 900 * scene(60, 70), 9, np.uint16)[y * 4 // 5, (x + y // 9) * 3 // 4]
    sensor = (3000 + 900 * scene(70, 82)) * np.array([[0.4, 1], [1, 0.7]])[y % 2, x % 2]
    drifting = np.stack([128 + 70 * colours[step : step + 20, :24] for step in range(4)])
    return {
        "photo": (photo, None),
        "photo-alpha": (np.dstack([photo, noisy(150 + 80 * other, 1, np.uint8)]), None),
        "photo-lattice": (lattice, None),
        "photo-deep-sparse": (photo.astype(np.uint16) * 257, None),
        "blocks": (blocks, None),
        "mosaic": (noisy(sensor, 4, np.uint16)[:69, :81], None),
        "bands": (bands, None),
        "bands-enlarged": (enlarged, None),
        "film": (noisy(drifting, 1, np.uint8), "tyxc"),
    }
