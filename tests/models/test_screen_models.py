import hashlib
import zlib

import numpy as np
import pytest

from pil_lossless import LpxError
from pil_lossless.codecs.superseded import light_screen_1
from pil_lossless.models.screen import light, strong
from pil_lossless.testing import make_tile
from pil_lossless.transform import packing
from pil_lossless.wire import Reader
from scripts.golden_inputs.screen import icon, page, recording
from tests.support.images import ROOT, assert_same_array, awkward_tiles
from tests.support.pages import run_pages
from tests.support.plain_reader import RangeDecoder
from tests.support.slices import check_damage, check_round_trips, cut

MODELS = [
    pytest.param(light, marks=pytest.mark.xdist_group("balanced"), id="light"),
    pytest.param(strong, marks=pytest.mark.xdist_group("max"), id="strong"),
]
STARTING_WEIGHTS = (ROOT / "pil_lossless/models/screen/light/starting_weights.bin").read_bytes()


def size_of(model, stack, known=0):
    return len(model.encode(*cut(stack, known)))


def light_stream_as_specified(data, shape, earlier):
    reader = Reader(data)
    flags = reader.varint()
    left = run_pages(
        "light-screen-model",
        **dict(zip(("depth", "height", "width", "channels"), shape, strict=True)),
        alpha=reader.byte() if flags & 1 else None,
        motions=[reader.varint() if flags & 2 else 0 for _ in range(shape[0])],
        is_primed=flags & 4,
        hash_bits=flags >> 3,
        coder=RangeDecoder(reader.rest()),
        earlier=earlier[-1:].astype(np.uint8).tobytes(),
        stored=np.frombuffer(STARTING_WEIGHTS, "<i2"),
    )
    return np.frombuffer(left["canvas"], np.uint8)[left["start"] :].reshape(shape)


def light_as_specified(data, shape, dtype, earlier):
    if dtype == np.uint8:
        return light_stream_as_specified(data, shape, earlier)
    reader, channels = Reader(data), np.arange(shape[3])
    t = reader.varint()
    leading = light_stream_as_specified(reader.sized(), shape, earlier >> t).astype(dtype)
    if t == 0:
        return leading
    usual = light_stream_as_specified(reader.sized(), (1, 1, 256, shape[3]), earlier[:0])[0, 0]
    earlier = earlier % 2**t ^ usual[(earlier >> t) % 256, channels]
    deviations = light_stream_as_specified(reader.sized(), shape, earlier)
    return leading << t | deviations ^ usual[leading, channels]


def words_as_specified(pages, data, shape, dtype, earlier):
    (depth, height, width, channels), reader = shape, Reader(data)
    sets = packing.read_sets(reader, channels, dtype) if dtype == np.uint16 else None
    order = [(0,), (1, 0), (1, 0, 2), (3, 1, 0, 2)][channels - 1]
    depths, slices = [0] * 4, np.zeros(shape, dtype)
    fields = np.zeros((min(len(earlier), 1), height, width, 4), "<u2")
    for channel in range(channels):
        depths[order.index(channel)] = bits = reader.varint()
        slices[..., channel] = 0 if bits else reader.varint()
        known = earlier[-1:, :, :, channel]
        known = (sets[channel] < known[..., None]).sum(axis=3) if sets else known
        fields[..., order.index(channel)] = np.minimum(known, 2**bits - 1)
    pixels = {(x, y): int(word) for (_, y, x, _), word in np.ndenumerate(fields.view("<i8"))}
    given = {"depth": depth, "height": height, "width": width, "depths": depths, "earlier": pixels}
    left = run_pages("screen-model", *pages, coder=RangeDecoder(reader.rest()), **given)
    for z, y, x, field in np.ndindex(shape):
        word = left["words"][left["place"](x, y, z + len(fields))]
        slices[z, y, x, order[field]] += left["field_of"](word, field)
    return packing.unpack(slices, sets) if sets else slices


def strong_as_specified(*arguments):
    return words_as_specified(("mixer", "strong-screen-model"), *arguments)


