import math

import numpy as np
import pytest

from pil_lossless.predict import gap
from pil_lossless.testing import make_tile

pytestmark = pytest.mark.xdist_group("calic")


def plain_gap(image, y, x, factor):
    (_, _, nn, nne), (_, nw, n, ne), (ww, w, _, _) = image[y - 2 : y + 1, x - 2 : x + 2].tolist()
    horizontal = abs(w - ww) + abs(n - nw) + abs(n - ne)
    vertical = abs(w - nw) + abs(n - nn) + abs(ne - nne)
    edge, strength = (w if vertical > horizontal else n), abs(vertical - horizontal) / factor
    smooth = (w + n) / 2 + (ne - nw) / 4
    if strength > 80:
        return edge
    if strength > 32:
        return (smooth + edge) / 2
    return (3 * smooth + edge) / 4 if strength > 8 else smooth


@pytest.mark.parametrize(
    ("pattern", "dtype", "scale"),
    [("photo", np.uint8, 0), ("noise", np.uint8, 0), ("noise", np.uint16, 8)],
)
def test_errors_follow_the_formula(pattern, dtype, scale):
    image = make_tile(pattern, (30, 40, 1), dtype)[:, :, 0].astype(np.int32)
    top = int(np.iinfo(dtype).max)
    errors = gap.errors(image, top)
    assert errors.dtype == np.int32
    for y in range(2, 30):
        for x in range(2, 39):
            prediction = min(max(plain_gap(image, y, x, 2**scale), 0), top)
            assert errors[y, x] == image[y, x] - math.floor(prediction + 0.5)


def test_a_few_bright_pixels_do_not_scale_the_thresholds():
    quiet = np.random.default_rng(0).integers(0, 8, (60, 60), np.int32)
    quiet[7, 7] = 4095
    assert gap.fit_gap(quiet, 4095).scale == 0


def test_the_scale_never_exceeds_the_bits_beyond_eight():
    stripes = np.tile(np.array([0, 4095], np.int32), (8, 8))
    assert gap.fit_gap(stripes, 4095).scale == 4
