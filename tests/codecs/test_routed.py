import io
from itertools import product

import numpy as np
import pytest
from PIL import Image

from pil_lossless import decode, encode
from pil_lossless.codecs.fast import Fast
from pil_lossless.codecs.routed import Balanced, Max
from pil_lossless.codecs.routed.content import Content, classify
from pil_lossless.codecs.routed.models import Model, load
from pil_lossless.jit import read_only
from pil_lossless.testing import PATTERNS, make_tile
from pil_lossless.transform.channels import ChannelOrigins
from tests.support.images import SAMPLES, assert_same_array, recurring, sample
from tests.support.plain_routes import read_route

pytestmark = pytest.mark.xdist_group("balanced")


def model_for(image):
    tile = np.ascontiguousarray(np.atleast_3d(image)).view()
    tile.flags.writeable = False
    return Model(Balanced().encode(tile)[0] >> 3)


def drawing():
    with Image.open(SAMPLES / "map.png") as image:
        return np.array(image.convert("RGB"))


def png_size(array):
    file = io.BytesIO()
    Image.fromarray(array).save(file, "PNG")
    return file.tell()


def test_each_kind_of_content_reaches_its_model():
    assert model_for(sample("astronaut")) == model_for(sample("deep")) == Model.LINEAR
    assert model_for(drawing()) == model_for(sample("horse")) == Model.LIGHT_SCREEN
    random, (y, x) = np.random.default_rng(0), np.indices((256, 256))
    levels = random.integers(0, 900, (32, 32, 6), np.uint16)  # a few for each block
    assert model_for(levels[y // 8, x // 8, random.integers(0, 6, y.shape)]) == Model.REPEATS
    assert (
        model_for(np.where(drawing()[:, :, :1] > 150, [1, 2, 3], 9).astype("u1"))
        == Model.LIGHT_BILEVEL
    )
    assert model_for(np.full((9, 9, 4), 7, np.uint16)) == Model.NONE


def test_a_small_scan_on_a_blank_background_is_no_drawing():
    body = np.maximum(36 - np.hypot(*np.indices((96, 96)) - 48), 0)
    scan = (body * np.random.default_rng(0).uniform(2, 6, body.shape)).astype(np.uint8)
    assert classify(read_only(scan[None, :, :, None])) == Content.PHOTO
    assert classify(read_only(drawing()[None, :96, :96, :1].copy())) != Content.PHOTO


def test_a_smooth_photo_is_no_drawing():
    y, x = np.indices((256, 256))
    grain = np.random.default_rng(0).normal(0, 0.1, (256, 256, 3))
    sky = np.rint((60 + x / 4 + y / 5)[:, :, None] * [0.7, 0.9, 1.1] + grain).astype(np.uint8)
    assert classify(read_only(sky[None])) == Content.PHOTO
    sky[::16, ::2] = sky[:, ::16] = 0  # grid lines
    assert classify(read_only(sky[None])) != Content.PHOTO


def test_copied_and_constant_channels_cost_next_to_nothing():
    grey = sample("camera")[:200, :200]
    rgba = np.dstack([grey, grey, grey, np.full_like(grey, 255)])
    assert len(encode(rgba)) <= len(encode(grey)) + 8
    rgba[199, 77, 2:] -= 1  # far from the rows that are probed first
    assert_same_array(decode(encode(rgba)), rgba)


def test_a_third_colour_in_one_pixel_is_kept():
    page = (sample("text") > 110).astype(np.uint8)
    page[1, 1] = 2
    assert_same_array(decode(encode(page)), page)


def test_a_photo_in_a_screenshot_costs_about_its_parts():
    screen, photo = drawing(), sample("astronaut")[:250, :300]
    apart = len(encode(screen)) + len(encode(photo))
    screen[100:350, 100:400] = photo
    assert len(encode(screen)) < 1.2 * apart


def test_a_tiled_texture_costs_little_more_than_one_tile():
    texture = sample("astronaut")[380:428, 150:198]
    assert len(encode(np.tile(texture, (8, 10, 1)))) < 3 * len(encode(texture))


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.png")), ids=lambda path: path.stem)
def test_the_default_beats_png_also_on_an_icon(path):
    image = sample(path.stem)
    for array in (image, image[100:132, 200:232]):
        assert len(encode(array)) < png_size(array)


@pytest.mark.xdist_group("max")
def test_max_is_never_larger_than_balanced():
    for image in (sample("astronaut")[:90, :90], drawing()[:200, :200], recurring()[:99, :99]):
        assert len(encode(image, "max")) < len(encode(image, "balanced"))
    random = np.random.default_rng(0)
    for pattern, channels in product(PATTERNS, (1, 3)):
        shape = (3, *random.integers(2, 70, 2), channels)
        stack = np.stack([make_tile(pattern, shape[1:], np.uint8, seed) for seed in (0, 0, 1)])
        for slices in map(read_only, (stack[:1], stack)):
            sizes = [len(codec.encode_slices(slices, slices[:0])) for codec in (Max(), Balanced())]
            assert sizes[0] <= sizes[1]


@pytest.mark.parametrize("codec", [Fast(), Balanced()])
@pytest.mark.parametrize("shape", [(1, 300_000), (300_000, 1), (5, 60_000)])
def test_the_tiles_of_a_thin_image_are_not_small(codec, shape):
    across, down = codec.preferred_tile(np.zeros((*shape, 1), np.float32))
    assert min(across, shape[1]) * min(down, shape[0]) > 65_000


def heat_map(values):
    """Through a curve of 256 colours that folds back in every channel."""
    turns = np.linspace(0, 1, 256)[:, None] * [5, 7, 3] + [0, 2, 4]
    return np.round(127.5 + 127 * np.sin(turns)).astype(np.uint8)[values]


def enlarged(image, factor):
    rows, columns = (
        (np.arange(int(side * factor)) / factor).astype(int) for side in image.shape[:2]
    )
    return image[rows][:, columns]


def test_a_heat_map_costs_about_its_measurements():
    grey = sample("camera")[100:400, 100:400]
    picture = heat_map(grey)
    assert len(encode(picture)) < len(encode(grey)) + 600
    picture[:4, :60] = np.arange(0, 240, 4)[:, None]  # the greys of a label
    assert len(encode(picture)) < 1.08 * len(encode(grey))


@pytest.mark.parametrize("factor", [1.5, 2, 3.7])
def test_an_enlarged_picture_costs_about_its_original(factor):
    original = sample("astronaut")[:120, 150:290]
    assert len(encode(enlarged(original, factor))) < len(encode(original)) + 100


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_default_is_not_larger_than_fast(pattern):
    tile = make_tile(pattern, (200, 210, 3), np.uint8)
    assert len(encode(tile)) <= len(encode(tile, "fast")) + 5  # its name and its first byte


def test_any_mixture_of_constant_and_copied_channels_is_found():
    random = np.random.default_rng(0)
    for channels, dtype in product(range(1, 5), (np.uint8, np.uint16)):
        planes = random.integers(0, np.iinfo(dtype).max, (1, 30, 20, 6), dtype)
        planes[..., 4:] = np.iinfo(dtype).max, 0
        for picks in product((0, 1, 2, 4, 5), repeat=channels):
            pixels = np.ascontiguousarray(planes[..., picks])
            own = list(dict.fromkeys(pick for pick in picks if pick < 4))
            origins = ChannelOrigins.find(pixels)
            assert (origins is None) == (len(own) == channels)
            if origins:
                assert_same_array(origins.own(pixels), planes[..., own])
                assert_same_array(origins.restore(origins.own(pixels)), pixels)


def test_the_steps_are_as_specified():
    def read_model(number, stream, shape, dtype, earlier):
        return load(Model(number)).decode(stream, shape, dtype, read_only(earlier.copy()))

    grey = np.stack([sample("camera")[100 + n :, 200:][:64, :72] // 8 * 8 for n in range(3)])
    grey[0, :9] += 1  # colours that only the earlier slice has
    colour = np.concatenate([heat_map(grey), np.full((3, 64, 72, 1), 255, np.uint8)], axis=3)
    flags = 0
    for run in (
        np.stack([enlarged(picture, 1.5) for picture in colour]),
        colour.astype(np.uint16) * 257,
        np.where(colour[..., :1] > 99, [1, 2], [300, 4]).astype(np.uint16),
        colour * 0 + 9,
    ):
        earlier, slices = read_only(run[:1].copy()), read_only(run[1:].copy())
        payload = Balanced().encode_slices(slices, earlier)
        assert_same_array(read_route(payload, slices.shape, run.dtype, earlier, read_model), slices)
        flags |= payload[0] & 7
    assert flags == 7
