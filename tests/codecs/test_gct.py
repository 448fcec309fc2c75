import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from pil_lossless import LpxError, encode
from pil_lossless.codecs.gct import GctG, GctI, GctW
from pil_lossless.codecs.planar import Plane
from pil_lossless.testing import check_damaged_payloads, check_random_tiles, make_tile
from pil_lossless.transform import wavelet
from pil_lossless.wire import varint
from tests.support.plain_reader import unfold
from tests.support.plain_trees import (
    TreeStream,
    check_against_specification,
    plane_stream,
    read_alphabet,
)

pytestmark = pytest.mark.xdist_group("gct-i")

SAMPLES = Path(__file__).parents[2] / "sample_images"


def sample(name, mode=None):
    with Image.open(SAMPLES / f"{name}.png") as image:
        return np.atleast_3d(image.convert(mode) if mode else image)


def size(codec, tile):
    return len(codec.encode(tile))


@pytest.mark.parametrize(
    "codec",
    [
        GctI(),
        GctW(),
        GctW(levels=3, depth=5, parent=1),
        GctG(),
        GctG(bins=8),
        GctI(symbol="error"),
        GctG(symbol="sample"),
        GctG(halving=False),
    ],
    ids=repr,
)
def test_the_format_pages_are_enough_to_decode(codec):
    for tile in (
        make_tile("photo", (45, 38, 1), np.uint8) // 8,
        make_tile("photo", (30, 33, 1), np.uint16),  # symbols that are intervals
        make_tile("spikes", (37, 50, 1), np.uint8),  # counts that get halved
        make_tile("noise", (90, 1, 1), np.uint8) % 2,
        sample("map")[100:160, 100:170].copy(),
    ):
        check_against_specification(codec, tile)


@pytest.mark.parametrize("mode", [None, "RGB", "RGBA"])
def test_gct_i_beats_calic_on_a_map(mode):
    image = sample("map", mode)
    assert len(encode(image, "gct-i")) < 0.9 * len(encode(image, "calic"))


def test_gct_i_takes_a_palette_only_where_it_pays():
    assert GctI().encode(sample("map", "RGB"))[0] == 8
    assert GctI().encode(make_tile("grey", (40, 40, 3), np.uint8))[0] == 0


def test_gct_i_starts_with_the_better_neighbour():
    stripes = np.random.default_rng(0).integers(0, 8, (1, 64, 1), np.uint8).repeat(64, axis=0)
    for tile, first in (stripes, 2), (stripes.transpose(1, 0, 2).copy(), 1):
        assert TreeStream(plane_stream(GctI(), tile)[0]).template[0] == first


def test_depth_limits_the_tree():
    tile = sample("map")
    assert len(TreeStream(plane_stream(GctI(depth=2), tile)[0]).template) == 2
    assert size(GctI(depth=1), tile) > size(GctI(depth=2), tile) > size(GctI(), tile)
    assert size(GctW(depth=1), tile) > size(GctW(), tile)


def test_a_tree_of_full_depth():
    tile = np.zeros((100, 140, 1), np.uint8)
    tile[::5, ::10] = np.random.default_rng(0).integers(0, 2, (20, 14, 1))
    tile[3::5, 3::10] = tile[::5, ::10]  # only neighbour 30 tells these dots
    assert len(TreeStream(plane_stream(GctI(), tile)[0]).template) == 30
    assert size(GctI(), tile) < size(GctI(depth=29), tile)
    check_against_specification(GctI(), tile)


def test_levels_and_parent():
    tile = sample("camera")
    assert size(GctW(levels=0), tile) > size(GctW(levels=1), tile) > size(GctW(), tile)
    stream = plane_stream(GctW(parent=2), sample("map"))[0]
    assert stream.varint() == 6
    assert list(TreeStream(stream).template) == [1, 31, 3]


def test_the_other_symbols_are_those_of_table_9_7():
    tile = np.array([[[10], [13], [11], [11]]], np.uint8)  # less 10, MED is off by 0, 3, -2, 0

    stream = plane_stream(GctG(symbol="sample"), tile)[0]
    assert [stream.varint() for _ in range(3)] == [0, 67, 255]
    assert [start for start, _ in TreeStream(stream, 67).alphabet] == [0, 1, 3]

    stream = plane_stream(GctI(symbol="error"), tile)[0]
    assert stream.varint() == 0
    assert [start for start, _ in read_alphabet(stream, stream.varint())] == [0, 1, 3]
    assert [unfold(start) for start, _ in TreeStream(stream, 3).alphabet] == [0, -2, 3]


