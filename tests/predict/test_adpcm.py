from fractions import Fraction

import numpy as np
import pytest

from pil_lossless.predict import adpcm
from pil_lossless.testing import make_tile

pytestmark = pytest.mark.xdist_group("bitplane")

KNOWN = {(down, right) for down in (-2, -1) for right in (-2, -1, 0, 1)} | {(0, -2), (0, -1)}


def exact_prediction(image, y, x):
    def at(down, right):
        return int(image[y + down, x + right])

    weights = {}
    for step in ((0, -1), (-1, 0), (-1, 1), (-1, -1)):
        pairs = [(a, b) for a in KNOWN if (b := (a[0] + step[0], a[1] + step[1])) in KNOWN]
        weights[step] = Fraction(len(pairs), sum(abs(at(*a) - at(*b)) for a, b in pairs) + 8) ** 3
    return sum(weight * at(*step) for step, weight in weights.items()) / sum(weights.values())


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("pattern", ["photo", "noise", "blocks"])
def test_the_prediction_is_the_rounded_weighted_mean(pattern, dtype):
    image = make_tile(pattern, (18, 22, 1), dtype)[:, :, 0].astype(np.int32)
    predictions = image - adpcm.errors(image, int(np.iinfo(dtype).max))
    for y in range(2, 18):
        for x in range(2, 21):
            assert abs(int(predictions[y, x]) - exact_prediction(image, y, x)) <= 0.5 + 1e-9


def test_the_first_row_is_predicted_from_the_west():
    row = np.array([[5, 5, 5, 5, 9]], np.int32)
    assert adpcm.errors(row, 9).tolist() == [[5, 0, 0, 0, 4]]


def test_it_follows_an_edge_in_each_of_its_four_directions():
    y, x = np.indices((12, 12))
    for across_the_edge in (y - 6, x - 6, x + y - 12, x - y):
        image = np.where(across_the_edge > 0, 200, 0).astype(np.int32)
        assert not adpcm.errors(image, 200)[8:11, 3:10].any()
