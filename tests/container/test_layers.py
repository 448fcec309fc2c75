"""The mappings of samples onto layers."""

import numpy as np
import pytest

import pil_lossless
from pil_lossless.codecs.dpcm import Dpcm
from pil_lossless.container.layers import parse_mapping, split_into_layers
from pil_lossless.wire import Reader

WIDE_TYPES = ("i1", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8")
RAMP = np.add.outer(np.arange(40), np.arange(60))


def any_bits(dtype, seed=0, shape=(2, 9, 11, 1)):
    size = np.prod(shape) * np.dtype(dtype).itemsize
    return np.frombuffer(np.random.default_rng(seed).bytes(size), dtype).reshape(shape)


def kinds(dtype):
    noise = any_bits(dtype)
    yield noise
    yield noise.ravel()[np.arange(noise.size) // 40].reshape(noise.shape)
    yield np.full_like(noise, noise.flat[0])
    yield (RAMP[None, :, :, None] - 20 * (dtype[0] != "u")).astype(dtype)
    for bits in range(3, 8 * noise.itemsize, 7):
        yield ((noise.view(f"u{noise.itemsize}") >> bits) << bits // 2).view(dtype)


@pytest.mark.parametrize("dtype", WIDE_TYPES)
def test_layers_merge_to_the_samples_and_earlier_slices_share_their_scale(dtype):
    for samples in kinds(dtype):
        mapping, layers = split_into_layers(samples, samples[:0], Dpcm())
        parsed = parse_mapping(Reader(mapping.pack()), samples.dtype)
        assert parsed.merge(layers, samples[:0]).tobytes() == samples.tobytes()
        assert parsed.needs_version_2 == (samples.itemsize == 8)
        for layer, again in zip(layers, parsed.layers_of(samples), strict=True):
            assert np.array_equal(layer, again)
        for earlier in (any_bits(dtype, 1), samples[:0]):
            found = [(layer.dtype, layer.shape) for layer in parsed.layers_of(earlier)]
            assert found == [(t, earlier.shape) for t in parsed.layer_types()]


def test_earlier_values_out_of_range_are_clamped():
    samples = np.array([-3, 1, 9], "f4").reshape(1, 1, 3, 1)
    mapping, _ = split_into_layers(samples, samples[:0], Dpcm())
    earlier = np.array([-np.inf, 5.5, np.nan, 1e30], "f4").reshape(1, 1, 4, 1)
    assert mapping.layers_of(earlier)[0].ravel().tolist() == [0, 2, 0, 3]


@pytest.mark.parametrize("dtype", ["<u8", ">i8", "<f8", ">f8"])
def test_64_bits_cost_what_their_range_does(dtype):
    data = pil_lossless.encode(RAMP.astype(dtype), "med")
    decoded = pil_lossless.decode(data)
    assert decoded.dtype == dtype
    assert np.array_equal(decoded, RAMP)
    assert len(data) < len(pil_lossless.encode(RAMP.astype("u1"), "med")) + 16
