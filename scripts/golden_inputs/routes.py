"""Inputs that reach each step before the models of `balanced` and `max`, and the repeats model."""

import numpy as np

from pil_lossless.aliases import Array
from pil_lossless.testing import make_tile


def inputs() -> dict[str, tuple[Array, str | None]]:
    random = np.random.default_rng(0)
    grey = make_tile("photo", (3 * 48, 64, 1), np.uint8)[:, :, 0]
    curve = np.round(127.5 + 127 * np.sin(np.arange(256)[:, None] / [51, 37, 85] + [0, 2, 4]))
    heat = np.insert(curve, 3, 255, axis=1).astype(np.uint8)[grey]
    rows, columns = np.arange(70) * 2 // 3, np.arange(96) * 2 // 3
    y, x = np.indices((48, 48))
    levels = random.integers(0, 900, (6, 6, 6), np.uint16)
    return {
        "heat-map": (heat[:80], None),
        "deep-heat-map": (heat[:80].astype(np.uint16) * 257, None),
        "heat-film": (heat.reshape(3, 48, 64, 4)[:, rows][:, :, columns], "tyxc"),
        "enlarged": (make_tile("photo", (47, 64, 3), np.uint8)[rows][:, columns], None),
        "local-levels": (levels[y // 8, x // 8, random.integers(0, 6, y.shape)], None),
        "two-colour-stack": (np.where(grey.reshape(3, 48, 64) > 120, 9, 200).astype("u1"), "zyx"),
    }
