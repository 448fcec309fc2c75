import contextlib
from itertools import product

import numpy as np
import pytest

from pil_lossless import threads
from pil_lossless.entropy.float_math import exp2
from pil_lossless.errors import LpxError
from pil_lossless.jit import kernel, simd
from pil_lossless.models import linear, neural
from pil_lossless.models.neural import local_fit
from pil_lossless.models.neural.header import Preset
from pil_lossless.models.neural.mixture import bin_chances, gradient, mixture_of
from pil_lossless.testing import make_tile
from pil_lossless.transform import packing
from pil_lossless.transform.enlargement import Enlargement
from pil_lossless.wire import Reader
from scripts.golden_inputs.wide import bayer, mixed_bands, panned
from tests.support.images import ROOT, assert_same_array, awkward_tiles, photo, sample
from tests.support.pages import run_pages
from tests.support.plain_counters import Counter
from tests.support.plain_reader import RangeDecoder
from tests.support.processes import run_python

pytestmark = pytest.mark.xdist_group("max")


@kernel
def evaluate(outputs, value, chances, slopes, powers):
    mixture = mixture_of(simd.load(outputs, 0, 32), np.float32(100.3), np.float32(3))
    simd.store(chances, 0, bin_chances(mixture, 68, 1, 255))
    simd.store(slopes, 0, gradient(mixture, value, 255, np.float32(3)))
    simd.store(powers, 0, exp2(simd.load(outputs, 0, 32) * 9))


def exact_chance(outputs, value):
    shares, means, scales = outputs[:12].astype(float).reshape(3, 4)

    def below(edge):
        return 1 / (1 + 2 ** -((edge - 100.3 - 3 * means) * 2**scales * 2 / 3))

    return 2**shares @ (below(value + 0.5) - below(value - 0.5)) / (2**shares).sum()


def test_the_mixture_and_its_gradient_agree_with_exact_arithmetic():
    outputs = np.random.default_rng(0).normal(0, 0.6, 32).astype(np.float32)
    chances, slopes, powers = (np.zeros(size, np.float32) for size in (64, 32, 32))
    evaluate(outputs, 103, chances, slopes, powers)
    assert powers == pytest.approx(2.0 ** (9 * outputs), rel=2e-4)
    assert chances.sum() == pytest.approx(1)
    assert chances[1:-1] == pytest.approx(
        [exact_chance(outputs, v) for v in range(69, 131)], abs=1e-4
    )
    steps = np.eye(32)[:12] * 1e-4
    exact = [
        np.log(exact_chance(outputs + s, 103) / exact_chance(outputs - s, 103)) / 2e-4
        for s in steps
    ]
    # Each kind of output has a step size of its own.
    step_sizes = np.repeat([1, 0.5, 0.75 / np.log(2)], 4) / np.log(2)
    assert slopes[:12] == pytest.approx(exact * step_sizes, abs=5e-3)


@kernel
def fit(equations, samples, weights):
    for index in range(len(samples)):
        local_fit.start_row(equations)
        simd.store(weights, 0, local_fit.solve(equations, 0))
        local_fit.add_sample(equations, 0, samples[index], np.float32(1))


def test_least_squares_finds_an_exact_relation():
    random = np.random.default_rng(0)
    truth, samples = random.normal(0, 0.5, 23), random.normal(0, 99, (400, 24)).astype(np.float32)
    samples[:, 23] = samples[:, :23] @ truth
    weights = np.zeros(24, np.float32)
    fit(local_fit.new_equations(1, 2, 6), samples, weights)
    assert weights[:23] == pytest.approx(truth, abs=0.03)


def encode(tile):
    return neural.encode(tile[None], tile[None][:0])


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_slices_come_back_and_none_blow_up(dtype):
    tiles = list(awkward_tiles(dtype, (17, 22)))
    for tile in tiles:
        alike = np.stack([other for other in tiles if other.shape == tile.shape])
        stack = np.stack([tile, alike[0], tile])
        for slices, earlier in ((stack[:1], stack[:0]), (stack, alike[-2:])):
            data = neural.encode(slices, earlier)
            assert len(data) < 1.4 * slices.nbytes + 60
            assert_same_array(neural.decode(data, slices.shape, tile.dtype, earlier), slices)


