import copy
import io
import pickle

import numpy as np
import pytest
from PIL import Image, ImageFile, ImageSequence

import pil_lossless
from tests.support.images import (
    assert_same_array,
    assert_same_image,
    image_in,
    photo,
    reopened,
    saved,
)
from tests.support.processes import run_python


@pytest.mark.parametrize("mode", Image.MODES)
def test_every_mode(mode):
    image = image_in(mode)
    data = saved(image, tile=16)
    result = Image.open(io.BytesIO(data))
    assert_same_image(result, image)
    assert repr(result.getpixel((5, 3))) == repr(image.getpixel((5, 3)))
    assert (result.format, result.get_format_mimetype()) == ("LPX", "image/x-lpx")
    expected = np.asarray(image)
    assert_same_array(
        pil_lossless.decode(data), expected.view("u1") > 0 if mode == "1" else expected
    )


@pytest.mark.parametrize("mode", Image.MODES)
def test_pillow_coders(mode):
    image = image_in(mode)
    data = image.tobytes("lpx.med")
    assert Image.frombytes(mode, image.size, data, "lpx.med").tobytes() == image.tobytes()


def test_pillow_coders_take_options_and_check_their_input():
    image = Image.fromarray(photo())
    data = image.tobytes("lpx.med", {"coder": "huffman"})
    assert len(image.tobytes("lpx.med")) != len(data) < len(image.tobytes())
    with pytest.raises(pil_lossless.LpxError, match="mode and size"):
        Image.frombytes("RGB", (5, 5), data, "lpx.med")


@pytest.mark.parametrize(
    ("colours", "mode"), [(b"", "RGB"), (b"abcabc", "RGB"), (b"abc\0defg", "RGBA")]
)
def test_palette_keeps_order_length_and_alpha(colours, mode):
    image = Image.frombytes("P", (2, 1), b"\1\0")
    image.putpalette(colours, mode)
    result = reopened(image)
    assert_same_image(result, image)
    assert result.palette.mode == mode
    assert_same_image(pickle.loads(pickle.dumps(result)), image)
    assert_same_image(result.convert("RGBA"), image.convert("RGBA"))


@pytest.mark.parametrize(
    ("dtype", "mode"),
    [
        ("?", "1"),
        ("u1", "L"),
        ("i1", "I"),
        ("<u2", "I;16"),
        (">u2", "I;16B"),
        (">i2", "I"),
        ("u4", "I"),
        ("f2", "F"),
    ],
)
def test_grey_arrays_open_with_their_values(dtype, mode):
    array = (photo(channels=None).astype(int) - 100 * ("i" in dtype)).astype(dtype)
    image = Image.open(io.BytesIO(pil_lossless.encode(array, "med")))
    assert image.mode == mode
    assert np.array_equal(np.asarray(image), array)


@pytest.mark.parametrize("dtype", ["<u2", ">u2"])
def test_deep_colour_opens_by_its_high_bytes(dtype):
    array = photo(dtype=np.uint16).astype(dtype)
    image = Image.open(io.BytesIO(pil_lossless.encode(array, "med")))
    assert image.info["bit_depth"] == 16
    assert_same_array(np.asarray(image), (array >> 8).astype(np.uint8))


@pytest.mark.parametrize(
    "array", [photo(channels=5), photo().astype("f4"), np.full((2, 2), 2**31, "u4")]
)
def test_what_pillow_cannot_hold_points_to_decode(array):
    with pytest.raises(pil_lossless.LpxError, match=r"pil_lossless\.decode"):
        Image.open(io.BytesIO(pil_lossless.encode(array, "med"))).load()


def test_frames_may_differ_in_everything():
    frames = [image_in("P"), image_in("F", (4, 9)), image_in("P", seed=1), image_in("RGB", (40, 3))]
    image = reopened(
        frames[0], save_all=True, append_images=frames[1:], duration=[1, 2, 3, 4], loop=0
    )
    assert (image.n_frames, image.is_animated) == (4, True)
    for number in (2, 0, 3, 1, 1, 0):
        image.seek(number)
        assert_same_image(image, frames[number])
        assert (image.tell(), image.info["duration"], image.info["loop"]) == (number, number + 1, 0)
    with pytest.raises(EOFError):
        image.seek(4)
    assert len(list(ImageSequence.Iterator(image))) == 4


def test_a_loaded_image_can_be_changed():
    image = reopened(image_in("L"))
    image.load()[0, 0] = 7
    image.paste(9, (1, 0, 2, 1))
    assert image.tobytes()[:2] == b"\7\x09"


def test_pickling_and_copying():
    image = image_in("RGBA")
    for clone in (copy.deepcopy, lambda im: pickle.loads(pickle.dumps(im))):
        result = clone(reopened(image, append_images=[image], dpi=(1, 2)))
        assert_same_image(result, image)
        assert (result.info["dpi"], result.tell()) == ((1, 2), 0)
        assert_same_image(reopened(result, save_all=True), image)
        result.close()


def test_incremental_parser():
    image = image_in("RGB")  # noise, so its tile is raw
    data, parser = saved(image), ImageFile.Parser()
    for start in range(0, len(data), 7):
        parser.feed(data[start : start + 7])
    assert_same_image(parser.close(), image)


def test_a_stream_that_cannot_seek():
    class Pipe(io.RawIOBase):
        data = b""

        def write(self, piece):
            self.data += bytes(piece[:50])
            return min(len(piece), 50)

    pipe, image = Pipe(), image_in("L")
    image.save(pipe, "LPX", method="med")
    assert pipe.data == saved(image)


def test_files_are_closed_when_ours_and_left_open_when_not(tmp_path):
    path = tmp_path / "a.lpx"
    image_in("L").save(path, method="med")
    for finish in ("load", "verify", "close", "__exit__"):
        image = Image.open(path)
        file = image.fp
        getattr(image, finish)()
        assert file.closed
    with path.open("rb") as file:
        with Image.open(file) as image:
            image.load()
        assert not file.closed


def test_opening_imports_no_numba(tmp_path):
    path = tmp_path / "a.lpx"
    image_in("L").save(path, method="med")
    program = """import sys, pil_lossless, PIL.Image
print(PIL.Image.open(sys.argv[1]).info["method"], "numba" in sys.modules)"""
    assert run_python("-c", program, path).stdout.split() == ["med", "False"]


@pytest.mark.parametrize("dtype", ["i2", "u2", "f4"])
def test_deep_images_are_shown_with_contrast_and_keep_their_pixels(dtype, monkeypatch):
    ramp = np.tile(np.arange(1000, 1400, dtype=dtype), (8, 1))
    image = Image.open(io.BytesIO(pil_lossless.encode(np.stack([0 * ramp, ramp]), axes="zyx")))
    image.seek(1)
    seen = [Image.open(io.BytesIO(data)) for data in (image._repr_png_(), image._repr_jpeg_())]
    monkeypatch.setattr("PIL.ImageShow.show", lambda shown, title: seen.append(shown))
    image.show()
    assert len(seen) == 3
    for shown in seen:
        assert np.allclose(np.asarray(shown)[4, [0, 200, 399]], [0, 128, 255], atol=6)
    assert np.array_equal(image, ramp)


def test_ordinary_images_are_shown_as_they_are():
    image = image_in("RGB")
    assert_same_image(Image.open(io.BytesIO(reopened(image)._repr_png_())), image)
