import contextlib
import io

import numpy as np
import pytest
import zstandard
from PIL import Image

from pil_lossless import LpxError, decode, encode
from pil_lossless.codecs.fast import Fast
from pil_lossless.testing import PATTERNS, make_tile
from pil_lossless.wire import varint
from tests.support.images import assert_same_array
from tests.support.plain_fast import content_of, read_fast

pytestmark = pytest.mark.xdist_group("fast")

UINT8 = np.dtype(np.uint8)
EXAMPLE = bytes.fromhex("0000 000003 02010000 021f 01 08 140401") + bytes(29)


def payload_of(content):
    return varint(len(content)) + zstandard.compress(content)


def checked(tile):
    """Both decoders must restore the tile. Returns the tools that were used, and the size."""
    tile = np.ascontiguousarray(tile)
    payload = Fast().encode(tile)
    plain, used = read_fast(payload, tile.shape, tile.dtype)
    assert_same_array(plain, tile)
    assert_same_array(Fast().decode(payload, tile.shape, tile.dtype), tile)
    used.size = len(payload)
    return used


def size_of(tile):
    file = encode(tile, "fast")
    assert_same_array(decode(file), tile)
    return len(file)


def png_size(tile):
    file = io.BytesIO()
    Image.fromarray(tile).save(file, "PNG")
    return file.tell()


def surface(height, width, channels=1, dtype=np.uint8, seed=0):
    """Like a photograph: smooth, with a little noise that the channels partly share."""
    random = np.random.default_rng(seed)
    y, x, channel = np.indices((height, width, channels))
    shared = 120 + 60 * np.sin(x / 23) * np.cos(y / 17) + random.normal(0, 3, (height, width, 1))
    scale = 1 if dtype == np.uint8 else 20
    return (scale * (shared + 9 * channel + random.normal(0, 0.6, x.shape))).astype(dtype)


