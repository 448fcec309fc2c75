import contextlib

import numpy as np
import pytest

from pil_lossless.errors import LpxError
from pil_lossless.models import linear
from pil_lossless.models.linear import sequence
from pil_lossless.models.linear.settings import PlaneSettings, pack_settings
from pil_lossless.testing import PATTERNS, make_tile

pytestmark = pytest.mark.xdist_group("balanced")

FUZZ_CASES = 200


def round_trip(samples, known=0):
    """The bits for each pixel, of a tile or of the slices after the known ones."""
    samples = np.ascontiguousarray(samples).reshape(-1, *samples.shape[-3:])
    samples.flags.writeable = False
    earlier, slices = samples[:known], samples[known:]
    data = linear.encode(slices, earlier)
    decoded = linear.decode(data, slices.shape, slices.dtype, earlier)
    assert decoded.dtype == slices.dtype
    assert np.array_equal(decoded, slices)
    return 8 * len(data) / slices[..., 0].size


def noise(deviation, seed=0, shape=(256, 256, 1)):
    return np.random.default_rng(seed).normal(0, deviation, shape)


def normal_entropy(deviation):
    return np.log2(deviation * np.sqrt(2 * np.pi * np.e))


def as_deep(values):
    return np.rint(30000 + values).astype(np.uint16)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_any_content(pattern, dtype):
    for channels in range(1, 5):
        tile = make_tile(pattern, (35, 70, channels), dtype)
        round_trip(tile)
        for known in range(3):
            round_trip(np.stack([tile, tile[::-1], tile // 2, tile // 2]), known)


@pytest.mark.parametrize("height", [1, 2, 15, 16, 17, 33])
def test_sizes_around_the_edges_of_a_band(height):
    for width in (1, 2, 3, 4, 45, 46, 48, 49, 300):
        round_trip(make_tile("photo", (height, width, 4), np.uint8))
        round_trip(make_tile("photo", (3 * height, width, 2), np.uint16).reshape(3, -1, width, 2))


def random_settings(random, channels, has_lags):
    order = random.permutation(channels)
    for number, channel in enumerate(order.tolist()):
        later = 1 + (number > 0)
        kinds = later, 1 + (number == 2), 2, 16, 16, later, 1 + 3 * has_lags
        yield pack_settings(PlaneSettings(channel, *random.integers(kinds).tolist()))


def test_any_settings_on_any_slices(monkeypatch):
    random = np.random.default_rng(0)
    monkeypatch.setattr(
        sequence,
        "choose_settings",
        lambda channels, traits: b"".join(random_settings(random, channels, traits.has_lags)),
    )
    for _ in range(FUZZ_CASES):
        depth, *shape = random.integers(1, [6, 50, 80, 5]).tolist()
        dtype = random.choice([np.uint8, np.uint16])
        tiles = [
            make_tile(random.choice(list(PATTERNS)), tuple(shape), dtype) for _ in range(depth)
        ]
        round_trip(np.stack(tiles) >> dtype(random.integers(8)), random.integers(depth))


def test_many_segments_of_the_worst_data():
    round_trip(np.random.default_rng(0).integers(0, 65536, (700, 1, 1, 2), np.uint16))
    round_trip(np.random.default_rng(1).integers(0, 65536, (520, 1030, 1), np.uint16))


def test_slices_too_large_to_keep_are_coded_alone(monkeypatch):
    monkeypatch.setattr(sequence, "_MOST_COLUMNS", 10)
    slices = as_deep(noise(50, shape=(1, 40, 50, 1))).repeat(3, axis=0)
    assert round_trip(slices, known=1) > normal_entropy(50)


@pytest.mark.parametrize("deviation", [2, 30, 1000])
def test_noise_on_a_texture_costs_little_more_than_its_entropy(deviation):
    y, x, _ = np.indices((256, 256, 1))
    texture = 5 * deviation * np.sin(1.1 * x + 0.7 * y)  # too fine for a fixed predictor
    assert round_trip(as_deep(texture + noise(deviation))) < normal_entropy(deviation) + 0.5


def test_detail_that_the_colours_share_is_paid_for_once():
    grey = np.rint(128 + noise(20)).clip(10, 245).astype(np.uint8)
    assert round_trip(np.dstack([grey + 7, grey, grey - 3])) < round_trip(grey) + 0.2


def test_a_lattice_of_colours_is_learnt():
    tile = np.dstack([np.rint(128 + noise(2, seed)) for seed in range(3)]).astype(np.uint8)
    quarter = tile.copy()
    quarter[..., 2] += (tile[..., 0] + 2 * tile[..., 1] - tile[..., 2]) % 4
    assert round_trip(quarter) < round_trip(tile) - 1.3  # of 2 bits at most


def test_outliers_in_every_context_of_a_lattice(monkeypatch):
    """The last token of the last context ends where the table does."""
    monkeypatch.setattr(sequence, "has_lattice", lambda samples: True)
    tile = np.full((256, 256, 3), 128, np.uint8)
    spikes = np.random.default_rng(1).random((256, 256)) < 0.002
    tile[..., 2] = 128 + noise(2.5)[..., 0] + 64 * spikes
    round_trip(tile)


def test_unused_values_cost_nothing():
    tile = make_tile("photo", (128, 128, 3), np.uint8)
    assert round_trip(tile.astype(np.uint16) * 257) < round_trip(tile) + 0.15


def test_flat_regions_are_nearly_free():
    tile = np.full((512, 512, 1), 77, np.uint8)
    tile[0, :2, 0] = 0, 255
    assert round_trip(tile) < 0.02


def test_bands_that_mix_a_few_materials_cost_little_more_than_their_noise():
    materials = noise(500, shape=(3, 96, 96, 1))
    spectra = np.random.default_rng(1).uniform(-2, 2, (24, 3))
    bands = as_deep(np.tensordot(spectra, materials, 1) + noise(4, 2, (24, 96, 96, 1)))
    assert round_trip(bands, known=8) < normal_entropy(4) + 0.7  # and 12 bits without the others


def test_a_fit_stays_accurate_where_the_noise_is_tiny_beside_the_signal():
    spectra = np.random.default_rng(1).uniform(-2, 2, (24, 3))
    mixed = np.tensordot(spectra, noise(500, shape=(3, 96, 96, 1)), 1)
    assert round_trip(as_deep(mixed + noise(1, 2, mixed.shape)), known=8) < normal_entropy(1) + 1.7


@pytest.mark.parametrize("period", [7, 16])
def test_scenes_that_take_turns_are_each_predicted_from_their_own(period):
    scenes = np.tile(noise(300, shape=(period, 64, 64, 1)), (4, 1, 1, 1))
    frames = as_deep(scenes + noise(10, 1, scenes.shape))
    assert round_trip(frames, known=period) < normal_entropy(10) + 0.8  # and 5 bits more without


def test_a_still_scene_is_averaged_over_many_tiny_frames():
    frames = as_deep(noise(300, shape=(20, 24, 1)) + noise(10, 1, (300, 20, 24, 1)))
    # The frame before alone would leave half a bit more than the noise.
    assert round_trip(frames) < normal_entropy(10) + 0.4


@pytest.mark.parametrize("channels", [1, 3])
def test_an_earlier_slice_is_used_though_it_has_other_values(channels):
    frame = as_deep(noise(30, shape=(64, 64, channels))) // 4 * 4
    before = frame + 1
    before[0, :2] = [[0], [65535]]
    assert round_trip(np.stack([before, frame]), known=1) < 0.3 * round_trip(frame)


def test_enlarged_bands_cost_what_they_did_at_their_own_size():
    fine = as_deep(noise(100, shape=(2, 90, 120, 1)))
    coarse = as_deep(noise(100, 1, (2, 31, 50, 1)))
    enlarged = coarse[:, (np.arange(90) + 1) // 3][:, :, np.arange(120) * 50 // 120]
    apart = round_trip(fine) * fine.size + round_trip(coarse) * coarse.size
    together = np.stack([enlarged[0], fine[0], enlarged[1], fine[1]])
    assert round_trip(together) * together.size < 1.02 * apart
    round_trip(together, known=1)


@pytest.mark.parametrize("shape", [(128, 128), (67, 91)])
@pytest.mark.parametrize("gains", [((1, 2), (2, 0.5)), ((2, 1), (0.5, 2))])
def test_a_mosaic_costs_little_more_than_its_noise(shape, gains):
    y, x = np.indices(shape)
    light = 4000 + 2000 * np.sin(x / 19) * np.cos(y / 23)
    frames = light * np.array(gains)[y % 2, x % 2] + noise(20, shape=(2, *shape))
    frames = frames.astype(np.uint16)[..., None]
    assert linear.encode(frames, frames[:0])[0] in (1, 2)
    assert round_trip(frames[0]) < normal_entropy(20) + 1
    round_trip(frames, known=1)


def test_a_payload_of_the_wrong_length_is_refused():
    slices = make_tile("photo", (20, 20, 3), np.uint8)[None]
    data = linear.encode(slices, slices[:0])
    for wrong in (*(data[:size] for size in range(0, len(data), 7)), data + bytes(2)):
        with pytest.raises(LpxError):
            linear.decode(wrong, slices.shape, slices.dtype, slices[:0])
    with pytest.raises(LpxError):
        linear.decode(data, (1, 4096, 4096, 3), slices.dtype, np.empty((0, 4096, 4096, 3), "u1"))


def fuzzing_subjects(dtype):
    """Slices, and how many of them are known."""
    for channels in range(1, 5):
        tile = make_tile("photo", (20, 30, channels), dtype)
        yield tile[None], 0
        yield np.stack([tile, tile // 3 * 2, tile[::-1] // 3 * 3]), 1
    grey = make_tile("photo", (36, 40, 1), dtype)
    yield np.stack([grey, grey, grey[::2, ::2].repeat(2, 0).repeat(2, 1)]), 1
    yield (
        np.stack([grey, grey]) // np.tile(np.array([[[1], [3]], [[9], [1]]], dtype), (18, 20, 1)),
        1,
    )


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_damage_raises_nothing_but_lpx_error(monkeypatch, dtype):
    monkeypatch.setattr(sequence, "has_lattice", lambda samples: True)
    random = np.random.default_rng(0)
    for samples, known in fuzzing_subjects(dtype):
        earlier, slices = samples[:known], samples[known:]
        data = linear.encode(slices, earlier)
        for _ in range(FUZZ_CASES):
            damaged = bytearray(data)
            place = random.integers(min(len(data), 8 << random.integers(8)))
            damaged[place] = random.integers(1 << random.integers(9))
            with contextlib.suppress(LpxError):
                decoded = linear.decode(bytes(damaged), slices.shape, slices.dtype, earlier)
                assert decoded.shape == slices.shape