def subjects():
    yield cut(np.tile(page(18, 40), (2, 2, 1))[None], 0)
    yield cut(np.tile(make_tile("noise", (6, 8, 1), np.uint8), (3, 14, 1))[None], 0)
    yield cut(make_tile("photo", (9, 12, 4), np.uint8)[None] // np.uint8([9, 255, 40, 1]), 0)
    yield cut(make_tile("photo", (27, 12, 4), np.uint16).reshape(3, 9, 12, 4), 1)
    yield cut(make_tile("blocks", (20, 30, 2), np.uint16).reshape(2, 10, 30, 2), 0)
    yield cut(recording(4, 20, 36), 1)
    yield cut(page(60, 4).reshape(4, 15, 4, 3), 2)
    yield cut(icon(16)[None], 0)
    yield cut(np.pad(page(9, 40), ((0, 55), (0, 30), (0, 0)))[None], 0)  # the largest hash tables


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_slices_come_back(model, dtype):
    for tile in awkward_tiles(dtype):
        check_round_trips(model, tile)


@pytest.mark.parametrize("model", MODELS)
def test_the_specification_decodes_the_payload(model):
    as_specified = light_as_specified if model is light else strong_as_specified
    for slices, earlier in subjects():
        data = model.encode(slices, earlier)
        assert_same_array(as_specified(data, slices.shape, slices.dtype, earlier), slices)


@pytest.mark.xdist_group("balanced")
def test_the_specification_decodes_scrolling():
    slices, earlier = cut(recording(4, 60, 100), 1)
    data = light.encode(slices, earlier)
    assert data[0] & 7 == 7  # a constant alpha, motions, and primed tables
    assert_same_array(light_as_specified(data, slices.shape, slices.dtype, earlier), slices)


@pytest.mark.xdist_group("balanced")
def test_the_specification_of_revision_1_agrees_with_its_decoder():
    """There is no encoder, but any bytes are a stream."""
    data, shape, dtype = (
        b"\x08\x03\x08" + np.random.default_rng(0).bytes(4000),
        (12, 30, 3),
        np.uint8,
    )
    pages, nothing = ["superseded/light-screen-model-1"], np.empty((0, *shape), dtype)
    expected = words_as_specified(pages, data, (1, *shape), dtype, nothing)[0]
    assert_same_array(light_screen_1.decode(data, shape, np.dtype(dtype)), expected)


def test_the_starting_weights_are_those_of_the_specification():
    digest = hashlib.sha256(STARTING_WEIGHTS).hexdigest()
    assert digest in (ROOT / "formats/light-screen-model.md").read_text()


@pytest.mark.parametrize("model", MODELS)
def test_damage_gives_an_error_or_samples(model):
    for slices, earlier in subjects():
        check_damage(model, slices, earlier, cases=60)


@pytest.mark.parametrize("model", MODELS)
def test_text_is_far_smaller_than_with_deflate(model):
    text = page(300, 400)
    assert size_of(model, text[None]) < 0.6 * len(zlib.compress(text.tobytes(), 9))


@pytest.mark.parametrize("model", MODELS)
def test_a_second_copy_is_nearly_free(model):
    noise = make_tile("noise", (60, 60, 3), np.uint8)[None]
    assert size_of(model, np.dstack([noise, noise])) < 1.2 * size_of(model, noise)


@pytest.mark.parametrize("model", MODELS)
def test_a_small_change_to_the_slice_before_costs_little(model):
    frames = np.stack([make_tile("noise", (100, 100, 3), np.uint8)] * 2)
    frames[1, 40:44, 50:54] = 0
    assert size_of(model, frames, known=1) < 80


@pytest.mark.xdist_group("balanced")
@pytest.mark.parametrize("move", [(-7, 0), (9, 0), (0, 5), (-3, -4)])
def test_a_window_that_scrolls_costs_only_what_it_reveals(move):
    text = page(220, 320)
    frames = np.stack([text[10:-10, 10:-10]] * 2)
    frames[1, :, 50:] = np.roll(text, move, axis=(0, 1))[10:-10, 60:-10]
    assert size_of(light, frames, known=1) < 0.3 * size_of(light, frames[1:])


@pytest.mark.xdist_group("balanced")
def test_a_mirrored_half_and_a_scale_to_16_bits_are_nearly_free():
    half = make_tile("photo", (40, 60, 3), np.uint8)[None]
    assert size_of(light, np.hstack([half, half[:, ::-1]])) < size_of(light, half) + 30
    assert size_of(light, half * np.uint16(257)) < 1.1 * size_of(light, half)


@pytest.mark.parametrize("model", MODELS)
def test_a_cut_stream_is_refused(model):
    data = model.encode(*cut(make_tile("noise", (9, 9, 3), np.uint8)[None], 0))[:30]
    with pytest.raises(LpxError, match="ends early"):
        model.decode(data, (1, 3000, 400, 3), np.dtype(np.uint8), np.empty((0, 3000, 400, 3), "u1"))


@pytest.mark.xdist_group("max")
def test_every_slow_decision_costs_something():
    pattern = np.tile(make_tile("noise", (4, 4, 1), np.uint8), (256, 256, 1))
    assert 8 * size_of(strong, pattern[None]) > pattern.size * -np.log2(1 - 1 / 4096)
