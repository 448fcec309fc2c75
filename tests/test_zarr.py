import dask.array
import numcodecs
import numpy as np
import pytest
import zarr

import pil_lossless
from tests.support.images import assert_same_array, photo
from tests.support.processes import run_python

SERIALIZER = {"name": "lpx", "configuration": {"method": "med"}}


def volume(shape, dtype="i2"):
    return np.resize(photo(60, shape[-1] if shape else 1, None), shape).astype(dtype)


@pytest.mark.parametrize("dtype", ["?", "u1", "i2", ">u2", "f4"])
@pytest.mark.parametrize("shape", [(), (50,), (20, 30), (5, 20, 30), (9, 9, 3), (2, 3, 4, 9, 10)])
def test_format_3(shape, dtype, tmp_path):
    data = volume(shape, dtype)
    chunks = tuple(side // 2 + 1 for side in shape)
    zarr.create_array(tmp_path, data=data, chunks=chunks, serializer=SERIALIZER, compressors=None)
    assert np.array_equal(zarr.open_array(tmp_path)[...], data)


def test_a_chunk_is_an_lpx_file(tmp_path):
    data = volume((4, 40, 50))
    zarr.create_array(
        tmp_path, data=data, chunks=data.shape, serializer=SERIALIZER, compressors=None
    )
    chunk = tmp_path / "c/0/0/0"
    assert chunk.stat().st_size < data.nbytes / 2
    assert_same_array(pil_lossless.decode(chunk), data.reshape(160, 50))
    chunk.write_bytes(chunk.read_bytes()[:-1])
    with pytest.raises(pil_lossless.LpxError):
        zarr.open_array(tmp_path)[...]


def test_shards(tmp_path):
    data = volume((4, 40, 50))
    layout = {"chunks": (1, 20, 25), "shards": (2, 40, 50)}
    zarr.create_array(tmp_path, data=data, serializer=SERIALIZER, compressors=None, **layout)
    assert_same_array(zarr.open_array(tmp_path)[1:3, 5:30], data[1:3, 5:30])


@pytest.mark.parametrize("order", "CF")
def test_format_2(order, tmp_path):
    data, codec = volume((5, 20, 30)), numcodecs.get_codec({"id": "lpx", "method": "med"})
    zarr.create_array(
        tmp_path, data=data, chunks=(2, 16, 16), compressors=codec, zarr_format=2, order=order
    )
    assert np.array_equal(zarr.open_array(tmp_path)[...], data)


def test_numcodecs_contract():
    codec = numcodecs.get_codec({"id": "lpx", "method": "med", "coder": "huffman"})
    assert numcodecs.get_codec(codec.get_config()) == codec
    assert codec.decode(codec.encode(b"any bytes")).tobytes() == b"any bytes"
    data = volume((3, 4, 5, 6))
    assert_same_array(codec.decode(codec.encode(data)), data)
    out = np.empty_like(data, order="F")
    codec.decode(codec.encode(np.asfortranarray(data)), out)
    assert np.array_equal(out, data)


def test_bad_types_and_options_fail_at_creation():
    with pytest.raises(TypeError, match="complex64"):
        zarr.create_array({}, shape=(4, 4), dtype="c8", serializer=SERIALIZER)
    with pytest.raises(ValueError, match="unknown method"):
        numcodecs.get_codec({"id": "lpx", "method": "zip"})


def test_dask_writes_and_a_program_that_never_imports_us_reads(tmp_path):
    data = volume((6, 40, 50))
    lazy = dask.array.from_array(data, chunks=(2, 20, 50))
    store = zarr.create_array(
        tmp_path, shape=data.shape, dtype=data.dtype, chunks=lazy.chunksize, serializer=SERIALIZER
    )
    dask.array.to_zarr(lazy, store)
    program = "import sys, zarr; print(zarr.open_array(sys.argv[1])[...].sum())"
    assert int(run_python("-c", program, tmp_path).stdout) == data.sum()


@pytest.mark.parametrize("shape", [(6, 30, 40), (2, 1, 3, 30, 40), (6, 30, 40, 3)])
def test_slices_of_a_chunk_are_predicted(shape):
    one = np.random.default_rng(0).integers(0, 256, shape[-2 - (shape[-1] == 3) :], np.uint8)
    data, store = np.broadcast_to(one, shape).copy(), {}
    serializer = {"name": "lpx", "configuration": {"method": "fast"}}
    array = zarr.create_array(
        store, data=data, chunks=shape, serializer=serializer, compressors=None
    )
    assert_same_array(array[...], data)
    assert max(map(len, store.values())) < 1.5 * one.size


def test_the_pixel_limit_does_not_refuse_a_chunk(monkeypatch):
    data, codec = volume((4, 40, 50)), numcodecs.get_codec({"id": "lpx", "method": "med"})
    monkeypatch.setattr("PIL.Image.MAX_IMAGE_PIXELS", 10)
    assert_same_array(zarr.create_array({}, data=data, serializer=SERIALIZER)[...], data)
    assert_same_array(codec.decode(codec.encode(data)), data)
