import numpy as np
import pytest

from pil_lossless.transform import wavelet

pytestmark = pytest.mark.xdist_group("spiht")


def bands_of(plane, levels):
    coefficients = wavelet.forward(np.array(plane, np.int32), levels)
    return wavelet.split_bands(coefficients, wavelet.band_shapes(np.shape(plane), levels))


@pytest.mark.parametrize("length", [2, 3, 12, 13])
def test_lifting_equals_the_le_gall_filters(length):
    line = 8 * np.random.default_rng(length).integers(0, 100, length)  # so that nothing rounds
    mirrored = np.pad(line, 2, mode="reflect")
    low = np.convolve(mirrored, [-1 / 8, 1 / 4, 3 / 4, 1 / 4, -1 / 8], "valid")[::2]
    high = np.convolve(mirrored, [0, -1 / 2, 1, -1 / 2, 0], "valid")[1::2]
    for plane, detail in (line[None], 1), (line[:, None], 2):
        bands = bands_of(plane, 1)
        assert np.array_equal(bands[0].ravel(), low)
        assert np.array_equal(bands[detail].ravel(), high)


@pytest.mark.parametrize("levels", [0, 1, 2, 5])
def test_every_small_size_is_reversible(levels):
    random = np.random.default_rng(0)
    for height, width in np.ndindex(10, 10):
        plane = random.integers(0, 1 << 17, (height + 1, width + 1))
        assert np.array_equal(wavelet.inverse(bands_of(plane, levels)), plane)


def test_the_first_bands_give_the_low_band_of_a_finer_level():
    plane = np.random.default_rng(1).integers(0, 256, (23, 38))
    assert np.array_equal(wavelet.inverse(bands_of(plane, 4)[:-6]), bands_of(plane, 2)[0])
