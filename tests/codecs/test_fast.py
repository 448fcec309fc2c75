import contextlib
import io

import numpy as np
import pytest
from PIL import Image

from pil_lossless import LpxError, decode, encode
from pil_lossless.codecs.fast import Fast
from pil_lossless.testing import PATTERNS, make_tile
from scripts.golden_inputs.fast import filtered, inputs, page, recording, regions, terrain
from tests.support.images import assert_same_array
from tests.support.plain_fast import read_fast

pytestmark = pytest.mark.xdist_group("fast")

EXAMPLE = bytes.fromhex("0000 000003 02010000 04021f 0b00 4300 04140401") + bytes(29)


def checked(samples, earlier=0):
    """Both decoders must restore a tile, or slices after the earlier ones among them.

    Returns the tools that were used, and the size.
    """
    run = np.ascontiguousarray(samples if samples.ndim == 4 else samples[None])
    before, slices = run[:earlier], run[earlier:]
    payload = Fast().encode_slices(slices, before)
    plain, used = read_fast(payload, slices.shape, slices.dtype, before)
    assert_same_array(plain, slices)
    assert_same_array(Fast().decode_slices(2, payload, slices.shape, slices.dtype, before), slices)
    used.size = len(payload)
    return used


def as_slices(name):
    samples, axes = inputs()[name]
    samples = samples.view(np.uint8) if samples.dtype == bool else samples
    samples = samples if axes else samples[None]
    return samples.reshape(*samples.shape[:3], -1)


def size_of(samples, **options):
    file = encode(samples, "fast", **options)
    assert_same_array(decode(file), samples)
    return len(file)


def png_size(tile):
    file = io.BytesIO()
    Image.fromarray(tile).save(file, "PNG")
    return file.tell()


def surface(height, width, channels=1, dtype=np.uint8, seed=0):
    """Like a photograph: smooth, with a little noise that the channels partly share."""
    random = np.random.default_rng(seed)
    y, x, channel = np.indices((height, width, channels))
    shared = 120 + 60 * np.sin(x / 23) * np.cos(y / 17) + random.normal(0, 3, (height, width, 1))
    scale = 1 if dtype == np.uint8 else 20
    return (scale * (shared + 9 * channel + random.normal(0, 0.6, x.shape))).astype(dtype)


def test_the_example_of_the_specification():
    tile = Fast().decode(EXAMPLE, (1, 20, 1), np.dtype(np.uint8))
    assert tile.ravel().tolist() == [10, 12] + [11] * 18


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_payloads_follow_the_specification(pattern, dtype):
    for shape in ((18, 27, 1), (9, 21, 2), (18, 27, 3), (11, 2, 4), (40, 1, 3), (1, 1, 1)):
        checked(make_tile(pattern, shape, dtype))
    for earlier, (height, width, channels) in enumerate(((9, 1, 3), (1, 1, 1), (9, 14, 3))):
        tall = make_tile(pattern, (height + 4, width, channels), dtype)
        checked(np.stack([tall[top : top + height] for top in (0, 1, 1, 2, 4)]), earlier + 1)


@pytest.mark.parametrize(
    ("name", "table", "schemes"),
    [
        ("photo", 0, ["planar"]),
        ("scan", 0, ["planar"]),
        ("deep-colour", 0, ["weighted"]),
        ("surface", 0, ["weighted"]),
        ("text", 0, ["pixels"]),
        ("levels", 1, ["pixels"]),
        ("page", 0, ["bilevel"]),
        ("mask", 0, ["runs"]),
        ("mosaic", 0, ["mosaic", "weighted"]),
        ("volume", 0, ["weighted"]),
        ("video", 0, ["weighted"]),
        ("palettes", 3, ["pixels"] * 4),
        ("recording", 0, ["pixels"]),
        ("labels", 0, ["runs"]),
        ("deep-labels", 0, ["runs"]),
    ],
)
def test_the_table_and_the_scheme_suit_the_samples(name, table, schemes):
    used = checked(as_slices(name))
    assert (used.tables[0], used.schemes) == (table, schemes)


@pytest.mark.parametrize("name", ["volume", "recording", "video"])
def test_earlier_slices_make_later_ones_smaller(name):
    slices = as_slices(name)
    assert checked(slices, earlier=2).size < checked(slices[2:]).size


def test_earlier_colours_need_not_be_in_the_palette():
    used = checked(as_slices("palettes"), earlier=2)
    assert used.tables == [2]
    assert 3 in used.kinds


def test_a_recording_costs_little_more_than_its_first_frame():
    used = checked(recording())
    assert used.kinds >= {3, 7}
    assert used.size < 1.25 * checked(recording()[0]).size


def test_enlarged_bands_are_copied_along_their_edges():
    assert checked(as_slices("blocks")).copies_edges


@pytest.mark.parametrize("shape", [(3, 33, 37), (3, 34, 36)])
def test_a_stack_of_mosaics_costs_about_what_its_scene_does(shape):
    scene = terrain(*shape, 1, noise=0.001)[..., 0] * 900
    used = checked(filtered(scene).astype(np.uint16)[..., None], earlier=1)
    assert used.schemes == ["mosaic", "weighted"]
    assert used.size < 1.5 * checked(scene.astype(np.uint16)[..., None], earlier=1).size


