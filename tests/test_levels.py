import io
import pickle

import numpy as np
import pytest
import tifffile
from PIL import Image

import pil_lossless
from pil_lossless import open_array
from pil_lossless.cli import main
from tests.support.images import assert_same_array, photo


def file_of(*frames):
    file = io.BytesIO()
    first, *others = map(Image.fromarray, frames)
    first.save(file, "LPX", method="med", append_images=others, dpi=(3, 4))
    return file.getvalue()


@pytest.mark.parametrize("planes", [(), (3,)])
def test_the_levels_of_an_ome_pyramid(tmp_path, planes):
    full = np.random.default_rng(0).integers(0, 900, (*planes, 101, 67), np.uint16)
    levels = [full, full[..., ::2, ::2], full[..., 3::4, 3::4]]
    with tifffile.TiffWriter(source := tmp_path / "a.ome.tif") as tiff:
        tiff.write(full, subifds=2, photometric="minisblack")
        for overview in levels[1:]:
            tiff.write(overview, subfiletype=1, photometric="minisblack")
    path = tmp_path / "a.lpx"
    assert main(["convert", str(source), str(path), "-m", "fast"]) == 0
    assert open_array(path).shape == full.shape
    for level, expected in enumerate(levels):
        with open_array(path, level=level) as array:
            assert array.levels == 3
            assert_same_array(array[..., 5:, ::3], expected[..., 5:, ::3])
            assert_same_array(pickle.loads(pickle.dumps(array))[:], expected)


def test_levels_go_by_size_and_leave_out_masks_and_labels():
    full = photo(64, 96)
    data = file_of(full, full[::8, ::8], full[..., 0] > 9, full[::2, ::2], photo(30, 9))
    for level, step in enumerate((1, 2, 8)):
        assert_same_array(open_array(data, level=level)[:], full[::step, ::step])
    for level in (-1, 3):
        with pytest.raises(ValueError, match="level must be from 0 to 2"):
            open_array(data, level=level)


def test_a_file_without_overviews_has_one_level_and_its_info():
    array = open_array(file_of(photo(), photo()))
    assert (array.levels, array.info) == (1, {"dpi": (3, 4), "method": "med"})
    assert open_array(pil_lossless.encode(photo(), "med", axes="zyx")).levels == 1
