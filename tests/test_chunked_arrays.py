import dask.array
import h5py
import numpy as np
import pytest
import xarray
import zarr

from pil_lossless import decode, encode, open_array, save
from pil_lossless.adapters import chunked_arrays
from pil_lossless.container.write import planning
from tests.support.images import assert_same_array

pytestmark = pytest.mark.usefixtures("delta")


def noise(*shape, dtype=">i2"):
    return np.random.default_rng(0).integers(0, 900, shape).astype(dtype)


class Counted:
    """Counts how often each sample is read, and refuses to cut a chunk."""

    def __init__(self, samples, chunks):
        self.samples, self.chunks, self.reads = samples, chunks, np.zeros(samples.shape, int)
        self.shape, self.dtype, self.largest = samples.shape, samples.dtype, 0

    def __getitem__(self, key):
        assert not any(span.start % side for span, side in zip(key, self.chunks, strict=True))
        self.reads[key] += 1
        self.largest = max(self.largest, self.samples[key].nbytes)
        return self.samples[key]


@pytest.mark.parametrize("axes", [None, "zyx", "tzyx", "tyxc", "xzyt", "tczyx"])
@pytest.mark.parametrize("are_frames_huge", [False, True])
def test_each_chunk_is_read_once_and_few_at_a_time(axes, are_frames_huge, tmp_path, monkeypatch):
    random = np.random.default_rng(1)
    samples = noise(*({"y": 70, "x": 9}.get(axis, 3) for axis in axes or "yxc"))
    if are_frames_huge:
        monkeypatch.setattr(planning, "_BAND_BYTES", 99)
    for block_bytes in (1, 200, 200, 2000, 2000, 10**6):
        monkeypatch.setattr(chunked_arrays, "_BLOCK_BYTES", block_bytes)
        lazy = Counted(samples, tuple(random.integers(1, side + 1) for side in samples.shape))
        save(lazy, tmp_path / "a.lpx", method="delta", axes=axes)
        assert_same_array(decode(tmp_path / "a.lpx"), samples)
        assert (lazy.reads == 1).all()
        assert lazy.largest <= max(block_bytes, 2 * np.prod(lazy.chunks))


def test_each_library_gives_the_file_of_its_numpy_array(tmp_path, monkeypatch):
    monkeypatch.setattr(chunked_arrays, "_BLOCK_BYTES", 3000)
    samples, path = noise(7, 20, 30, dtype="i2"), tmp_path / "a.lpx"
    expected = encode(samples, "delta", axes="zyx")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for lazy in (
            dask.array.from_array(samples, chunks=((1, 4, 2), (15, 5), 7)),
            zarr.create_array({}, data=samples, chunks=(4, 8, 8)),
            file.create_dataset("chunked", data=samples, chunks=(3, 20, 4)),
            file.create_dataset("contiguous", data=samples),
            xarray.DataArray(samples),
            xarray.DataArray(samples).chunk(3),
            open_array(expected),
        ):
            save(lazy, path, method="delta", axes="zyx")
            assert path.read_bytes() == expected


def test_dask_computes_each_chunk_once(tmp_path):
    computed = []
    lazy = dask.array.ones((12, 8, 8), chunks=(6, 4, 8))
    lazy = lazy.map_blocks(lambda chunk: computed.append(1) or chunk, meta=np.empty(0))
    save(np.ones((8, 8)), tmp_path / "a.lpx", method="delta", append_images=lazy, axes="tyx")
    assert len(computed) == 4
    assert_same_array(decode(tmp_path / "a.lpx"), np.ones((13, 8, 8)))


@pytest.mark.parametrize(
    ("dims", "axes"),
    [
        ("Z Y X", "zyx"),
        ("time lat lon", "tyx"),
        ("band y x", "cyx"),
        ("x y channels", "xyc"),
        ("wavelength z y x", "tzyx"),
        ("dim_0 dim_1 dim_2", "yxc"),
    ],
)
def test_dimensions_name_the_axes(dims, axes, tmp_path):
    samples = noise(*range(2, 2 + len(axes)))
    save(xarray.DataArray(samples, dims=dims.split()), tmp_path / "a.lpx", method="delta")
    with open_array(tmp_path / "a.lpx") as array:
        assert array.axes == axes
        assert_same_array(array[:], samples)


def test_what_would_lose_something_is_refused(tmp_path):
    ones = dask.array.ones((4, 4), chunks=2)
    for lazy, message in (
        (ones.map_blocks(np.copy, dtype="u1"), "gave"),
        (dask.array.ma.masked_equal(ones, 1), "mask"),
        (ones[ones[:, 0] > 0], "must be known"),
        (ones * 1j, "cannot store"),
        (ones[None, None], "name the axes"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            save(lazy, tmp_path / "a.lpx", method="delta")
    assert not list(tmp_path.iterdir())