def test_errors_are_coded_in_the_context_of_samples():
    """Each sample fixes the next, and so the error; the error before it tells less."""
    tile = np.resize([0, 1, 2, 3, 4, 5, 6, 7], (1, 4000, 1)).astype(np.uint8)
    assert size(GctI(depth=1, symbol="error"), tile) < 80


@pytest.mark.parametrize("codec", [GctI, GctW, GctG])
def test_without_halving_counts_grow_as_far_as_the_coder_allows(codec):
    values = (
        np.random.default_rng(0).random((1, 40_000, 1)) < np.repeat([0.02, 0.5], 20_000)[:, None]
    )
    tile = values.astype(np.uint8)
    stream = plane_stream(codec(increment=2, halving=False), tile)[0]
    skipped = [stream.varint() for _ in range({GctI: 0, GctW: 1, GctG: 2}[codec])]
    tree = TreeStream(stream, skipped[0] if codec is GctG else None)
    assert tree.increment * tree.limit > 2**24 - 1024
    assert size(codec(increment=2), tile) < size(codec(increment=2, halving=False), tile)


def test_bins():
    tile = sample("camera")
    assert size(GctG(bins=3), tile) > 1.03 * size(GctG(), tile)


@pytest.mark.parametrize("codec", [GctI, GctW, GctG])
def test_the_chosen_increment_beats_both_extremes(codec):
    tile = sample("camera")[:128, 128:256].copy()
    assert size(codec(), tile) < min(size(codec(increment=k), tile) for k in (1, 4096))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("gct-i", {"depth": 1, "increment": 4096}),
        ("gct-w", {"levels": 2, "depth": 30, "parent": 1}),
        ("gct-g", {"bins": 511, "increment": 1}),
        ("gct-g", {"symbol": "sample", "halving": False}),
        ("gct-i", {"symbol": "error", "halving": False, "increment": 4096}),
    ],
)
def test_other_options_conform(method, options):
    check_random_tiles(method, **options)
    check_damaged_payloads(method, **options)


@pytest.mark.parametrize(
    ("codec", "options", "message"),
    [
        (GctI, {"depth": 31}, "1 to 30"),
        (GctI, {"increment": 0}, "1 to 4096"),
        (GctW, {"levels": -1}, "0 to 16"),
        (GctW, {"parent": 4}, "1 to 3"),
        (GctG, {"bins": 1}, "2 to 511"),
        (GctG, {"symbol": "gradient"}, "sample, error"),
        (GctW, {"halving": "no"}, "True or False"),
    ],
)
def test_bad_options(codec, options, message):
    with pytest.raises(ValueError, match=message):
        codec(**options)


@pytest.mark.parametrize("level", range(1, 7))
@pytest.mark.parametrize("codec", [GctW(), GctW(levels=2, parent=1)], ids=repr)
def test_a_preview_is_the_low_band_and_needs_only_the_start(codec, level):
    tile = make_tile("photo", (131, 70, 1), np.uint8)
    payload = codec.encode(tile)
    half, levels = len(payload) // 2, min(level, codec.levels)
    preview = GctW().decode_preview(payload[:-half] + bytes(half), tile.shape, tile.dtype, level)
    coefficients = wavelet.forward(tile[..., 0].astype(np.int32), levels)
    low = wavelet.split_bands(coefficients, wavelet.band_shapes(tile.shape[:2], levels))[0]
    step = 2 ** (level - levels)
    assert np.array_equal(preview[..., 0], low[::step, ::step].clip(0, 255))


@pytest.mark.parametrize("codec", [GctI(), GctW(), GctG()], ids=repr)
def test_memory_on_deep_noise(codec):
    tile = make_tile("noise", (512, 512, 1), np.uint16)
    codec.decode(codec.encode(tile[:8]), (8, 512, 1), tile.dtype)  # compiling takes memory too
    tracemalloc.start()
    decoded = codec.decode(codec.encode(tile), tile.shape, tile.dtype)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(decoded, tile)
    assert peak < 100 * tile.size


@pytest.mark.parametrize(
    ("stream", "problem"),
    [
        (varint(513), "number of symbols"),
        (varint(2, 1, 3), "run of symbols"),
        (varint(2, 3, 1 << 24, 2), "symbols reach"),
        (varint(2, 1, 2, 4096, 4096), "limit"),
        (varint(2, 1, 2, 2, 1024, 31), "depth"),
        (varint(2, 1, 2, 2, 1024, 1, 31), "unknown neighbour"),
        (varint(2, 3, 256, 2, 2, 1024, 0, 1, 0), "ends early"),
    ],
)
def test_damaged_streams(stream, problem):
    with pytest.raises(LpxError, match=problem):
        GctI().decode_plane(stream, Plane(np.zeros((64, 64), np.int32), 255, 0, {}))
