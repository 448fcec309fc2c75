import io
import os
import zipfile

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import pytest
import skimage.io
from PIL import Image

import pil_lossless
from pil_lossless.container.format.frame import SAMPLE_TYPES
from tests.support.images import assert_same_array, image_in, photo, saved
from tests.support.processes import run_python


def noise(shape, dtype="f8"):
    size = np.prod(shape) * np.dtype(dtype).itemsize
    bits = np.frombuffer(np.random.default_rng(0).bytes(size), np.uint8)
    return (bits > 127 if dtype == "bool" else bits.view(dtype)).reshape(shape)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.lpx"


def assert_holds(path, array, axes):
    assert_same_array(pil_lossless.decode(path), array)
    assert_same_array(iio.imread(path), array)
    properties = iio.improps(path)
    assert (properties.shape, properties.dtype) == (array.shape, array.dtype)
    assert iio.immeta(path).get("axes") == axes


@pytest.mark.parametrize("dtype", [*SAMPLE_TYPES, ">u2"])
@pytest.mark.parametrize("shape", [(6, 7), (6, 7, 3)])
def test_every_bit_of_every_type(path, dtype, shape):
    iio.imwrite(path, noise(shape, dtype), method="med")
    assert_holds(path, noise(shape, dtype), None)


@pytest.mark.parametrize(
    ("shape", "keywords", "axes"),
    [
        ((6, 7, 1), {}, None),
        ((6, 7, 9), {"is_batch": False}, None),
        ((1, 6, 7), {}, "zyx"),
        ((5, 6, 3), {"is_batch": True}, "zyx"),
        ((5, 6, 7), {"axes": "cyx"}, "cyx"),
        ((5, 6, 7), {"axes": "yxz"}, "yxz"),
        ((5, 6, 7), {"duration": 40, "quality": 90}, "tyx"),
        ((5, 6, 7, 3), {}, "zyxc"),
        ((2, 5, 6, 7), {}, "tzyx"),
        ((2, 5, 6, 7, 3), {}, "tzyxc"),
        ((2, 3, 5, 6, 7), {}, "tczyx"),
    ],
)
def test_whole_arrays(path, shape, keywords, axes):
    iio.imwrite(path, noise(shape), method="med", **keywords)
    assert_holds(path, noise(shape), axes)


def test_frames_by_index(path):
    stack = noise((2, 3, 6, 7))
    iio.imwrite(path, stack, method="med")
    frames = stack.reshape(6, 6, 7)
    assert_same_array(iio.imread(path, index=4), frames[4])
    assert_same_array(iio.imread(path, index=...), frames)
    assert_same_array(np.stack([*iio.imiter(path)]), frames)
    with pytest.raises(EOFError, match="from 0 to 5"):
        iio.imread(path, index=6)


def test_bytes_file_objects_pipes_and_zip_files(tmp_path):
    stack = noise((5, 6, 7))
    data = iio.imwrite("<bytes>", stack, extension=".lpx", method="med")
    iio.imwrite(file := io.BytesIO(), stack, extension=".lpx", method="med")
    iio.imwrite(zipped := f"{tmp_path}/a.zip/a.lpx", stack, method="med")
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert file.getvalue() == archive.read("a.lpx") == data
    reading, writing = os.pipe()
    os.write(writing, data)
    os.close(writing)
    with open(reading, "rb") as pipe:
        for source in (data, file, zipped, pipe):
            assert_same_array(iio.imread(source), stack)
    assert not file.closed


def test_other_formats_are_left_alone(path):
    data = iio.imwrite("<bytes>", photo(), extension=".png")
    path.write_bytes(data)
    reading, writing = os.pipe()
    os.write(writing, data)
    os.close(writing)
    with open(reading, "rb") as pipe:
        for source in (data, io.BytesIO(data), path, pipe):
            assert_same_array(iio.imread(source), photo())


def test_version_2(path):
    volume, series = noise((5, 6, 7)), noise((2, 5, 6, 7))
    v2.imwrite(path, volume[0], method="med")
    assert_same_array(v2.imread(path), volume[0])
    v2.volwrite(path, volume, method="med")
    for array in (v2.volread(path), v2.imread(path), np.stack(v2.mimread(path))):
        assert_same_array(array, volume)
    v2.mvolwrite(path, list(series), method="med")
    assert_holds(path, series, "tzyx")
    assert_same_array(np.stack(v2.mvolread(path)), series)
    v2.mimwrite(path, list(volume), fps=25, method="med")
    assert_same_array(v2.imread(path), volume[0])
    with v2.get_reader(path) as reader:
        assert (len(reader), reader.get_meta_data()["duration"]) == (5, 40)
        assert_same_array(reader.get_data(3), volume[3])


def test_a_writer_that_is_given_the_same_buffer_again(path):
    volume, buffer = noise((5, 6, 7)), np.empty((6, 7))
    with v2.get_writer(path, method="med") as writer:
        for buffer[:] in volume:
            writer.append_data(buffer)
    assert_holds(path, volume, "zyx")


def test_frames_that_differ(path):
    frames = [noise((6, 7)), noise((6, 7), "i8"), photo()]
    iio.imwrite(path, frames, method="med")
    for found, frame in zip(iio.imiter(path), frames, strict=True):
        assert_same_array(found, frame)


def test_a_failed_write_keeps_the_old_file(path):
    path.write_text("old")
    with pytest.raises(TypeError, match="complex"):
        iio.imwrite(path, np.zeros((6, 7), complex))
    assert path.read_text() == "old"


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA", "CMYK", "I;16", "I", "F"])
@pytest.mark.parametrize("index", [None, 1, ...])
def test_pillows_pictures_read_as_through_the_pillow_plugin(mode, index):
    first, second = image_in(mode), image_in(mode, seed=1)
    data = saved(first, save_all=True, append_images=[second], duration=[10, 20], comment="hi")
    for keywords in ({}, {"mode": "L"}):
        expected = iio.imread(data, index=index, plugin="pillow", **keywords)
        found = iio.imread(data, index=index, **keywords)
        assert_same_array(found, expected != 0 if expected.dtype == bool else expected)
    for ask in (iio.immeta, iio.improps):
        assert ask(data, index=index) == ask(data, index=index, plugin="pillow")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_rotate(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    data = saved(image_in("RGB"), exif=exif)
    assert_same_array(iio.imread(data, rotate=True), iio.imread(data, rotate=True, plugin="pillow"))


def test_a_mode_is_written_by_pillow(path):
    iio.imwrite(path, photo(channels=4), mode="CMYK", method="med")
    with Image.open(path) as image:
        assert (image.mode, image.tobytes()) == ("CMYK", photo(channels=4).tobytes())


def test_scikit_image(path):
    volume = np.random.default_rng(0).random((5, 6, 7))
    skimage.io.imsave(path, volume)
    assert_same_array(skimage.io.imread(path), volume)


@pytest.mark.parametrize(
    "imports",
    [
        "import pil_lossless, sys; assert 'imageio' not in sys.modules; import imageio",
        "import imageio, pil_lossless",
    ],
)
def test_either_order_of_imports(path, imports):
    pil_lossless.save(noise((5, 6, 7)), path, axes="zyx", method="med")
    program = f"{imports}; print(imageio.v3.imread('a.lpx').shape)"
    assert run_python("-c", program, cwd=path.parent).stdout == "(5, 6, 7)\n"
