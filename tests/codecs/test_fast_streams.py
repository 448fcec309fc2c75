"""The entropy coder of `fast`, and payloads that its encoder would not write."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

from pil_lossless import LpxError
from pil_lossless.codecs.fast import Fast, blocks, zstd
from pil_lossless.codecs.fast.streams import PayloadReader, PayloadWriter
from pil_lossless.jit import kernel
from pil_lossless.jit.simd import load, store
from pil_lossless.jit.sums import sum_eights
from tests.support.images import assert_same_array
from tests.support.plain_fast import read_fast
from tests.support.plain_fast_streams import STANDARD_CODES, Groups

pytestmark = pytest.mark.xdist_group("fast")

BYTES_KIND = 20


def coded(stream):
    """Both decoders must restore it. Returns the modes and the size."""
    stream, writer = np.array(stream, np.uint8), PayloadWriter()
    writer.group(stream, np.array([[0, len(stream)]]), len(stream), BYTES_KIND, None)
    plain, reader = Groups(writer.payload()), PayloadReader(writer.payload())
    assert plain.group([len(stream)], BYTES_KIND) == [stream.tobytes()]
    assert_same_array(reader.equal_streams(1, len(stream), BYTES_KIND)[0], stream)
    assert reader.remaining == 0
    return plain.modes, len(writer.payload())


def entropy_in_bytes(stream):
    counts = np.unique(stream, return_counts=True)[1]
    return -(counts * np.log2(counts / len(stream))).sum() / 8


def test_the_standard_codes_are_those_of_the_specification():
    page = (Path(__file__).parents[2] / "formats/fast-streams.md").read_text()
    assert hashlib.sha256(STANDARD_CODES.read_bytes()).hexdigest() in page


def test_each_mode_serves_its_kind_of_stream():
    random = np.random.default_rng(0)
    assert coded(random.geometric(0.15, 100) - 1)[0] <= {0, 1}
    assert coded(255 - random.geometric(0.15, 3000))[0] == {2}
    assert coded([7] * 3000) == ({3}, 2)
    assert coded(random.integers(0, 256, 3000)) == ({4}, 3001)
    assert coded(random.random(3000) < 0.01)[0] == {5}
    assert coded(np.tile(random.integers(0, 256, 50), 60))[0] == {5}


@pytest.mark.parametrize("size", [1, 2, 15, 16, 17, 255, 256, 259, 1023, 1029, 9001])
def test_streams_of_any_size(size):
    random = np.random.default_rng(size)
    for probability in (0.7, 0.2, 0.02):
        coded(random.geometric(probability, size) % 256)


def test_a_long_stream_is_near_its_entropy_though_the_sample_misses_some_bytes():
    random = np.random.default_rng(0)
    stream = random.geometric(0.1, 50000) % 100
    for start in range(140, len(stream), 5120):
        stream[start : start + 6] = random.integers(100, 256, 6)
    stream[-1] = 255
    modes, size = coded(stream)
    assert modes == {2, "escape"}
    assert size < 1.02 * entropy_in_bytes(stream)


def test_counts_that_would_give_long_words():
    counts = [round(1.7**power) for power in range(17)]
    stream = np.random.default_rng(0).permutation(np.repeat(np.arange(200, 217), counts))
    assert coded(stream)[1] < 1.05 * entropy_in_bytes(stream)


@pytest.mark.parametrize("start", range(8))
def test_a_run_of_the_longest_words(start):
    """Six of them overflow a word, though none is an escape."""
    stream = np.random.default_rng(start).geometric(0.3, 6000) % 20
    stream[start : start + 40] = np.arange(200, 240)
    assert coded(stream)[0] == {2}


def with_random_residuals(writer, size, random):
    residuals = (
        random.integers(0, 256, size + 256)
        >> np.repeat(random.integers(0, 9, size + 256), 64)[: size + 256]
    )
    blocks.encode(writer, residuals.astype(np.uint8), size, None)
    return writer.payload()


def assert_decoders_agree(payload, shape, dtype, earlier):
    expected, _ = read_fast(payload, shape, dtype, earlier)
    assert_same_array(Fast().decode_slices(2, payload, shape, np.dtype(dtype), earlier), expected)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("predictor", range(4))
@pytest.mark.parametrize(
    "shape", [(1, 70, 1, 1), (2, 33, 2, 2), (1, 34, 17, 3), (1, 2, 65, 4), (1, 36, 130, 1)]
)
def test_random_planar_payloads(shape, predictor, dtype):
    random, writer = np.random.default_rng(predictor), PayloadWriter()
    writer.fields(0, 2, predictor % 3 * (shape[3] >= 3), predictor)
    payload = with_random_residuals(writer, np.prod(shape).item() * dtype().itemsize, random)
    assert_decoders_agree(payload, shape, dtype, np.zeros((0, *shape[1:]), dtype))


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("earlier", range(3))
@pytest.mark.parametrize("shape", [(6, 4, 35, 1), (6, 1, 1, 2), (6, 5, 2, 3), (6, 2, 9, 4)])
def test_random_weighted_payloads(shape, earlier, dtype):
    random, writer = np.random.default_rng(earlier), PayloadWriter()
    weights = random.integers(0, 256, (2, 5 * shape[3] * 16), np.uint8)
    weights[:, 15::32] = weights[1, ::3] = 0
    writer.fields(0, 3, 2)
    writer.equal_streams(weights, 2, zstd.QUICK_SEARCH)
    payload = with_random_residuals(writer, np.prod(shape).item() * dtype().itemsize, random)
    before = random.integers(0, np.iinfo(dtype).max, (earlier, *shape[1:]), dtype)
    assert_decoders_agree(payload, shape, dtype, before)


@pytest.mark.parametrize(
    ("payload", "problem"),
    [
        ("04", "the kind of table"),
        ("03", "the kind of table"),  # one slice cannot be apart
        ("00 06", "the scheme"),
        ("00 05 01", "the scheme"),  # one row is no mosaic
        ("00 02 00 04", "the predictor"),
        ("00 03 02", "the size of a group"),
        ("00 01 06", "malformed"),  # no such mode
        ("00 01 04 00", "malformed"),  # too few stored bytes
        ("00 01 02 00", "malformed"),  # a length that never ends
        ("00 01 12 f0", "malformed"),  # three words of one bit
        ("00 01 00", "ends early"),
        ("00 01 05 01 00", "damaged"),  # no frame
        ("00 01 0300 00", "too many"),
        ("00 04 15", "a stream's size"),
        ("00 04 000000", "do not fit"),  # no runs
        ("00 04 010000 4b01", "do not fit"),  # past the end of the row
        ("00 04 020000 4301", "do not fit"),  # a run too many
        ("00 04 010000 4307", "do not fit"),  # no literal
    ],
)
def test_bad_payloads_are_refused(payload, problem):
    with pytest.raises(LpxError, match=problem):
        Fast().decode(bytes.fromhex(payload), (1, 20, 1), np.dtype(np.uint8))


def test_sums_of_eight_bytes():
    @kernel
    def sums_of(data, sums):
        store(sums, 0, sum_eights(load(data, 0, 32)))

    data, sums = np.arange(224, 256, dtype=np.uint8), np.zeros(4, np.int64)
    sums_of(data, sums)
    assert sums.tolist() == data.reshape(4, 8).sum(axis=1).tolist()
