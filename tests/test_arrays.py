import io
import mmap

import numpy as np
import pytest

import pil_lossless
from pil_lossless import LpxError, decode, encode
from tests.support.images import assert_same_array, photo

TYPES = ["bool", "u1", "i1", "<u2", ">u2", "<i2", ">i2", "<u4", ">u4", "<i4", ">i4"]
TYPES += ["<f2", ">f2", "<f4", ">f4"]


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("shape", [(1, 1), (9, 14), (9, 14, 1), (9, 14, 3), (5, 6, 11)])
def test_random_bits_come_back(dtype, shape):
    bits = np.random.default_rng(0).bytes(int(np.prod(shape)) * np.dtype(dtype).itemsize)
    array = np.frombuffer(bits, "u1") > 127 if dtype == "bool" else np.frombuffer(bits, dtype)
    array = array.reshape(shape)
    for tile in (None, 4):
        result = decode(encode(array, "med", tile=tile))
        assert_same_array(result, array)
        assert result.flags.writeable
        assert result.flags.c_contiguous


@pytest.mark.parametrize("dtype", ["f2", "f4"])
def test_special_floats_keep_their_bits(dtype):
    array = photo(channels=None).astype(dtype)
    for special in (-0.0, np.inf, -np.inf, np.nan, -np.nan, np.finfo(dtype).min, 1e-7):
        array[3, 4] = special
        assert_same_array(decode(encode(array, "med")), array)


def test_strides_do_not_change_the_bytes():
    image = photo(dtype=np.uint16)
    unaligned = np.frombuffer(b"\0" + image.tobytes(), np.uint16, offset=1).reshape(image.shape)
    views = image[::-1, ::2], image.transpose(1, 0, 2), np.asfortranarray(image), unaligned
    for view in (*views, np.broadcast_to(image[:1], image.shape)):
        assert encode(view, "med") == encode(view.copy(order="C"), "med")
        assert_same_array(decode(encode(view, "med")), view.copy(order="C"))


def test_wide_types_cost_what_their_range_does():
    twelve_bits = photo(128, 128, None, np.uint16) >> 4
    size = len(encode(twelve_bits, "med"))
    signed = twelve_bits.astype(np.int32) - 2000
    for array in (signed, signed.astype("i2"), signed.astype("f4"), signed << 12):
        assert len(encode(array, "med")) <= size + 16
    assert len(encode(twelve_bits.astype("f4") / 4095, "med")) < 1.35 * size


@pytest.mark.parametrize("method", ["composite", "least-diff"])
def test_noise_is_stored_raw_with_at_most_64_bytes_more(method):
    noise = np.random.default_rng(0).integers(0, 256, (300, 300, 3), np.uint8)
    assert noise.nbytes < len(encode(noise, method)) <= noise.nbytes + 64


@pytest.mark.parametrize(
    "region", [(0, 0, 56, 40), (16, 16, 32, 32), (15, 3, 33, 4), (55, 39, 56, 40)]
)
def test_region_is_a_crop(region):
    left, top, right, bottom = region
    image = photo()
    result = decode(encode(image, "med", tile=16), region=region)
    assert_same_array(result, image[top:bottom, left:right])


def test_region_reads_only_its_tiles():
    class Counting(io.BytesIO):
        given = 0

        def read(self, size):
            self.given += size
            return super().read(size)

    data = encode(photo(256, 256), "med", tile=32)
    file = Counting(data)
    decode(file, region=(40, 40, 60, 60))
    assert file.given < len(data) / 40


def test_decode_takes_buffers_paths_and_files(tmp_path):
    image, path = photo(), tmp_path / "a.lpx"
    pil_lossless.save(image, path, method="med")
    data = path.read_bytes()
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as mapped:
        for source in (bytearray(data), np.frombuffer(data, "u1"), path, str(path), file, mapped):
            assert_same_array(decode(source), image)


def test_names_ignore_case_and_underscores():
    assert encode(photo(), "LEAST_DIFF", CODER="Huffman") == encode(
        photo(), "least-diff", coder="huffman"
    )
    assert encode(photo(), "dpcm_med") == encode(photo(), "med")


@pytest.mark.parametrize(
    ("array", "options", "error", "message"),
    [
        (np.zeros((2, 2), "c8"), {}, TypeError, "complex64; the types are bool, uint8"),
        ([[1, 2]], {}, TypeError, "NumPy array"),
        (np.ma.zeros((2, 2), "u1"), {}, TypeError, "mask"),
        (np.zeros(4, "u1"), {}, ValueError, "height, width"),
        (np.zeros((0, 4), "u1"), {}, ValueError, "at least 1"),
        (photo(), {"method": "zip"}, ValueError, "'zip'; the methods are .*composite"),
        (photo(), {"method": "med", "level": 1}, ValueError, "'level'; its options are coder"),
        (photo(), {"method": "med", "coder": "x"}, ValueError, "context, arithmetic, huffman"),
        (photo(), {"threads": 0}, ValueError, "threads must be a positive"),
        (photo(), {"tile": (4, 0)}, ValueError, "tile must be a positive"),
        (np.zeros((1100, 1100), "u1"), {"tile": 1}, ValueError, "too many tiles"),
    ],
)
def test_bad_input_says_what_is_valid(array, options, error, message):
    with pytest.raises(error, match=message):
        encode(array, **options)


def test_bad_decode_arguments():
    data = encode(photo(), "med")
    for region in ((0, 0, 57, 40), (5, 5, 5, 9), (-1, 0, 3, 3), (0, 0, 1), (0.5, 0, 1, 1)):
        with pytest.raises(ValueError, match="56 x 40"):
            decode(data, region=region)
    with pytest.raises(ValueError, match="frame must be from 0 to 0"):
        decode(data, frame=1)
    with pytest.raises(TypeError, match="expected bytes"):
        decode(7)
    with pytest.raises(LpxError, match="not an LPX file"):
        decode(b"GIF89a and so on")


def test_thread_count_comes_from_the_environment(monkeypatch):
    monkeypatch.setenv("LPX_THREADS", "many")
    with pytest.raises(ValueError, match="LPX_THREADS"):
        encode(photo(), "med")
    assert encode(photo(), "med", threads=2)
