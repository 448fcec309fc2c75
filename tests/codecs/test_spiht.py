import numpy as np
import pytest

from pil_lossless import LpxError
from pil_lossless.codecs.planar import Plane
from pil_lossless.codecs.spiht import Spiht
from pil_lossless.testing import check_random_tiles, make_tile
from tests.support.plain_trees import check_against_specification

pytestmark = pytest.mark.xdist_group("spiht")


@pytest.mark.parametrize("levels", [0, 1, 3, 6])
@pytest.mark.parametrize("size", [(1, 21), (21, 1), (2, 37), (22, 27), (16, 16)])
def test_the_format_page_is_enough_to_decode(levels, size):
    for dtype in np.uint8, np.uint16:
        check_against_specification(Spiht(levels), make_tile("photo", (*size, 1), dtype))


def test_more_levels_compress_better():
    tile = make_tile("photo", (96, 96, 1), np.uint8)
    none, one, six = (len(Spiht(levels).encode(tile)) for levels in (0, 1, 6))
    assert none > 1.2 * one > 1.4 * six


@pytest.mark.parametrize("levels", [0, 16])
def test_the_extreme_levels_conform(levels):
    check_random_tiles("spiht", levels=levels)


def test_bad_levels():
    with pytest.raises(ValueError, match="0 to 16"):
        Spiht(levels=17)


@pytest.mark.parametrize(
    ("stream", "problem"),
    [(b"\x11\x01", "levels"), (b"\x06\x19", "planes"), (b"\x06\x08", "early")],
)
def test_damaged_streams(stream, problem):
    with pytest.raises(LpxError, match=problem):
        Spiht().decode_plane(stream, Plane(np.zeros((64, 64), np.int32), 255, 0, {}))
