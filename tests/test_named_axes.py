"""Axes and metadata survive the ways in which arrays come and go."""

import numpy as np
import tifffile
import xarray
import zarr
from PIL import Image

import pil_lossless
from pil_lossless.cli import main
from scripts.source_files import samples


def test_the_levels_of_an_ome_pyramid_keep_its_axes(tmp_path):
    full = samples((2, 3, 32, 48), "u2")
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=True) as writer:
        writer.write(full, subifds=1, metadata={"axes": "CZYX"}, photometric="minisblack")
        writer.write(full[..., ::2, ::2], subfiletype=1, photometric="minisblack")
    assert main(["convert", str(tmp_path / "a.tif"), str(tmp_path / "a.lpx")]) == 0
    for level, meant in enumerate((full, full[..., ::2, ::2])):
        with pil_lossless.open_array(tmp_path / "a.lpx", level=level) as array:
            assert array.axes == "czyx"
            assert np.array_equal(array[:], meant)


def test_an_opened_array_is_saved_with_its_palette_and_info(tmp_path):
    frames = [Image.fromarray(samples((9, 8, 3), seed=n)).quantize(5) for n in range(2)]
    pil_lossless.save(frames[0], tmp_path / "a.lpx", append_images=frames[1:], duration=[30, 70])
    with pil_lossless.open_array(tmp_path / "a.lpx") as array:
        pil_lossless.save(array, tmp_path / "b.lpx", comment="again")
    with Image.open(tmp_path / "b.lpx") as image:
        assert image.info["comment"] == "again"
        image.seek(1)
        assert image.info["duration"] == 70
        assert image.convert("RGB").tobytes() == frames[1].convert("RGB").tobytes()


def test_zarrs_dimensions_name_the_axes(tmp_path):
    array = zarr.create_array({}, data=samples((3, 8, 9)), dimension_names=("time", "y", "x"))
    pil_lossless.save(array, tmp_path / "a.lpx")
    assert pil_lossless.open_array(tmp_path / "a.lpx").axes == "tyx"


def test_render_follows_an_xarrays_dimensions():
    volume = samples((9, 4, 8, 3))
    named = xarray.DataArray(volume, dims=("x", "z", "y", "c"))
    assert np.array_equal(pil_lossless.render(named, 2), volume[:, 2].transpose(1, 0, 2))
    assert np.array_equal(pil_lossless.render(named[:, 1, :, 0]), volume[:, 1, :, 0].T)
