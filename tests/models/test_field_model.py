"""The model for wide numbers."""

import contextlib

import numpy as np
import pytest

from pil_lossless.errors import LpxError
from pil_lossless.models import field
from pil_lossless.models.field import least_squares
from scripts.golden_inputs.wide import waves, with_gaps
from tests.support.plain_field import read_field
from tests.support.plain_reader import Bytes

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.xdist_group("field")]

SHAPE = 5, 13, 17, 1


def awkward_fields():
    random = np.random.default_rng(1)
    rough = waves(*SHAPE, noise=0.01)
    yield "smooth", waves(4, 30, 30, 1)
    yield "channels", waves(4, 9, 12, 4, noise=1e-4).astype("f4")
    yield "gaps", with_gaps(rough, np.nan, np.inf, -9999).astype("f4")
    yield "one kind of gap", np.where(random.random(SHAPE) < 0.4, np.nan, rough)
    yield "only gaps", np.full(SHAPE, np.nan)
    yield "fixed point", (rough + 300).astype("f4") - np.float32(300)
    yield "signed zeros", np.round(rough * 40) * random.choice([-1, 1], SHAPE)
    yield "enlarged", rough.repeat(2, 1).repeat(2, 2)[:, :13, :17].astype("f4")
    yield "all exponents", np.ldexp(rough / 2, random.integers(-1080, 1024, SHAPE))
    yield "near overflow", rough * 1.2e308
    yield "denormal", rough * 1e-310
    yield "denormal float32", (rough * 1e-40).astype("f4")
    yield "spikes", np.where(random.random(SHAPE) < 0.02, 1e-30, rough)
    yield "one row", waves(4, 1, 90, 1)
    yield "one column", waves(4, 90, 1, 1).astype("f4")
    yield "int32", with_gaps(rough * 1e6, -(2**31)).astype("i4")
    yield "uint32", random.integers(2**32, size=SHAPE, dtype="u4")
    yield "uint64", (rough * 1e15).astype("i8").view("u8") + np.uint64(2**63)


FIELDS = {name: np.ascontiguousarray(samples) for name, samples in awkward_fields()}


def size_of(samples, effort, earlier=0):
    """In bits a sample."""
    stream = field.encode(samples[earlier:], samples[:earlier], effort)
    return 8 * len(stream) / samples[earlier:].size


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.parametrize(("effort", "earlier"), [(1, 0), (1, 3), (2, 2)])
def test_both_decoders_give_back_any_field(name, effort, earlier):
    before, samples = np.split(FIELDS[name], [earlier])
    # Not `encode`, which may prefer the other scan.
    stream = field._encode(samples, before, field.fitting.SEARCHES[effort])
    assert field.decode(stream, samples.shape, samples.dtype, before).tobytes() == samples.tobytes()
    with np.errstate(all="ignore"):
        plain = read_field(Bytes(stream), samples.shape, samples.dtype, before)
    assert plain.tobytes() == samples.tobytes()


@pytest.mark.parametrize("effort", [1, 2])
@pytest.mark.parametrize("name", ["gaps", "smooth", "uint64"])
def test_earlier_slices_may_hold_any_bits(name, effort):
    samples = FIELDS[name]
    earlier = np.frombuffer(np.random.default_rng(2).bytes(samples.nbytes), samples.dtype)
    earlier = earlier.reshape(samples.shape)
    stream = field.encode(samples, earlier, effort)
    assert (
        field.decode(stream, samples.shape, samples.dtype, earlier).tobytes() == samples.tobytes()
    )


@pytest.mark.parametrize("name", FIELDS)
def test_the_highest_effort_is_never_larger(name):
    assert size_of(FIELDS[name], 3) <= size_of(FIELDS[name], 2)


@pytest.mark.parametrize(("terms", "examples"), [(1, 4), (13, 128), (40, 700)])
def test_least_squares_agree_with_lapack(terms, examples):
    random = np.random.default_rng(terms)
    rows, importance = random.normal(size=(terms + 1, examples)), random.random(examples)
    weighted = (rows * importance).T
    expected = np.linalg.lstsq(weighted[:, :-1], weighted[:, -1], rcond=None)[0]
    weights, errors = least_squares.solve(rows, importance)
    assert np.allclose(weights, expected)
    assert np.allclose(errors, abs(rows[-1] - expected @ rows[:-1]))


def test_least_squares_keep_their_digits_and_ignore_dependent_terms():
    powers = np.linspace(0, 1, 300) ** np.arange(12)[:, None]  # the normal equations would fail
    rows = np.vstack([powers, powers[3], np.zeros(300), powers.sum(axis=0)])
    weights, errors = least_squares.solve(rows, np.ones(300))
    assert np.allclose(weights, [1] * 12 + [0, 0], atol=1e-5)
    assert errors.max() < 1e-13


def test_it_declines_what_it_cannot_hold():
    nans = (np.arange(64, dtype="u4") + 0x7FC00000).view("f4")
    for samples in (nans, np.arange(64, dtype="u8") << np.uint64(57)):
        samples = samples.reshape(1, 8, 8, 1)
        assert field.encode(samples, samples[:0], 2) is None


@pytest.mark.parametrize(("effort", "allowance"), [(1, 0.4), (2, 0.25)])
def test_noise_costs_about_its_entropy(effort, allowance):
    steps = np.random.default_rng(0).normal(0, 1e-4, (1, 200, 200, 1))
    samples = (1.5 + steps.cumsum(1).cumsum(2)).astype("f4")
    entropy = np.log2(1e-4 * 2**23 * np.sqrt(2 * np.pi * np.e))
    assert entropy < size_of(samples, effort) < entropy + allowance


def test_crossing_zero_costs_no_more_than_the_finer_floats_there():
    samples = np.random.default_rng(0).standard_normal((1, 200, 200, 1)).astype("f4")
    density = np.exp(-np.square(samples, dtype="f8") / 2) / np.sqrt(2 * np.pi)
    entropy = -np.log2(density * np.spacing(abs(samples))).mean()
    assert size_of(samples, 2) < entropy + 0.35


@pytest.mark.parametrize("effort", [1, 2])
def test_smoothness_earlier_slices_and_gaps_all_pay(effort):
    assert size_of(waves(1, 100, 100, 1), effort) < 20
    still = waves(1, 64, 64, 1, noise=0.1) + waves(2, 64, 64, 1, noise=1e-4)[::-1]
    assert size_of(still, effort, earlier=1) < size_of(still[1:], effort) - 7
    whole = waves(1, 100, 100, 1, noise=0.01).astype("f4")
    masked = np.where(whole > np.median(whole), np.float32(1e20), whole)
    assert size_of(masked, effort) < 0.6 * size_of(whole, effort)


@pytest.mark.parametrize("effort", [1, 2])
def test_damage_gives_an_error_or_samples(effort):
    random = np.random.default_rng(effort)
    for name in ("gaps", "channels", "fixed point", "all exponents", "int32"):
        before, samples = np.split(FIELDS[name], [2])
        stream = field._encode(samples, before, field.fitting.SEARCHES[effort])
        for _ in range(200):
            damaged = bytearray(
                stream[: None if random.random() < 0.9 else random.integers(99) + 1]
            )
            for at in random.integers(len(damaged) ** random.random() + 1, size=2):
                damaged[at % len(damaged)] = random.integers(256)
            with contextlib.suppress(LpxError):
                assert (
                    field.decode(damaged, samples.shape, samples.dtype, before).shape
                    == samples.shape
                )
