"""The plain decoder, written from the specification, must read what the linear model writes."""

import numpy as np
import pytest

from pil_lossless.models import linear
from pil_lossless.models.linear import sequence
from pil_lossless.models.linear.settings import PlaneSettings, pack_settings
from pil_lossless.testing import make_tile
from tests.support import plain_linear

pytestmark = pytest.mark.xdist_group("balanced")


def check(samples, known=0):
    """Returns the arrangement."""
    samples = np.ascontiguousarray(samples).reshape(-1, *samples.shape[-3:])
    earlier, slices = samples[:known], samples[known:]
    data = linear.encode(slices, earlier)
    for decode in (linear.decode, plain_linear.decode):
        assert np.array_equal(decode(data, slices.shape, slices.dtype, earlier), slices)
    return data[0]


def drifting(depth, shape, dtype):
    height, width, channels = shape
    scene = make_tile("photo", (height + depth, width, channels), dtype)
    return np.stack([scene[top : top + height] // 8 * (5 + top % 3) for top in range(depth)])


@pytest.mark.parametrize(
    ("pattern", "shape", "dtype"),
    [
        ("photo", (33, 60, 3), np.uint8),
        ("noise", (18, 9, 2), np.uint16),
        ("spikes", (144, 300, 1), np.uint16),
        ("blocks", (7, 20, 4), np.uint8),
    ],
)
def test_pictures(pattern, shape, dtype):
    check(make_tile(pattern, shape, dtype))


@pytest.mark.parametrize(
    ("depth", "known", "shape", "dtype"),
    [(19, 0, (6, 11, 1), np.uint16), (5, 3, (32, 21, 1), np.uint8), (4, 1, (18, 12, 3), np.uint8)],
)
def test_stacks(depth, known, shape, dtype):
    check(drifting(depth, shape, dtype), known)


def test_known_values_outside_the_sets():
    tile = make_tile("photo", (20, 30, 2), np.uint8) // 4
    check(np.stack([tile * 4, tile + 20]), known=1)
    check(np.stack([tile * 4 + 1, (tile.clip(9, 40)) * 4]), known=1)


def test_slices_without_lags(monkeypatch):
    monkeypatch.setattr(sequence, "_MOST_COLUMNS", 10)
    check(drifting(3, (20, 14, 2), np.uint8), known=1)


def test_settings_that_the_encoder_never_chooses(monkeypatch):
    planes = [PlaneSettings(3 - p, p % 2, p == 2, p == 1, 15, 5 * p, p > 0, 3) for p in range(4)]
    monkeypatch.setattr(
        sequence, "choose_settings", lambda *_: b"".join(map(pack_settings, planes))
    )
    check(drifting(2, (20, 24, 4), np.uint16))


@pytest.mark.parametrize(("dtype", "scale"), [(np.uint8, 1), (np.uint16, 9)])
def test_the_colours_seen(monkeypatch, dtype, scale):
    monkeypatch.setattr(sequence, "has_lattice", lambda samples: True)
    check((make_tile("photo", (36, 50, 3), np.uint8) // 4).astype(dtype) * scale)


@pytest.mark.parametrize(
    ("divisors", "arrangement"), [([[1, 3], [9, 1]], 1), ([[3, 1], [1, 9]], 2)]
)
def test_mosaics(divisors, arrangement):
    y, x = np.indices((21, 27))
    frames = 9000 + 40 * y + 25 * x + drifting(2, (21, 27, 1), np.uint8)[..., 0] // 8
    frames = (frames // np.array(divisors)[y % 2, x % 2]).astype(np.uint16)[..., None]
    assert check(frames, known=1) == arrangement


def test_grids():
    slices = drifting(5, (27, 30, 1), np.uint16)
    slices[1] = slices[1][np.arange(27) // 3 * 3][:, (np.arange(30) + 1) // 3 * 2]
    slices[3:] = slices[3:, np.arange(27) // 2 * 2]
    assert check(slices, known=1) == 3


@pytest.mark.parametrize(("width", "is_cut"), [(32761, False), (32762, True)])
def test_a_segment_ends_after_32768_times(width, is_cut):
    """That is too many for the plain decoder. But two flat planes give two equal segments."""
    slices = np.zeros((1, 1, width, 2), np.uint8)  # a plane takes `width + 6` times
    coded = linear.encode(slices, slices[:0])[1 + 2 * 3 + 1 + 2 * 2 :]
    assert (coded[: len(coded) // 2] == coded[len(coded) // 2 :]) == is_cut
