import imagecodecs
import numpy as np
import pytest

from pil_lossless import LpxError, encode
from pil_lossless.codecs.etec import Etec
from pil_lossless.codecs.ptec import Ptec
from pil_lossless.entropy import j_bit, zero_order
from pil_lossless.testing import check_random_tiles, make_tile
from pil_lossless.wire import Reader, sized, varint
from tests.support.plain_trees import check_against_specification

pytestmark = pytest.mark.xdist_group("etec")


def flat_blocks():
    levels = np.random.default_rng(0).integers(0, 256, (32, 32), np.uint8)
    return levels.repeat(16, axis=0).repeat(16, axis=1)


@pytest.mark.parametrize("codec", [Etec(), Etec(3, "huffman"), Ptec(), Ptec("huffman")], ids=repr)
@pytest.mark.parametrize("size", [(1, 9), (9, 1), (2, 2), (19, 24), (24, 19)])
def test_the_format_page_is_enough_to_decode(codec, size):
    for pattern, dtype in ("photo", np.uint8), ("noise", np.uint8), ("photo", np.uint16):
        check_against_specification(codec, make_tile(pattern, (*size, 1), dtype))


@pytest.mark.parametrize("method", ["etec", "ptec"])
def test_flat_blocks_take_far_less_than_with_jpeg_ls(method):
    image = flat_blocks()
    assert len(encode(image, method)) < 0.33 * len(imagecodecs.jpegls_encode(image))


def test_etec_turns_at_edges_only_above_its_threshold():
    sizes = [len(encode(flat_blocks(), "etec", threshold=t)) for t in (20, 100, 255)]
    assert sizes == sorted(sizes)
    assert 3 * sizes[0] < sizes[2]


@pytest.mark.parametrize("method", ["etec", "ptec"])
def test_huffman_coding_conforms_but_is_larger(method):
    check_random_tiles(method, coder="huffman")
    ramp = np.add.outer(np.arange(128), np.arange(128)).astype(np.uint8)
    assert len(encode(ramp, method, coder="huffman")) > 2 * len(encode(ramp, method))


def test_bad_options():
    with pytest.raises(ValueError, match="0 to 255"):
        Etec(threshold=256)
    for codec in Etec, Ptec:
        with pytest.raises(ValueError, match="arithmetic, huffman"):
            codec(coder="golomb")


@pytest.mark.parametrize("level", range(1, 7))
def test_a_ptec_preview_is_exact_and_needs_only_the_first_sub_image(level):
    tile = make_tile("photo", (131, 70, 1), np.uint16)
    payload = Ptec().encode(tile)
    half = len(payload) // 2
    preview = Ptec().decode_preview(payload[:-half] + bytes(half), tile.shape, tile.dtype, level)
    assert np.array_equal(preview, tile[:: 2**level, :: 2**level])


def j_bit_block(tokens, magnitudes):
    lists = (sized(zero_order.encode(np.array(numbers))) for numbers in (tokens, magnitudes))
    return varint(0, len(magnitudes), len(tokens) - len(magnitudes)) + b"".join(lists)


def test_j_bit_worked_example():
    errors = np.array([0, 0, 5, -1, 0, -7, 0, 0], np.int32)
    assert j_bit.write_errors(errors, "arithmetic") == j_bit_block([4, 1, 3], [4, 0, 6])


@pytest.mark.parametrize("coder", j_bit.CODERS)
@pytest.mark.parametrize("run", [j_bit.LONGEST_RUN + extra for extra in (-1, 0, 1)])
def test_j_bit_long_runs(coder, run):
    errors = np.zeros(2 * run + 1, np.int32)
    errors[run] = -3
    block = j_bit.write_errors(errors, coder)
    assert np.array_equal(j_bit.read_errors(Reader(block), errors.shape), errors)


def test_j_bit_refuses_a_map_that_runs_past_the_plane():
    with pytest.raises(LpxError, match="does not fit"):
        j_bit.read_errors(Reader(j_bit_block([4, 10], [0, 0])), (8,))
