import numpy as np
import pytest

from pil_lossless import LpxError
from pil_lossless.entropy import huffman, range_coder, zero_order
from pil_lossless.entropy.range_coder import code_bit
from pil_lossless.jit import kernel


@kernel
def code_bits(coder, bits, chances):
    for index in range(len(bits)):
        coder, bits[index] = code_bit(coder, bits[index], chances[index])
    return coder


@pytest.mark.parametrize("count", [0, 1, 2, 9, 50, 100_000])
def test_bits_cost_their_information(count):
    for seed in range(200 if count < 100 else 1):
        random = np.random.default_rng(seed)
        chances = random.choice([1, 300, 32768, 65000, 65535], count)
        bits = (random.random(count) < (0.5 if seed % 2 else chances / 65536)).astype(np.int64)
        data = range_coder.finish(code_bits(range_coder.new_encoder(2 * count), bits, chances))
        information = -np.log2(np.where(bits, chances, 65536 - chances) / 65536).sum()
        assert len(data) <= information / 8 * 1.001 + 2
        decoded = np.zeros_like(bits)
        range_coder.check_not_exhausted(code_bits(range_coder.new_decoder(data), decoded, chances))
        assert np.array_equal(decoded, bits)


def test_a_full_buffer_is_an_error_and_no_overrun():
    encoder = code_bits(range_coder.new_encoder(10), np.ones(999, np.int64), np.ones(999, np.int64))
    with pytest.raises(OverflowError):
        range_coder.finish(encoder)


@pytest.mark.parametrize("coder", [zero_order, huffman])
def test_lists_come_back(coder):
    edges = np.concatenate([2 ** np.arange(21) - 1, 2 ** np.arange(20)])
    for numbers in (np.zeros(0, int), np.full(99, 7), edges, np.arange(0, 2**20, 97)):
        assert np.array_equal(coder.decode(coder.encode(numbers), len(numbers)), numbers)
    with pytest.raises(LpxError, match="ends early"):
        coder.decode(coder.encode(np.arange(999))[:-100], 999)


def test_huffman_lengths_of_a_worked_example():
    assert huffman.code_lengths(np.array([45, 13, 12, 16, 9, 5, 0])).tolist() == [
        1,
        3,
        3,
        3,
        4,
        4,
        0,
    ]


def test_huffman_codes_are_limited_and_stay_complete():
    lengths = huffman.code_lengths(2 ** np.arange(30))
    assert lengths.max() <= 15
    assert (0.5**lengths).sum() == 1
