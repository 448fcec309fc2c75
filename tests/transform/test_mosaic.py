import numpy as np
import pytest
from PIL import Image

from pil_lossless.transform import mosaic

FILTERS = {
    "GRBG": mosaic.FALLING_GREENS,
    "GBRG": mosaic.FALLING_GREENS,
    "RGGB": mosaic.RISING_GREENS,
    "BGGR": mosaic.RISING_GREENS,
}


def photograph(name):
    with Image.open(f"sample_images/{name}.png") as image:
        return np.asarray(image)


def as_slices(plane):
    return np.ascontiguousarray(plane)[None, :, :, None]


@pytest.mark.parametrize(("letters", "pattern"), FILTERS.items())
def test_a_filtered_photograph_is_recognised(letters, pattern):
    colours = photograph("astronaut").astype(np.uint16) * np.array([9, 16, 7], np.uint16)
    raw = np.empty(colours.shape[:2], np.uint16)
    for place, letter in enumerate(letters):
        y, x = divmod(place, 2)
        raw[y::2, x::2] = colours[y::2, x::2, "RGB".index(letter)]
    assert mosaic.find_pattern(as_slices(raw)) == pattern


def test_other_images_are_not():
    noise = np.random.default_rng(0).integers(0, 256, (90, 70), np.uint8)
    for plane in (photograph("camera"), photograph("deep"), noise, noise[:3], noise * 0):
        assert mosaic.find_pattern(as_slices(plane)) == mosaic.NO_MOSAIC


def test_cells_hold_the_greens_first_and_repeat_at_odd_sides():
    slices = as_slices(np.arange(9, dtype=np.uint8).reshape(3, 3))
    cells = mosaic.split(slices, mosaic.RISING_GREENS)
    assert cells.tolist() == [[[[1, 3, 0, 4], [1, 5, 2, 4]], [[7, 3, 6, 4], [7, 5, 8, 4]]]]
    assert np.array_equal(mosaic.join(cells, mosaic.RISING_GREENS, 3, 3), slices)


@pytest.mark.parametrize("by_planes", [False, True])
@pytest.mark.parametrize("pattern", [mosaic.FALLING_GREENS, mosaic.RISING_GREENS])
def test_joining_undoes_splitting(pattern, by_planes):
    for height, width in ((2, 2), (5, 70), (6, 71)):
        slices = np.arange(2 * height * width, dtype=np.uint16).reshape(2, height, width, 1)
        cells = mosaic.split(slices, pattern, by_planes=by_planes)
        assert np.array_equal(mosaic.join(cells, pattern, height, width), slices)
