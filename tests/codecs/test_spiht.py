import numpy as np
import pytest

from pil_lossless import LpxError
from pil_lossless.codecs.planar import Plane
from pil_lossless.codecs.spiht import Spiht
from pil_lossless.entropy import zero_order
from pil_lossless.testing import check_damaged_payloads, check_random_tiles, check_sizes, make_tile
from pil_lossless.wire import sized
from tests.support.plain_trees import check_against_specification

pytestmark = pytest.mark.xdist_group("spiht")


@pytest.mark.parametrize("levels", [0, 1, 3, 6])
@pytest.mark.parametrize("size", [(1, 21), (21, 1), (2, 37), (22, 27), (16, 16)])
def test_the_format_page_is_enough_to_decode(levels, size):
    for dtype in np.uint8, np.uint16:
        check_against_specification(Spiht(levels), make_tile("photo", (*size, 1), dtype))


@pytest.mark.parametrize(("blocks", "levels"), [(True, 6), (4, 1), (16, 0), (256, 6)])
@pytest.mark.parametrize("size", [(1, 21), (21, 1), (22, 27), (16, 16)])
def test_the_format_page_is_enough_to_decode_blocks(blocks, levels, size):
    for pattern, dtype in ("photo", np.uint16), ("spikes", np.uint8):
        tile = make_tile(pattern, (*size, 1), dtype)
        tile[0, 0] = 0
        check_against_specification(Spiht(levels, blocks), tile)


def test_smaller_blocks_cost_more():
    tile = make_tile("photo", (96, 96, 1), np.uint8)
    sizes = [len(Spiht(blocks=blocks).encode(tile)) for blocks in (False, 32, 16, True, 4)]
    assert sizes == sorted(set(sizes))
    assert Spiht(blocks=True).encode(tile) == Spiht(blocks=8).encode(tile)


def test_blocks_conform():
    for check in check_random_tiles, check_sizes, check_damaged_payloads:
        check("spiht", blocks=True)


def test_more_levels_compress_better():
    tile = make_tile("photo", (96, 96, 1), np.uint8)
    none, one, six = (len(Spiht(levels).encode(tile)) for levels in (0, 1, 6))
    assert none > 1.2 * one > 1.4 * six


@pytest.mark.parametrize("levels", [0, 16])
def test_the_extreme_levels_conform(levels):
    check_random_tiles("spiht", levels=levels)


def test_bad_options():
    with pytest.raises(ValueError, match="0 to 16"):
        Spiht(levels=17)
    with pytest.raises(ValueError, match="True or False, or one of 4, 8, 16"):
        Spiht(blocks=12)


@pytest.mark.parametrize(
    ("stream", "problem"),
    [
        (b"\x11\x01", "levels"),
        (b"\x06\x19", "planes"),
        (b"\x06\x08", "early"),
        (b"\x80\x02", "layout"),
        (b"\xe6\x01" + sized(zero_order.encode(np.array([25]))), "25 bit planes"),
    ],
)
def test_damaged_streams(stream, problem):
    with pytest.raises(LpxError, match=problem):
        Spiht().decode_plane(stream, Plane(np.zeros((64, 64), np.int32), 255, 0, {}))
