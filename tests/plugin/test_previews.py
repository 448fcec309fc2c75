import io

import numpy as np
import pytest
from PIL import Image

from pil_lossless.codecs.registry import codec_class
from tests.support.images import assert_same_image, sample, saved

PHOTO = Image.fromarray(sample("astronaut")[:301, :403])
METHODS = [pytest.param(m, marks=pytest.mark.xdist_group(m)) for m in ("ptec", "gct-w")]


def mean_difference(first, second):
    return np.abs(np.asarray(first, int) - np.asarray(second, int)).mean()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tile", [None, 128])
def test_thumbnail_decodes_only_the_preview(method, tile, monkeypatch):
    image = Image.open(io.BytesIO(saved(PHOTO, method=method, tile=tile)))
    monkeypatch.setattr(codec_class(method), "decode", None)
    expected = PHOTO.copy()
    for each in (image, expected):
        each.thumbnail((50, 50))
    assert image.size == expected.size
    assert mean_difference(image, expected) < 8


@pytest.mark.parametrize("method", METHODS)
def test_draft_gives_at_least_the_size_asked_for(method):
    data = saved(PHOTO, method=method, append_images=[PHOTO])
    for wanted, size in (((101, 70), (202, 151)), ((50, 37), (51, 38)), ((1, 1), (7, 5))):
        image = Image.open(io.BytesIO(data))
        image.draft("RGB", wanted)
        assert np.asarray(image).shape[1::-1] == size
    image.seek(1)
    assert_same_image(image, PHOTO)


@pytest.mark.xdist_group("ptec")
@pytest.mark.parametrize(
    ("source", "options"),
    [
        (PHOTO, {"method": "med"}),
        (PHOTO, {"method": "ptec", "tile": 99}),
        (PHOTO.convert("P"), {"method": "ptec"}),
    ],
)
def test_without_a_usable_preview_the_image_is_whole(source, options):
    image = Image.open(io.BytesIO(saved(source, **options)))
    assert image.draft(None, (10, 10)) is None
    assert_same_image(image, source)
