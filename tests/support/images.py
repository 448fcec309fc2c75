"""Test images, and short ways to save and compare them."""

import io
from pathlib import Path

import numpy as np
from PIL import Image, ImageMode

from pil_lossless.testing import PATTERNS, make_tile

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "sample_images"


def photo(height=40, width=56, channels=3, dtype=np.uint8, seed=0):
    """With `channels=None` it has two dimensions."""
    tile = make_tile("photo", (height, width, channels or 1), dtype, seed)
    return tile if channels else tile[:, :, 0]


def sample(name):
    with Image.open(SAMPLES / f"{name}.png") as image:
        return np.asarray(image)


def image_in(mode, size=(23, 17), seed=0):
    """Random bits in every byte of every pixel."""
    description = ImageMode.getmode(mode)
    pixel_bytes = len(description.bands) * np.dtype(description.typestr).itemsize
    random = np.random.default_rng(seed)
    image = Image.frombytes(mode, size, random.bytes(size[0] * size[1] * pixel_bytes))
    if mode in ("P", "PA"):
        image.putpalette(random.bytes(768))
    return image


def saved(image, **keywords):
    file = io.BytesIO()
    image.save(file, "LPX", **{"method": "med", **keywords})
    return file.getvalue()


def reopened(image, **keywords):
    return Image.open(io.BytesIO(saved(image, **keywords)))


def assert_same_array(result, expected):
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype)
    assert result.tobytes() == expected.tobytes()


def assert_same_image(result, expected):
    assert (result.mode, result.size) == (expected.mode, expected.size)
    assert result.tobytes() == expected.tobytes()
    assert result.getpalette(None) == expected.getpalette(None)


def recurring():
    """Coarse steps from an offset that changes every few pixels."""
    deep = sample("deep")[:256, :256]
    offsets = np.random.default_rng(0).integers(0, 30, (32, 32), np.uint16)
    return deep // 30 * 30 + offsets.repeat(8, 0).repeat(8, 1)


def awkward_tiles(dtype, size=(21, 34)):
    """Every pattern as a pixel, a row, a column and a tile of this size."""
    for number, pattern in enumerate(PATTERNS):
        for shape in ((1, 1, 1), (1, 9, 2), (30, 1, 3), (*size, 1 + number % 4)):
            yield make_tile(pattern, shape, dtype)
