import io

import numpy as np
import pytest
from PIL import Image

from pil_lossless import decode, encode
from pil_lossless.codecs.routed import Balanced
from pil_lossless.codecs.routed.models import Model
from tests.support.images import SAMPLES, assert_same_array, recurring, sample

pytestmark = pytest.mark.xdist_group("balanced")


def model_for(image):
    tile = np.ascontiguousarray(np.atleast_3d(image)).view()
    tile.flags.writeable = False
    return Model(Balanced().encode(tile)[0] >> 1)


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
    assert model_for(recurring()) == Model.REPEATS
    assert (
        model_for(np.where(drawing()[:, :, :1] > 150, [1, 2, 3], 9).astype("u1"))
        == Model.LIGHT_BILEVEL
    )
    assert model_for(np.full((9, 9, 4), 7, np.uint16)) == Model.NONE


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
