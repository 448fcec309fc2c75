import lzma
from collections import defaultdict

import numpy as np
import pytest

import pil_lossless
from pil_lossless import LpxError
from pil_lossless.models.labels import light, strong
from pil_lossless.models.labels.recognise import looks_like_labels
from pil_lossless.models.screen import light as light_screen
from pil_lossless.testing import make_tile
from scripts.golden_inputs.screen import cells
from tests.support.images import assert_same_array, awkward_tiles, sample
from tests.support.pages import run_pages
from tests.support.plain_reader import RangeDecoder
from tests.support.slices import check_damage, check_round_trips, cut

MODELS = [
    pytest.param(light, marks=pytest.mark.xdist_group("balanced"), id="light"),
    pytest.param(strong, marks=pytest.mark.xdist_group("max"), id="strong"),
]
VOLUME = cells(12, 64, 80, 40)[..., None]


def subjects():
    yield cut(cells(3, 20, 45, 9)[..., None], 0)
    yield cut(cells(5, 12, 20, 14)[..., None] * np.uint16(4001), 3)
    yield cut(cells(2, 18, 24, 5)[..., None] % 2, 1)
    yield cut(make_tile("noise", (12, 7, 1), np.uint8).reshape(2, 6, 7, 1) % 40, 0)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_slices_come_back(model, dtype):
    for tile in awkward_tiles(dtype):
        check_round_trips(model, tile[:, :, :1])
    check_round_trips(model, np.arange(3, dtype=dtype).repeat(9000).reshape(3, -1, 1) // 2)


@pytest.mark.parametrize("model", MODELS)
def test_the_specification_decodes_the_payload(model):
    for slices, earlier in subjects():
        data, labels = model.encode(slices, earlier), defaultdict(int)
        for (z, y, x, _), label in np.ndenumerate(earlier):
            labels[z - len(earlier), y, x] = int(label)
        run_pages(
            "mixer",
            "label-model",
            **dict(zip(("depth", "height", "width"), slices.shape[:3], strict=True)),
            bits=data[0],
            coder=RangeDecoder(data[1:]),
            is_strong=model is strong,
            has_earlier=len(earlier) > 0,
            labels=labels,
        )
        assert [labels[at[:3]] for at in np.ndindex(slices.shape)] == slices.ravel().tolist()


@pytest.mark.parametrize("model", MODELS)
def test_damage_gives_an_error_or_samples(model):
    for slices, earlier in subjects():
        check_damage(model, slices, earlier)


@pytest.mark.parametrize("model", MODELS)
def test_the_slices_before_help(model):
    slices, earlier = cut(VOLUME[:5], 2)
    assert len(model.encode(slices, earlier)) < 0.9 * len(model.encode(slices, earlier[:0]))


@pytest.mark.parametrize("model", MODELS)
def test_several_channels_and_cut_streams_are_refused(model):
    with pytest.raises(ValueError, match="one channel, not 3"):
        model.encode(*cut(np.zeros((1, 4, 4, 3), np.uint8), 0))
    data = model.encode(*cut(VOLUME, 0))
    with pytest.raises(LpxError, match="one channel, not 2"):
        model.decode(data, (12, 64, 80, 2), VOLUME.dtype, VOLUME[:0])
    with pytest.raises(LpxError, match="ends early"):
        model.decode(data[:40], VOLUME.shape, VOLUME.dtype, VOLUME[:0])


def test_labels_are_told_from_pictures():
    assert looks_like_labels(VOLUME)
    assert looks_like_labels(VOLUME[:1] * np.uint16(999))
    assert not looks_like_labels(VOLUME.repeat(3, axis=3))
    for name in ("camera", "deep"):
        assert not looks_like_labels(sample(name)[None, :, :, None])


@pytest.mark.parametrize("method", ["balanced", "max"])
def test_a_volume_finds_its_model(method):
    data = pil_lossless.encode(VOLUME[..., 0], method, axes="zyx")
    assert_same_array(pil_lossless.decode(data), VOLUME[..., 0])
    assert len(data) < 0.9 * len(light_screen.encode(*cut(VOLUME, 0)))
    assert len(data) < 0.5 * len(lzma.compress(VOLUME.tobytes()))
