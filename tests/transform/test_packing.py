import contextlib

import numpy as np
import pytest

from pil_lossless.errors import LpxError
from pil_lossless.testing import PATTERNS, make_tile
from pil_lossless.transform import packing
from pil_lossless.wire import Reader

pytestmark = pytest.mark.xdist_group("balanced")


def read_one(data, dtype=np.uint8):
    reader = Reader(data)
    (values,) = packing.read_sets(reader, 1, np.dtype(dtype))
    reader.expect_end()
    return values


def test_the_example_of_the_specification():
    assert read_one(bytes.fromhex("030502 000170 0401b5")).tolist() == [3, 4, 5, 9, 20, 21]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_ranks_are_positions_in_the_set(pattern, dtype):
    tile = make_tile(pattern, (40, 50, 2), dtype)
    sets = packing.value_sets(tile)
    ranks = packing.pack(tile, sets)
    for channel, values in enumerate(sets):
        assert np.array_equal(ranks[..., channel], np.searchsorted(values, tile[..., channel]))
    stored = packing.read_sets(Reader(packing.write_sets(sets)), 2, tile.dtype)
    assert np.array_equal(packing.unpack(ranks, stored), tile)


@pytest.mark.parametrize("count", [1, 2, 3, 100, 30000, 65535])
def test_any_set_is_stored(count):
    values = np.sort(np.random.default_rng(count).permutation(65536)[:count]).astype(np.uint16)
    assert np.array_equal(read_one(packing.write_sets([values]), np.uint16), values)


def test_scaled_bytes_are_packed_and_cheap():
    photo = make_tile("photo", (60, 60, 1), np.uint8)
    (values,) = packing.value_sets(photo.astype(np.uint16) * 257)
    assert np.array_equal(values, np.unique(photo).astype(np.uint16) * 257)
    assert len(packing.write_sets([values])) < len(values) / 2


def test_chance_gaps_are_not_stored():
    noise = make_tile("noise", (8, 8, 1), np.uint16)
    assert len(packing.value_sets(noise)[0]) == np.ptp(noise) + 1


def test_damaged_sets_are_refused_or_still_rise():
    random = np.random.default_rng(0)
    data = packing.write_sets([np.flatnonzero(random.random(256) < 0.2)])
    for _ in range(500):
        damaged = bytearray(data)
        damaged[random.integers(len(data))] = random.integers(256)
        with contextlib.suppress(LpxError):
            assert (np.diff(read_one(bytes(damaged)).astype(int)) > 0).all()