def page(height, width, seed=0):
    """Like a screenshot: lines of glyphs with many colours, on white."""
    random = np.random.default_rng(seed)
    glyphs = np.full((40, 16, 8, 3), 255, np.uint8)
    inks = random.integers(0, 256, (600, 3))
    glyphs[:, 2:9, 1:6] = inks[random.integers(0, 600, (40, 7, 5))]
    text = glyphs[random.integers(0, 40, (height // 16, width // 8))]
    return text.transpose(0, 2, 1, 3, 4).reshape(height, width, 3)


def test_the_example_of_the_specification():
    tile = Fast().decode(payload_of(EXAMPLE), (1, 20, 1), UINT8)
    assert tile.ravel().tolist() == [10, 12] + [11] * 18


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_payloads_follow_the_specification(pattern, dtype):
    for shape in ((18, 27, 1), (9, 21, 2), (18, 27, 3), (11, 2, 4), (40, 1, 3), (1, 1, 1)):
        checked(make_tile(pattern, shape, dtype))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("predictor", range(5))
def test_streams_that_the_encoder_would_not_write(predictor, dtype):
    """Random steps of every kind and random blocks of every class, under each colour transform."""
    random = np.random.default_rng(predictor)
    for channels, colours in ((1, 0), (2, 0), (3, 1), (3, 2), (4, 1), (4, 2)):
        shape = (45, 17, channels)
        kinds = random.permutation(np.concatenate([np.arange(48) % 16, [0] * 12]))
        lengths = random.integers(1, 17, len(kinds))
        excesses = random.integers(0, 20, np.sum(lengths == 16))
        spans = lengths.copy()
        spans[lengths == 16] += excesses
        predicted = 45 * 17 - int(spans[kinds > 0].sum())
        classes = random.integers(0, 16, 2 * -(-predicted * channels * dtype().itemsize // 64))
        packed = sum(0 if c == 0 else 8 if c < 4 else 16 if c < 8 else 32 for c in classes)
        content = b"".join(
            [
                varint(0, 0, colours, predictor, predicted, len(kinds), len(excesses), 24, 3),
                bytes((kinds << 4 | lengths - 1).tolist()),
                bytes(excesses.tolist()),
                random.bytes(24),
                bytes([253, 3, 0, 255, 0, 0, 1, 0, 1, 0, 0, 0]),  # (-3, 1), (3, 0) and (0, 1)
                bytes((classes[::2] | classes[1::2] << 4).tolist()),
                random.bytes(packed),
            ]
        )
        expected, _ = read_fast(payload_of(content), shape, dtype)
        assert_same_array(Fast().decode(payload_of(content), shape, np.dtype(dtype)), expected)


def test_the_predictor_suits_the_image():
    random = np.random.default_rng(0)
    shape = (64, 80, 1)
    rows, columns = random.integers(0, 120, (64, 1, 1)), random.integers(0, 120, (1, 80, 1))
    x = np.indices(shape)[1]
    images = [
        np.maximum(2 * rows, 2 * columns + 1) + random.integers(0, 2, shape),
        60 + x + random.normal(0, 9, shape),
        120 + 80 * np.sin(x / 6) + random.normal(0, 2, shape),
        rows + columns + random.integers(0, 2, shape),
        random.choice(256, shape, p=random.dirichlet([0.3] * 256)),
    ]
    assert [checked(image.astype(np.uint8)).predictor for image in images] == [0, 1, 2, 3, 4]


def test_the_colour_transform_suits_the_image():
    red, green, blue = (surface(64, 80, seed=seed).astype(int) for seed in range(3))
    mixtures = [
        (red, green, blue),
        (green + red % 2, green, green + blue % 2),
        (red, green, (red + green + 1) // 2 + blue % 2),
    ]
    tiles = [np.dstack(channels).astype(np.uint8) for channels in mixtures]
    assert [checked(tile).colours for tile in tiles] == [0, 1, 2]


def test_a_photograph_takes_no_steps():
    used = checked(surface(70, 90, 3))
    assert (used.table, used.kinds, used.predicted) == (0, set(), 70 * 90)


def test_text_is_copied_and_beats_png():
    text = page(160, 320)
    used = checked(text)
    assert used.kinds >= {0, 1, 5, 7, 8}
    assert used.predicted < 0.05 * 160 * 320
    assert used.size < png_size(text)


def test_a_photograph_inside_a_screenshot_is_predicted_and_the_text_is_copied():
    text, photograph = page(128, 400), surface(128, 200, 3)
    together = np.hstack([text[:, :200], photograph, text[:, 200:]])
    used = checked(together)
    assert used.predicted == pytest.approx(128 * 200, rel=0.08)
    assert used.size < 0.85 * png_size(together)


def test_redundant_channels_cost_next_to_nothing():
    grey, colour = surface(200, 300), surface(200, 300, 3)
    opaque = np.full_like(grey, 255)
    assert size_of(np.dstack([grey] * 3)) < 1.02 * size_of(grey)
    assert size_of(np.dstack([grey, opaque])) < 1.02 * size_of(grey)
    assert size_of(np.dstack([colour, opaque])) < 1.02 * size_of(colour)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize(("colours", "table"), [(256, 2), (257, 0)])
def test_a_palette_holds_up_to_256_colours(colours, table, dtype):
    random = np.random.default_rng(0)
    palette = random.integers(0, 256, (colours, 3)).astype(dtype)
    indices = random.integers(0, 256, (70, 90))
    indices[-1, -1] = colours - 1
    assert checked(palette[indices]).table == table


@pytest.mark.parametrize(("dtype", "factor"), [(np.uint8, 257), (np.uint16, 13)])
def test_sparse_levels_cost_what_dense_ones_do(dtype, factor):
    dense = surface(200, 300, dtype=dtype)
    sparse = dense.astype(np.uint16) * factor
    assert checked(sparse[:70]).table == 1
    assert size_of(sparse) < 1.02 * size_of(dense)


@pytest.mark.parametrize(("ink", "table"), [([1], 0), ([255], 1), ([200, 0, 9], 2)])
def test_two_colours_are_bilevel(ink, table):
    marks = page(48, 80)[:45, :, :1] < 128
    used = checked(marks * np.array(ink, np.uint8))
    assert (used.table, used.layout) == (table, 1)


def test_a_third_value_that_the_sample_misses_is_kept():
    tile = (page(160, 320)[:, :, :1] < 128).astype(np.uint8)
    tile[-1, -1] = 2
    assert checked(tile).layout == 0


@pytest.mark.parametrize("shape", [(1, 90000), (2, 70000), (70000, 2)])
def test_repeats_beyond_the_reach_of_an_offset(shape):
    line = np.zeros((shape[0] * shape[1], 3), np.uint8)
    motif = np.random.default_rng(0).integers(0, 256, (400, 3))
    line[:400] = line[40000:40400] = line[-400:] = motif
    tile = line.reshape(*shape, 3)
    assert_same_array(Fast().decode(Fast().encode(tile), tile.shape, UINT8), tile)


def test_tiles_are_strips_of_the_whole_width():
    width, height = Fast().preferred_tile(np.empty((3000, 4000, 3), np.uint8))
    assert width == 4000
    assert 64 <= height <= 3000 // 8


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("03", "the kind of table"),
        ("01 00", "the table's length"),
        ("02 8102", "the table's length"),
        ("00 02", "the layout"),
        ("00 00 01", "the colour transform"),
        ("00 00 00 05", "the predictor"),
        ("00 00 00 00 15", "the count of predicted pixels"),
        ("00 00 000014 00000000 08", "ends early"),
        ("00 00 000014 00000000 00 00", "too many"),
        ("00 00 000013 00000000 00", "do not fit"),  # a residual too few
        ("00 00 000014 01000000 10 00", "do not fit"),  # and one too many
        ("00 00 000000 01010000 1f 05", "do not fit"),  # past the last pixel
        ("00 00 000000 01010000 1f 84", "do not fit"),  # a length that is cut short
        ("00 00 000000 01010000 8f 04", "do not fit"),  # no slot
        ("00 00 000000 01010000 7f 04", "do not fit"),  # no offset
        ("00 00 000000 01010001 7f 04 00000000", "do not fit"),  # a distance of 0
        ("00 00 000000 01010001 7f 04 16000000", "do not fit"),  # from before the margin
    ],
)
def test_bad_content_is_refused(content, problem):
    with pytest.raises(LpxError, match=problem):
        Fast().decode(payload_of(bytes.fromhex(content)), (1, 20, 1), UINT8)


def test_bad_frames_are_refused():
    frame = zstandard.compress(EXAMPLE)
    huge_window = bytes.fromhex("28b52ffd 00 88") + (8 * len(EXAMPLE) + 1).to_bytes(3, "little")
    for payload, problem in (
        (varint(1 << 40) + frame, "the content's size"),
        (varint(len(EXAMPLE) + 1) + frame, "wrong number of bytes"),
        (varint(len(EXAMPLE)) + zstandard.compress(bytes(1 << 22)), "wrong number of bytes"),
        (varint(len(EXAMPLE)) + frame + b"rubbish", "damaged"),
        (varint(len(EXAMPLE)) + huge_window + EXAMPLE, "too much memory"),
    ):
        with pytest.raises(LpxError, match=problem):
            Fast().decode(payload, (1, 20, 1), UINT8)


def test_damaged_content_gives_an_lpx_error_or_a_tile():
    """Damage to a payload seldom gets past Zstandard, so this damages what the frames hold."""
    random = np.random.default_rng(0)
    for tile in (
        page(32, 64),
        surface(20, 30, 2, np.uint16),
        make_tile("sparse", (20, 30, 1), "u2"),
    ):
        content = content_of(Fast().encode(tile))
        for _ in range(200):
            damaged = bytearray(content)
            damaged[int(len(content) * random.random() ** 3)] = random.integers(256)
            with contextlib.suppress(LpxError):
                result = Fast().decode(payload_of(damaged), tile.shape, tile.dtype)
                assert (result.shape, result.dtype) == (tile.shape, tile.dtype)