CELLS = {1: ((0, 0), (1, 1), (0, 1), (1, 0)), 2: ((0, 1), (1, 0), (0, 0), (1, 1))}


def decode_as_specified(data, shape, dtype, earlier):
    """Gives the slices, the mosaic's pattern and the tools. A mosaic's sides must be even."""
    depth, height, width, channels = shape
    reader, tools = Reader(data), {}
    sets = packing.read_sets(reader, channels, dtype)
    *order, rate, settings = (reader.varint() for _ in range(channels + 2))
    preset = (settings - 1) // 16
    pattern = reader.varint() if preset else 0
    places = [(np.s_[:], np.s_[:], channel) for channel in order]
    if pattern:
        places = [(np.s_[y::2], np.s_[x::2], 0) for y, x in CELLS[pattern]]
        height, width = height // 2, width // 2
    for _ in range(reader.varint() if preset else 0):
        number, (histogram_level, flags) = reader.varint(), divmod(reader.varint(), 4)
        tools[number] = (
            histogram_level,
            flags >> 1,
            flags & 1 and Enlargement.read(reader, height, width),
        )
    weights = np.fromfile(ROOT / "pil_lossless/models/neural/weights.bin", "<f2")
    decoded = run_pages(
        "neural-model",
        coder=RangeDecoder(reader.rest()),
        depth=depth,
        height=height,
        width=width,
        rate=rate,
        interval=settings - 16 * preset,
        preset=preset,
        tops=[len(sets[channel]) - 1 for *_, channel in places],
        earlier=[
            np.minimum((one[place][..., None] > sets[place[2]]).sum(2), len(sets[place[2]]) - 1)
            for one in earlier
            for place in places
        ],
        starting_weights=weights.reshape(3, 144, 32),
        tools=tools,
        Counter=lambda: Counter(1023),
    )["decoded"]
    slices = np.empty(shape, dtype)
    for (one, place), plane in zip(product(slices, places), decoded, strict=True):
        one[place] = sets[place[2]][plane.astype(int)]
    return slices, pattern, tools


@pytest.mark.parametrize(
    ("pattern", "shape", "dtype"),
    [
        ("photo", (14, 20, 3), np.uint8),
        ("photo", (9, 12, 2), np.uint16),
        ("spikes", (16, 20, 1), np.uint16),
        ("blocks", (9, 18, 4), np.uint8),
    ],
)
def test_the_specification_decodes_a_picture(pattern, shape, dtype):
    tile = make_tile(pattern, shape, dtype)
    slices, *_ = decode_as_specified(encode(tile), (1, *shape), tile.dtype, [])
    assert_same_array(slices[0], tile)


@pytest.mark.parametrize("preset", [Preset.SLICES, Preset.BANDS])
@pytest.mark.parametrize(
    ("name", "slices", "earlier"),
    [
        ("camera", np.s_[:18, :8, :8], 0),
        ("deep", np.s_[:4, :2, :131], 2),
        ("astronaut", np.s_[:3, :8, :8], 1),
    ],
)
def test_the_specification_decodes_slices(name, slices, earlier, preset, monkeypatch):
    monkeypatch.setattr(neural, "_choose_preset", lambda *_: preset)
    before, stack = np.split(panned(name, 18, 8, 131)[slices].copy(), [earlier])
    found, *_ = decode_as_specified(neural.encode(stack, before), stack.shape, stack.dtype, before)
    assert_same_array(found, stack)


def test_the_specification_decodes_mosaics():
    before, stack = np.split(bayer(panned("astronaut", 2, 16, 18)), [1])
    for earlier in (before, before[:0]):
        data = neural.encode(stack, earlier)
        found, pattern, _ = decode_as_specified(data, stack.shape, stack.dtype, earlier)
        assert pattern
        assert_same_array(found, stack)


