import numpy as np
import pytest
import zstandard

from pil_lossless import LpxError
from pil_lossless.codecs.fast import Fast
from pil_lossless.wire import varint
from tests.support.images import assert_same_array
from tests.support.plain_fast import read_fast

pytestmark = pytest.mark.xdist_group("fast")

UINT8 = np.dtype(np.uint8)
EXAMPLE = bytes.fromhex("0000 000003 02010000 021f 01 08 140401") + bytes(29)


def payload_of(content):
    return varint(len(content)) + zstandard.compress(content)


def decode_1(payload, shape=(1, 20, 1), dtype=UINT8):
    return Fast().decode_revision(1, payload, shape, np.dtype(dtype))


def test_the_example_of_the_specification():
    tile = decode_1(payload_of(EXAMPLE))
    assert tile.ravel().tolist() == [10, 12] + [11] * 18


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("predictor", range(5))
def test_streams_that_the_encoder_would_not_write(predictor, dtype):
    """Random commands of every kind and blocks of every class, under each colour transform."""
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
        expected, _ = read_fast(payload_of(content), (1, *shape), dtype, revision=1)
        assert_same_array(decode_1(payload_of(content), shape, dtype), expected[0])


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        ("09", "the kind of table"),
        ("01 00", "the table's length"),
        ("02 8102", "the table's length"),
        ("00 09", "the scheme"),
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
        decode_1(payload_of(bytes.fromhex(content)))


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
            decode_1(payload)
