import zlib

import numpy as np
import pytest
from PIL import Image, ImageDraw

from pil_lossless import LpxError
from pil_lossless.models.screen import light, strong
from pil_lossless.models.screen.light.decisions import _CHANCES
from pil_lossless.testing import make_tile
from pil_lossless.transform import packing
from pil_lossless.wire import Reader
from tests.support.images import assert_same_array, awkward_tiles
from tests.support.pages import run_pages
from tests.support.plain_reader import RangeDecoder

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
    for tile in awkward_tiles(dtype):
        assert_same_array(model.decode(model.encode(tile), tile.shape, tile.dtype), tile)


def decode_as_specified(page, data, shape, dtype):
    height, width, channels = shape
    reader = Reader(data)
    sets = packing.read_sets(reader, channels, dtype) if dtype == np.uint16 else None
    order = [(0,), (1, 0), (1, 0, 2), (3, 1, 0, 2)][channels - 1]
    depths, tile = [0] * 4, np.zeros(shape, dtype)
    for channel in range(channels):
        depths[order.index(channel)] = depth = reader.varint()
        tile[..., channel] = 0 if depth else reader.varint()
    coder = RangeDecoder(reader.rest())
    left = run_pages("screen-model", page, coder=coder, width=width, height=height, depths=depths)
    for y, x, field in np.ndindex(shape):
        tile[y, x, order[field]] += left["field_of"](left["words"][left["place"](x, y)], field)
    return packing.unpack(tile, sets) if sets else tile


@pytest.mark.parametrize("model", MODELS)
def test_the_specification_decodes_the_payload(model):
    page = model.__name__.rpartition(".")[2] + "-screen-model"
    for tile in (
        np.tile(page_of_text()[:30, :70], (2, 2, 1)),
        np.tile(make_tile("noise", (6, 8, 1), np.uint8), (3, 14, 1)),
        make_tile("photo", (9, 12, 4), np.uint16),
        make_tile("photo", (9, 12, 4), np.uint8) // np.uint8([9, 255, 40, 1]),
        make_tile("blocks", (20, 30, 2), np.uint16),
    ):
        decoded = decode_as_specified(page, model.encode(tile), tile.shape, tile.dtype)
        assert_same_array(decoded, tile)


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


@pytest.mark.xdist_group("max")
def test_every_slow_decision_costs_something():
    pattern = np.tile(make_tile("noise", (4, 4, 1), np.uint8), (256, 256, 1))
    assert 8 * len(strong.encode(pattern)) > pattern.size * -np.log2(1 - 1 / 4096)


def test_the_light_chances_follow_the_logistic_curve():
    expected = 65536 / (1 + np.exp(-(np.arange(1024) - 511.5) / 48))
    assert np.abs(_CHANCES - expected).max() < 2
    assert _CHANCES.min() >= 1