def test_the_specification_decodes_every_tool():
    stack = mixed_bands(20)
    data = neural.encode(stack, stack[:0])
    found, _, tools = decode_as_specified(data, stack.shape, stack.dtype, [])
    assert all(map(any, zip(*tools.values(), strict=True)))
    assert_same_array(found, stack)


def test_tiny_slices_are_the_rows_of_a_picture():
    stack = panned("camera", 30, 3, 5)
    data = neural.encode(stack[1:], stack[:1])
    assert data == encode(stack[1:].reshape(29, 15, 1))
    assert_same_array(neural.decode(data, (29, 3, 5, 1), stack.dtype, stack[:1]), stack[1:])


def test_a_noisy_still_scene_costs_little_more_than_its_noise():
    random = np.random.default_rng(0)
    stack = random.uniform(100, 900, (32, 32, 1)) + random.normal(0, 4, (64, 32, 32, 1))
    stack = np.rint(stack).astype(np.uint16)
    later = len(neural.encode(stack, stack[:0])) - len(neural.encode(stack[:32], stack[:0]))
    # The slice before alone would leave half a bit more.
    assert 8 * later / stack[32:].size < np.log2(4 * np.sqrt(2 * np.pi * np.e)) + 0.25


def test_every_tool_pays(monkeypatch):
    stack = mixed_bands(64)
    size = len(neural.encode(stack, stack[:0]))
    finders = (
        (neural.histogram, "find_level"),
        (neural.repeat_flags, "has_repeats"),
        (Enlargement, "find"),
    )
    for owner, finder in finders:
        monkeypatch.setattr(owner, finder, lambda _: 0)
        with_it, size = size, len(neural.encode(stack, stack[:0]))
        assert with_it < 0.98 * size


def test_damage_gives_an_error_or_slices():
    random = np.random.default_rng(0)
    stacks = mixed_bands(20), bayer(panned("astronaut", 3, 17, 19)), panned("astronaut", 3, 9, 9)
    for stack in stacks:
        slices, data = stack[1:], neural.encode(stack[1:], stack[:1])
        for _ in range(80):
            damaged = bytearray(data)
            damaged[int(len(data) ** random.random()) - 1] = int(256 ** random.random())
            earlier = random.integers(256, size=stack[: random.integers(3)].shape).astype(
                stack.dtype
            )
            with contextlib.suppress(LpxError):
                found = neural.decode(bytes(damaged), slices.shape, stack.dtype, earlier)
                assert found.shape == slices.shape


def test_full_range_steps_leave_the_model_sound():
    calm = photo(64, 64, 1, np.uint16)
    wild = np.where(make_tile("extremes", (64, 64, 1), np.uint16), 65535 - calm // 99, calm // 99)
    # Both orders have one value set, so only what the steps did to the model can differ.
    steps_first, steps_last = (encode(np.vstack(o)) for o in ([wild, calm], [calm, wild]))
    assert len(steps_first) < 1.05 * len(steps_last)


def test_it_beats_the_linear_model():
    slices = sample("deep")[None, :128, :128, None].copy()
    assert len(neural.encode(slices, slices[:0])) < len(linear.encode(slices, slices[:0]))


def test_it_stops_when_cancelled(monkeypatch):
    def cancel():
        raise threads.Cancelled

    monkeypatch.setattr(neural.planes, "check_cancelled", cancel)
    with pytest.raises(threads.Cancelled):
        encode(photo())


def test_files_cross_between_processors(tmp_path):
    """Equal bytes from both encoders, and both decoders, cover either direction."""
    program = """import sys, pathlib, pil_lossless
from tests.support.images import sample
for name in ("astronaut", "deep", "horse"):
    image, path = sample(name)[20:148, 60:188], pathlib.Path(sys.argv[1], name)
    data = pil_lossless.encode(image, "max")
    if path.exists():
        assert path.read_bytes() == data
    path.write_bytes(data)
    assert (pil_lossless.decode(data) == image).all()"""
    run_python("-c", program, tmp_path)
    assert run_python("-c", program, tmp_path, NUMBA_CPU_NAME="generic").returncode == 0
