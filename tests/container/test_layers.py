"""The mappings of samples onto layers."""

import contextlib

import numpy as np
import pytest

import pil_lossless
from pil_lossless.codecs.dpcm import Dpcm
from pil_lossless.codecs.routed import Balanced
from pil_lossless.container.format.layers import MappingKind, parse_mapping, split_into_layers
from pil_lossless.container.format.tiles import encode_tile
from pil_lossless.container.write import planning
from pil_lossless.errors import LpxError
from pil_lossless.wire import Reader
from scripts.golden_inputs.wide import waves, with_gaps
from tests.support.plain_layouts import read_layout
from tests.support.plain_reader import Bytes

pytestmark = pytest.mark.filterwarnings("error")

TYPES = ("i1", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8")
SHAPE = 2, 9, 11, 1
FIELD = waves(1, 80, 90, 1, noise=0.01)
RAMP = np.add.outer(np.arange(40), np.arange(60))


def any_bits(dtype, seed=0):
    size = np.prod(SHAPE) * np.dtype(dtype).itemsize
    return np.frombuffer(np.random.default_rng(seed).bytes(size), dtype).reshape(SHAPE).copy()


def kinds(dtype):
    noise, smooth = any_bits(dtype), waves(*SHAPE)
    yield noise
    yield noise.ravel()[np.arange(noise.size) // 40].reshape(SHAPE)
    yield np.full_like(noise, noise.flat[0])
    yield (smooth * 40 + 60 * (dtype[0] == "u")).astype("i4").astype(dtype)
    for bits in range(3, 8 * noise.itemsize, 7):
        yield ((noise.view(f"u{noise.itemsize}") >> bits) << bits // 2).view(dtype)
    if dtype[0] == "f":
        yield with_gaps(np.round(smooth, 1), np.nan, -np.inf).astype(dtype)
        yield (np.rint(smooth * 99) * 0.01).astype(dtype)
        yield with_gaps(smooth, -np.nan).astype("f2").astype(dtype)
        yield with_gaps(smooth, np.nan).astype("f4").astype(dtype)


def cases(dtype, codec):
    earlier = any_bits(dtype, 1)
    if dtype[0] == "f":
        earlier[0] = with_gaps(waves(*SHAPE, noise=1), np.nan, -np.inf, -0.0)[0]
    for samples in kinds(dtype):
        yield samples, earlier, *split_into_layers(samples, earlier, codec)


def items(layers):
    return np.stack([layer.ravel() for layer in layers], axis=1).tolist()


@pytest.mark.parametrize("codec", [Dpcm(), Balanced()], ids=["papers", "own"])
@pytest.mark.parametrize("dtype", TYPES)
def test_every_mapping_is_as_specified(dtype, codec):
    for samples, earlier, mapping, layers in cases(dtype, codec):
        parsed = parse_mapping(Reader(mapping.pack()), samples.dtype, SHAPE)
        assert parsed.merge(layers, earlier).tobytes() == samples.tobytes()
        assert [layer.dtype for layer in layers] == parsed.layer_types()
        assert [layer.shape for layer in parsed.layers_of(earlier[:0])] == [(0, *SHAPE[1:])] * len(
            layers
        )
        if not layers:
            continue
        widths, split, merge = read_layout(Bytes(mapping.pack()), samples.dtype)
        assert [layer.itemsize for layer in layers] == [1 + (width > 8) for width in widths]
        assert b"".join(merge(item).tobytes() for item in items(layers)) == samples.tobytes()
        assert items(parsed.layers_of(samples)) == items(layers)
        with np.errstate(all="ignore"):
            expected = [split(sample) for sample in earlier.flat]
        assert items(parsed.layers_of(earlier)) == expected


@pytest.mark.parametrize("dtype", TYPES)
def test_the_papers_methods_need_version_2_only_for_64_bits(dtype):
    for samples, _, mapping, _ in cases(dtype, Dpcm()):
        version = encode_tile(samples, None, Dpcm(), 0).version
        assert version == (2 if samples.itemsize == 8 else 1)
        assert mapping.pack()[0] <= MappingKind.TABLE or samples.itemsize == 8


@pytest.mark.parametrize("dtype", ["i2", "u8", "f4", "f8"])
def test_damaged_parameters_give_an_error_or_samples(dtype):
    random = np.random.default_rng(0)
    for samples, earlier, mapping, _ in cases(dtype, Balanced()):
        for _ in range(60):
            damaged = bytearray(mapping.pack() + bytes(20))
            damaged[random.integers(min(len(damaged) - 20, 30))] = int(256 ** random.random())
            with contextlib.suppress(LpxError):
                if parsed := parse_mapping(Reader(damaged), samples.dtype, SHAPE):
                    layers = [any_bits(layer.dtype) for layer in parsed.layers_of(earlier)]
                    merged = parsed.merge(layers, earlier)
                    assert (merged.shape, merged.dtype) == (SHAPE, samples.dtype)


WHOLE = np.rint(FIELD * 2000 + 3000)


@pytest.mark.parametrize(
    "floats",
    [
        np.round(WHOLE / 1000, 3),
        (WHOLE / 100).astype("f4"),
        (WHOLE / 100).astype("f4").astype("f8"),
        WHOLE.astype("f4") / np.float32(65535),
        WHOLE.astype("f4") * np.float32(1e-4),
        WHOLE * 0.01,
        WHOLE / 64,
    ],
)
def test_scaled_integers_become_those_integers_around_their_gaps(floats):
    _, (layer,) = split_into_layers(with_gaps(floats, np.nan), floats[:0], Balanced())
    is_number = ~np.isnan(with_gaps(floats, np.nan))
    assert np.ptp((layer - WHOLE)[is_number]) == 0


@pytest.mark.parametrize(
    ("samples", "layout", "layers"),
    [
        (FIELD, MappingKind.FIELD, 0),
        (np.where(FIELD > -0.8, np.nan, FIELD).astype("f4"), MappingKind.FIELD, 0),
        ((FIELD * 1e7).astype("i4"), MappingKind.FIELD, 0),
        (np.round(FIELD, 6), MappingKind.SCALED, 0),
        (FIELD.astype("f4").astype("f8"), MappingKind.WIDENED, 0),
        (FIELD.astype("f2").astype("f4"), MappingKind.WIDENED, 1),
        (np.exp(np.rint(FIELD * 99) / 50), MappingKind.TABLE, 1),
        ((FIELD * 9).astype("i8") * 10**17 + 1, MappingKind.TABLE, 1),
    ],
)
def test_each_kind_of_data_is_recognised(samples, layout, layers):
    mapping, found = split_into_layers(samples, samples[:0], Balanced())
    assert (mapping.pack()[0], len(found)) == (layout, layers)


@pytest.mark.parametrize("dtype", ["<u8", ">i8", "<f8", ">f8"])
def test_64_bits_cost_what_their_range_does(dtype):
    data = pil_lossless.encode(RAMP.astype(dtype), "med")
    decoded = pil_lossless.decode(data)
    assert decoded.dtype == dtype
    assert np.array_equal(decoded, RAMP)
    assert len(data) < len(pil_lossless.encode(RAMP.astype("u1"), "med")) + 16


@pytest.mark.parametrize("method", ["fast", "balanced", "med"])
@pytest.mark.parametrize("dtype", [">f8", "<f4", ">i8"])
def test_stacks_whose_slabs_differ_in_mapping_come_back(method, dtype, monkeypatch):
    rough = waves(2, 20, 24, 2, noise=0.01) * 1e5
    slabs = rough, np.round(rough / 1e5, 2), rough, rough.astype("f4"), rough // 3e4 * 7e8, rough
    stack = np.concatenate(slabs).astype(dtype)
    if dtype[1] == "f":
        stack = with_gaps(stack, np.nan)
    monkeypatch.setattr(planning, "_SLAB_BYTES", stack[:2].nbytes)
    decoded = pil_lossless.decode(pil_lossless.encode(stack, method, axes="zyxc", tile=16))
    assert (decoded.dtype, decoded.tobytes()) == (stack.dtype, stack.tobytes())
