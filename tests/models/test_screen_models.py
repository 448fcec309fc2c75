import zlib

import numpy as np
import pytest
from PIL import Image, ImageDraw

from pil_lossless import LpxError
from pil_lossless.models.screen import light, strong
from pil_lossless.models.screen.light.decisions import _CHANCES
from pil_lossless.testing import PATTERNS, make_tile
from tests.support.images import assert_same_array

MODELS = [
    pytest.param(light, marks=pytest.mark.xdist_group("balanced"), id="light"),
    pytest.param(strong, marks=pytest.mark.xdist_group("max"), id="strong"),
]


def page_of_text():
    image = Image.new("RGB", (400, 300), "white")
    words = np.random.default_rng(0).choice(["lossless", "pixel", "tile", "never", "a"], (24, 12))
    for number, line in enumerate(words):
        ImageDraw.Draw(image).text((3, 12 * number), " ".join(line), (20, 40, 120))
    return np.asarray(image)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_tile_comes_back(model, dtype):
    for number, pattern in enumerate(PATTERNS):
        for shape in ((1, 1, 1), (1, 9, 2), (30, 1, 3), (21, 34, 1 + number % 4)):
            tile = make_tile(pattern, shape, dtype)
            assert_same_array(model.decode(model.encode(tile), shape, tile.dtype), tile)


@pytest.mark.parametrize("model", MODELS)
def test_text_is_far_smaller_than_with_deflate(model):
    assert len(model.encode(page_of_text())) < 0.6 * len(zlib.compress(page_of_text().tobytes(), 9))


@pytest.mark.parametrize("model", MODELS)
def test_a_second_copy_is_nearly_free(model):
    noise = make_tile("noise", (60, 60, 3), np.uint8)
    assert len(model.encode(np.hstack([noise, noise]))) < 1.2 * len(model.encode(noise))


@pytest.mark.parametrize("model", MODELS)
def test_a_cut_stream_is_refused(model):
    tile = page_of_text()
    with pytest.raises(LpxError, match="ends early"):
        model.decode(
            model.encode(make_tile("noise", (9, 9, 3), np.uint8))[:30], tile.shape, tile.dtype
        )


def test_the_light_chances_follow_the_logistic_curve():
    expected = 65536 / (1 + np.exp(-(np.arange(1024) - 511.5) / 48))
    assert np.abs(_CHANCES - expected).max() < 2
    assert _CHANCES.min() >= 1
