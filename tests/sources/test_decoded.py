"""Boxes of samples, against NumPy's indexing of the array that was encoded."""

import random

import numpy as np
import pytest

from pil_lossless import LpxError, encode
from pil_lossless.sources import decoded
from pil_lossless.sources.decoded import DecodedSamples
from pil_lossless.sources.steps import Box
from tests.support.sources import opened

STACK = np.random.default_rng(0).integers(0, 50, (23, 40, 9, 3), np.uint16)
FRAME_BYTES = STACK[0].nbytes


def samples_of(**options):
    file = opened(encode(STACK, "fast", axes="tyxc", **options))
    return DecodedSamples(file, 1, lambda steps: None)


def random_axis(chance, length):
    first, last = chance.randrange(length), chance.randrange(length)
    direction = 1 if last >= first else -1
    return range(first, last + direction, direction * chance.choice((1, 1, 2, 7)))


@pytest.mark.parametrize("band_bytes", [1, 3 * FRAME_BYTES, 1 << 23])
@pytest.mark.parametrize("options", [{}, {"keyframes": 5, "tile": (8, 16)}])
def test_any_box_is_read_across_bands_and_slabs(band_bytes, options, monkeypatch):
    monkeypatch.setattr(decoded, "_BAND_BYTES", band_bytes)
    monkeypatch.setattr(decoded, "_HELD_BYTES", FRAME_BYTES)  # so that bands are spooled
    samples, chance = samples_of(**options), random.Random(0)
    for _ in range(60):
        box = Box(*(random_axis(chance, side) for side in STACK.shape))
        assert np.array_equal(samples.read(box, is_counted=False), STACK[np.ix_(*box)])
    samples.close()


def test_the_frame_that_gives_too_many_samples_is_named():
    samples, whole = samples_of(), Box(*map(range, STACK.shape))
    samples.read(whole._replace(frames=range(7, 8)))
    with pytest.raises(LpxError, match="more samples than frame 7 has"):
        samples.read(whole._replace(frames=range(11, 2, -2)))
