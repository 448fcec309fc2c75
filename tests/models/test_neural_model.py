import numpy as np
import pytest

from pil_lossless import threads
from pil_lossless.jit import kernel, simd
from pil_lossless.models import linear, neural
from pil_lossless.models.neural import least_squares
from pil_lossless.models.neural.arithmetic import exp2
from pil_lossless.models.neural.mixture import bin_chances, gradient, mixture_of
from pil_lossless.testing import make_tile
from pil_lossless.transform import packing
from pil_lossless.wire import Reader
from tests.support.images import ROOT, assert_same_array, awkward_tiles, photo, sample
from tests.support.pages import run_pages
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
        least_squares.start_row(equations)
        simd.store(weights, 0, least_squares.solve(equations, 0))
        least_squares.add_sample(equations, 0, samples[index], np.float32(1))


def test_least_squares_finds_an_exact_relation():
    random = np.random.default_rng(0)
    truth, samples = random.normal(0, 0.5, 23), random.normal(0, 99, (400, 24)).astype(np.float32)
    samples[:, 23] = samples[:, :23] @ truth
    weights = np.zeros(24, np.float32)
    fit(least_squares.new_equations(1), samples, weights)
    assert weights[:23] == pytest.approx(truth, abs=0.03)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_any_tile_comes_back_and_none_blows_up(dtype):
    for tile in awkward_tiles(dtype, (31, 44)):
        data = neural.encode(tile)
        assert len(data) < 1.3 * tile.nbytes + 40
        assert_same_array(neural.decode(data, tile.shape, tile.dtype), tile)


def decode_as_specified(data, shape, dtype):
    height, width, channels = shape
    reader = Reader(data)
    sets = packing.read_sets(reader, channels, dtype)
    *order, rate, interval = (reader.varint() for _ in range(channels + 2))
    weights = np.fromfile(ROOT / "pil_lossless/models/neural/weights.bin", "<f2")
    values = run_pages(
        "neural-model",
        coder=RangeDecoder(reader.rest()),
        width=width,
        height=height,
        rate=rate,
        interval=interval,
        tops=[len(sets[channel]) - 1 for channel in order],
        starting_weights=weights.reshape(3, 144, 32),
    )["values"]
    return packing.unpack(np.dstack(values[np.argsort(order), 4:-4, 4:-4]).astype(dtype), sets)


@pytest.mark.parametrize(
    ("pattern", "shape", "dtype"),
    [
        ("photo", (14, 20, 3), np.uint8),
        ("photo", (9, 12, 2), np.uint16),
        ("spikes", (16, 20, 1), np.uint16),
        ("blocks", (9, 18, 4), np.uint8),
    ],
)
def test_the_specification_decodes_the_payload(pattern, shape, dtype):
    tile = make_tile(pattern, shape, dtype)
    assert_same_array(decode_as_specified(neural.encode(tile), shape, tile.dtype), tile)


def test_full_range_steps_leave_the_model_sound():
    calm = photo(64, 64, 1, np.uint16)
    wild = np.where(make_tile("extremes", (64, 64, 1), np.uint16), 65535 - calm // 99, calm // 99)
    # Both orders have one value set, so only what the steps did to the model can differ.
    steps_first, steps_last = (neural.encode(np.vstack(o)) for o in ([wild, calm], [calm, wild]))
    assert len(steps_first) < 1.05 * len(steps_last)


def test_it_beats_the_linear_model():
    tile = sample("deep")[:128, :128, None].copy()
    assert len(neural.encode(tile)) < len(linear.encode(tile[None], tile[None][:0]))


def test_it_stops_when_cancelled(monkeypatch):
    def cancel():
        raise threads.Cancelled

    monkeypatch.setattr(neural, "check_cancelled", cancel)
    with pytest.raises(threads.Cancelled):
        neural.encode(photo())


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