def test_labels_use_every_source_of_a_value_and_beat_png():
    labels = regions(3, 100, 110, 90).astype(np.uint8)
    labels[:, 5::9, 3::17] = 200
    used = checked(labels[..., None], earlier=1)
    assert used.kinds == set(range(8))
    assert used.size < 0.8 * png_size(labels[1:].reshape(-1, 110))


def test_the_predictor_suits_the_image():
    random = np.random.default_rng(0)
    shape = (160, 180, 1)
    rows, columns = random.integers(0, 120, (160, 1, 1)), random.integers(0, 120, (1, 180, 1))
    x = np.indices(shape)[1]
    images = [
        np.maximum(2 * rows, 2 * columns + 1) + random.integers(0, 2, shape),
        60 + x / 2 + random.normal(0, 9, shape),
        120 + 80 * np.sin(x / 6) + random.normal(0, 2, shape),
        rows + columns + random.integers(0, 2, shape),
        random.choice(256, shape, p=random.dirichlet([0.3] * 256)),
    ]
    assert [checked(image.astype(np.uint8)).predictor for image in images] == [0, 1, 2, 3, 4]


def test_the_colour_transform_suits_the_image():
    red, green, blue = (surface(64, 80, seed=seed).astype(int) for seed in range(3))
    mixtures = [
        (red, green, blue),
        (green + red % 2, green, green + blue % 2),
        (red, green, (red + green + 1) // 2 + blue % 2),
    ]
    tiles = [np.dstack(channels).astype(np.uint8) for channels in mixtures]
    assert [checked(tile).colours for tile in tiles] == [0, 1, 2]


def test_text_is_copied_and_beats_png():
    text = page(160, 320)
    used = checked(text)
    assert used.kinds >= {0, 1, 5, 7, 8}
    assert used.predicted < 0.05 * 160 * 320
    assert used.size < png_size(text)


def test_a_photograph_inside_a_screenshot_is_predicted_and_the_text_is_copied():
    text, photograph = page(128, 400), surface(128, 200, 3)
    together = np.hstack([text[:, :200], photograph, text[:, 200:]])
    used = checked(together)
    assert used.predicted == pytest.approx(128 * 200, rel=0.08)
    assert used.size < 0.85 * png_size(together)


def test_redundant_channels_cost_next_to_nothing():
    grey, colour = surface(200, 300), surface(200, 300, 3)
    opaque = np.full_like(grey, 255)
    assert size_of(np.dstack([grey] * 3)) < 1.02 * size_of(grey)
    assert size_of(np.dstack([grey, opaque])) < 1.02 * size_of(grey)
    assert size_of(np.dstack([colour, opaque])) < 1.02 * size_of(colour)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("colours", "table"), [(256, 2), (257, 0)])
def test_a_palette_holds_up_to_256_colours(colours, table, dtype):
    random = np.random.default_rng(0)
    palette = random.integers(0, 256, (colours, 3)).astype(dtype)
    indices = random.integers(0, 256, (70, 90))
    indices[-1, -1] = colours - 1
    assert checked(palette[indices]).tables == [table]


@pytest.mark.parametrize(("dtype", "factor"), [(np.uint8, 257), (np.uint16, 13)])
def test_sparse_levels_cost_what_dense_ones_do(dtype, factor):
    dense = surface(200, 300, dtype=dtype)
    sparse = dense.astype(np.uint16) * factor
    assert checked(sparse[:70]).tables == [1]
    assert size_of(sparse) < 1.02 * size_of(dense)


@pytest.mark.parametrize(("ink", "table"), [([1], 0), ([255], 1), ([200, 0, 9], 2)])
def test_two_colours_are_bilevel(ink, table):
    marks = page(48, 80)[:45, :, :1] < 128
    used = checked(marks * np.array(ink, np.uint8))
    assert (used.tables, used.schemes) == ([table], ["bilevel"])


def test_a_third_value_that_the_sample_misses_is_kept():
    tile = (page(160, 320)[:, :, :1] < 128).astype(np.uint8)
    tile[-1, -1] = 2
    assert checked(tile).schemes != ["bilevel"]


@pytest.mark.parametrize("shape", [(1, 90000), (2, 70000), (70000, 2)])
def test_repeats_beyond_the_reach_of_an_offset(shape):
    line = np.zeros((shape[0] * shape[1], 3), np.uint8)
    motif = np.random.default_rng(0).integers(0, 256, (400, 3))
    line[:400] = line[40000:40400] = line[-400:] = motif
    tile = line.reshape(*shape, 3)
    assert_same_array(Fast().decode(Fast().encode(tile), tile.shape, tile.dtype), tile)


def test_tiles_are_strips_of_the_whole_width():
    width, height = Fast().preferred_tile(np.empty((3000, 4000, 3), np.uint8))
    assert width == 4000
    assert 64 <= height <= 3000 // 8


@pytest.mark.parametrize("name", inputs())
def test_damage_gives_an_lpx_error_or_slices(name):
    random, run = np.random.default_rng(0), as_slices(name)
    earlier, slices = run[: len(run) // 2], run[len(run) // 2 :]
    payload = Fast().encode_slices(slices, earlier)
    for _ in range(300):
        damaged = bytearray(payload)
        for _ in range(random.integers(1, 4)):
            byte = random.integers(256) if random.random() < 0.7 else random.integers(6)
            damaged[int(len(payload) * random.random() ** 4)] = byte
        with contextlib.suppress(LpxError):
            result = Fast().decode_slices(2, bytes(damaged), slices.shape, slices.dtype, earlier)
            assert (result.shape, result.dtype) == (slices.shape, slices.dtype)
