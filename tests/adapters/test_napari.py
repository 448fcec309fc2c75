"""Through npe2, which is how napari finds and calls its plugins."""

import sys
import tomllib
from importlib import resources

import npe2
import numpy as np
import pytest
from PIL import Image, ImageOps

import pil_lossless
from tests.support.images import ROOT, assert_same_array, image_in, photo

VOLUME = np.stack([photo(channels=None, dtype=np.uint16, seed=n) for n in range(6)])


@pytest.fixture(autouse=True)
def plugin(tmp_path, monkeypatch):
    """From the entry point that the project declares, which need not be installed."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    package, name = project["entry-points"]["napari.manifest"][project["name"]].split(":")
    manager = npe2.PluginManager()
    manager.register(npe2.PluginManifest.from_file(resources.files(package) / name))
    monkeypatch.setattr(npe2.PluginManager, "instance", lambda: manager)
    monkeypatch.chdir(tmp_path)


def layers(content=None, **keywords):
    if content is not None:
        pil_lossless.save(content, "a.lpx", method="med", **keywords)
    return npe2.read(["a.lpx"], stack=False)


def test_a_volume_has_its_scale_and_its_window_in_stored_units():
    info = {
        "spacing": (0.5, 0.75, 3),
        "rescale": (2, -1000),
        "window": (0.5, 401),
        "photometric": 0,
    }
    ((data, keywords, kind),) = layers(VOLUME, axes="zyx", text=info)
    assert (kind, keywords["name"], keywords["scale"]) == ("image", "a", (3, 0.75, 0.5))
    assert (keywords["contrast_limits"], keywords["colormap"]) == ([400, 600], "gray_r")
    assert_same_array(np.asarray(data), VOLUME)


def test_frames_that_are_not_looked_at_are_not_decoded(tmp_path):
    data = bytearray(pil_lossless.encode(VOLUME, "med", axes="zyx", keyframes=1))
    data[-20] ^= 1
    (tmp_path / "a.lpx").write_bytes(data)
    ((lazy, _, _),) = layers()
    assert_same_array(np.asarray(lazy[4]), VOLUME[4])
    with pytest.raises(pil_lossless.LpxError):
        np.asarray(lazy[5])


def test_each_channel_has_its_own_limits():
    stack = np.zeros((3, 2, 8, 8), "f4")
    stack[:, :, 4:] = np.array([10, 500])[:, None, None]
    ((_, keywords, _),) = layers(stack, axes="zcyx", text={"spacing": (1, 2, 3)})
    assert (keywords["channel_axis"], keywords["scale"]) == (1, (3, 2, 1))
    assert keywords["contrast_limits"] == [[0, 10], [0, 500]]


@pytest.mark.parametrize(
    ("shape", "axes", "order", "rgb"),
    [
        ((8, 9, 3), None, (0, 1, 2), True),
        ((8, 9, 4), None, (0, 1, 2), True),
        ((8, 9, 1), None, (2, 0, 1), False),
        ((8, 9, 20), None, (2, 0, 1), False),
        ((8, 9, 3), "zyx", (0, 1, 2), False),
        ((8, 9, 3), "xyz", (2, 1, 0), False),
    ],
)
def test_rows_and_columns_come_last(shape, axes, order, rgb):
    array = photo(*shape)
    ((data, keywords, _),) = layers(array, axes=axes)
    assert (keywords["rgb"], len(keywords["scale"])) == (rgb, 3 - rgb)
    assert_same_array(np.asarray(data), array.transpose(order))


def test_a_pyramid():
    levels = [VOLUME[0], VOLUME[0, ::2, ::2], VOLUME[0, ::4, ::4]]
    ((data, keywords, _),) = layers(levels[0], append_images=levels[1:])
    assert keywords["multiscale"]
    for found, level in zip(data, levels, strict=True):
        assert_same_array(np.asarray(found), level)


def test_each_kind_of_frame_is_a_layer():
    pair, other = layers(VOLUME[0], append_images=[photo(5, 7), VOLUME[1]])
    assert_same_array(np.asarray(pair[0]), VOLUME[:2])
    assert_same_array(np.asarray(other[0]), photo(5, 7))


def test_a_palette_is_a_colour_map_and_other_modes_are_rendered():
    ((data, keywords, _),) = layers(image := image_in("P"))
    colours = keywords["colormap"]["colors"][np.asarray(data)]
    assert np.allclose(colours * 255, image.convert("RGBA"))
    ((data, _, _),) = layers(image := image_in("CMYK"))
    assert_same_array(np.asarray(data), np.asarray(image.convert("RGBA")))


@pytest.mark.parametrize("orientation", range(2, 9))
def test_orientation_is_an_affine_map(orientation):
    image = image_in("L")
    image.getexif()[274] = orientation
    ((data, keywords, _),) = layers(image, exif=image.getexif())
    places = keywords["affine"] @ [*np.indices(data.shape).reshape(2, -1), np.ones(data.size)]
    upright = np.asarray(ImageOps.exif_transpose(image))
    assert places.min() == 0
    assert_same_array(upright[*places[:2].astype(int)], np.asarray(data).ravel())


@pytest.mark.parametrize(("kind", "dtype"), [("image", "f8"), ("labels", "i8")])
def test_a_saved_layer_comes_back(kind, dtype):
    array = VOLUME.astype(dtype) * (2**30 + 1)
    assert npe2.write("a.lpx", [(array, {"scale": [3.0, 2.0, 1.0]}, kind)]) == ["a.lpx"]
    ((data, keywords, found),) = layers()
    assert (found, keywords["scale"], keywords["metadata"]["axes"]) == (kind, (3, 2, 1), "zyx")
    assert_same_array(np.asarray(data), array)
    assert isinstance(data, np.ndarray) == (kind == "labels")  # to be painted into


def test_saving_over_the_opened_file_keeps_its_axes_and_info():
    (layer,) = layers(VOLUME, axes="tyx", text={"rescale": (2, 3)})
    npe2.write("a.lpx", [layer])
    with pil_lossless.open_array("a.lpx") as array:
        assert (array.axes, array.info["rescale"]) == ("tyx", (2, 3))
        assert_same_array(array[...], VOLUME)


def test_colour_is_saved_as_a_picture():
    npe2.write(
        "a.lpx", [([photo(), photo()[::2, ::2]], {"rgb": True, "multiscale": True}, "image")]
    )
    with Image.open("a.lpx") as image:
        assert (image.mode, image.tobytes()) == ("RGB", photo().tobytes())


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r"pil_lossless\[napari\]"):
        layers(VOLUME[0])
