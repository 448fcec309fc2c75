import imagecodecs
import numpy as np
import pytest

from pil_lossless import LpxError
from pil_lossless.codecs.loco import Loco, decode_scan, encode_scan
from pil_lossless.codecs.loco.parameters import Parameters, default_parameters
from pil_lossless.codecs.registry import create_codec
from pil_lossless.testing import PATTERNS, make_tile
from pil_lossless.wire import varint

pytestmark = pytest.mark.xdist_group("loco")

HEADERS = {1: varint(8, 3, 7, 21, 64), 2: varint(16, 18, 67, 276, 64)}


def charls_scan(grey):
    # The default buffer is too small for noise.
    file = bytes(imagecodecs.jpegls_encode(grey, out=4 * grey.nbytes + 1024))
    return file[file.index(b"\xff\xda\x00\x08") + 10 : file.rindex(b"\xff\xd9")]


def check_against_charls(tile):
    payload = HEADERS[tile.itemsize] + charls_scan(tile[:, :, 0])
    assert Loco().encode(tile) == payload
    assert np.array_equal(Loco().decode(payload, tile.shape, tile.dtype), tile)
    return payload


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_grey_scan_is_that_of_charls(pattern, dtype):
    for size in ((1, 1), (1, 70), (70, 1), (2, 2), (97, 131)):
        check_against_charls(make_tile(pattern, (*size, 1), dtype))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_narrow_ranges_and_all_endings_match_charls(dtype):
    random = np.random.default_rng(0)
    endings = set()
    for _ in range(600):
        low, shape = random.integers(200), (*random.integers(1, 24, 2), 1)
        noise = random.integers(0, random.integers(1, 50), shape)
        tile = (low + noise * (random.random(shape) < random.random() ** 3)).astype(dtype)
        endings.add(check_against_charls(tile)[-2:])
    assert b"\xff\x00" in endings


def test_the_longest_runs_match_charls():
    tile = np.zeros((5, 65535, 1), np.uint8)
    tile[3, 60000] = 1
    check_against_charls(tile)


def test_a_saturated_bias_correction_matches_charls():
    y, x = np.indices((120, 120))
    for sign in (1, -1):
        check_against_charls((30000 + sign * 300 * x * y).astype(np.uint16)[:, :, None])


def test_the_longest_codes_of_17_bit_planes_come_back():
    random = np.random.default_rng(1)
    values = random.integers(0, 1 << 17, (60, 60)) * (random.random((60, 60)) < 0.05)
    values += random.integers(0, 3, values.shape) * (values == 0)
    assert np.array_equal(decode_scan(encode_scan(values, default_parameters(17)), 60, 60), values)


def test_the_decoder_obeys_the_stored_parameters():
    values = make_tile("photo", (60, 60, 1), np.uint8)[:, :, 0]
    choices = (default_parameters(8), Parameters(8, 2, 4, 9, 64), Parameters(8, 3, 7, 21, 16))
    streams = [encode_scan(values, parameters) for parameters in choices]
    assert len({stream[5:] for stream in streams}) == 3
    for stream in streams:
        assert np.array_equal(decode_scan(stream, 60, 60), values)


def test_colour_costs_less_than_its_channels_apart():
    tile = make_tile("grey", (60, 60, 3), np.uint8)
    assert len(Loco().encode(tile)) < 1.1 * len(charls_scan(tile[:, :, 0].copy()))


@pytest.mark.parametrize(
    "header", [(7, 3, 7, 21, 64), (18, 3, 7, 21, 64), (8, 0, 7, 21, 64), (8, 3, 7, 256, 64)]
)
def test_bad_parameters_are_refused(header):
    with pytest.raises(LpxError, match="outside"):
        decode_scan(varint(*header) + b"\x80", 1, 1)


def test_a_cut_scan_is_refused():
    tile = make_tile("photo", (40, 40, 1), np.uint8)
    with pytest.raises(LpxError, match="ends early"):
        Loco().decode(Loco().encode(tile)[:-2], tile.shape, tile.dtype)


def test_the_alias():
    assert create_codec("JPEG_LS", {}) == Loco()
