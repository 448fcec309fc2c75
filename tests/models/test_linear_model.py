import contextlib

import numpy as np
import pytest

from pil_lossless.errors import LpxError
from pil_lossless.models import linear
from pil_lossless.testing import PATTERNS, make_tile

pytestmark = pytest.mark.xdist_group("balanced")


def round_trip(tile):
    """The bits for each pixel."""
    tile.flags.writeable = False
    data = linear.encode(tile)
    decoded = linear.decode(data, tile.shape, tile.dtype)
    assert decoded.dtype == tile.dtype
    assert np.array_equal(decoded, tile)
    return 8 * len(data) / (tile.shape[0] * tile.shape[1])


def noise(deviation, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, (256, 256, 1))


def normal_entropy(deviation):
    return np.log2(deviation * np.sqrt(2 * np.pi * np.e))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_any_content(pattern, dtype):
    for channels in range(1, 5):
        round_trip(make_tile(pattern, (35, 70, channels), dtype))


@pytest.mark.parametrize("height", [1, 2, 13, 14, 15, 16, 17, 33])
def test_sizes_around_the_edges_of_a_band(height):
    for width in (1, 2, 3, 4, 45, 46, 48, 49, 300):
        round_trip(make_tile("photo", (height, width, 4), np.uint8))


@pytest.mark.parametrize("deviation", [2, 30, 1000])
def test_noise_on_a_texture_costs_little_more_than_its_entropy(deviation):
    y, x, _ = np.indices((256, 256, 1))
    texture = 5 * deviation * np.sin(1.1 * x + 0.7 * y)  # too fine for a fixed predictor
    tile = np.rint(30000 + texture + noise(deviation)).astype(np.uint16)
    assert round_trip(tile) < normal_entropy(deviation) + 0.5


def test_detail_that_the_colours_share_is_paid_for_once():
    grey = np.rint(128 + noise(20)).clip(10, 245).astype(np.uint8)
    assert round_trip(np.dstack([grey + 7, grey, grey - 3])) < round_trip(grey) + 0.2


def test_a_lattice_of_colours_is_learnt():
    tile = np.dstack([np.rint(128 + noise(2, seed)) for seed in range(3)]).astype(np.uint8)
    quarter = tile.copy()
    quarter[..., 2] += (tile[..., 0] + 2 * tile[..., 1] - tile[..., 2]) % 4
    assert round_trip(quarter) < round_trip(tile) - 1.3  # of 2 bits at most


def test_unused_values_cost_nothing():
    tile = make_tile("photo", (128, 128, 3), np.uint8)
    assert round_trip(tile.astype(np.uint16) * 257) < round_trip(tile) + 0.15


def test_flat_regions_are_nearly_free():
    tile = np.full((512, 512, 1), 77, np.uint8)
    tile[0, :2, 0] = 0, 255
    assert round_trip(tile) < 0.02


def test_a_payload_of_the_wrong_length_is_refused():
    tile = make_tile("photo", (20, 20, 3), np.uint8)
    data = linear.encode(tile)
    for wrong in (*(data[:size] for size in range(0, len(data), 7)), data + bytes(4)):
        with pytest.raises(LpxError):
            linear.decode(wrong, tile.shape, tile.dtype)
    with pytest.raises(LpxError):
        linear.decode(data, (4096, 4096, 3), tile.dtype)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_damage_raises_nothing_but_lpx_error(monkeypatch, channels, dtype):
    monkeypatch.setattr(linear, "has_lattice", lambda ranks: True)
    random = np.random.default_rng(channels)
    tile = make_tile("photo", (20, 30, channels), dtype)
    data = linear.encode(tile)
    for _ in range(150):
        damaged = bytearray(data)
        damaged[random.integers(min(len(data), 80))] = random.integers(1 << random.integers(9))
        with contextlib.suppress(LpxError):
            assert linear.decode(bytes(damaged), tile.shape, tile.dtype).shape == tile.shape
