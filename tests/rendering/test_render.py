import io
import tracemalloc

import numpy as np
import pydicom
import pydicom.pixels
import pytest
from PIL import ExifTags, Image, ImageOps

import pil_lossless
from pil_lossless import render
from pil_lossless.rendering import frames
from tests.support.images import assert_same_array, image_in, photo, saved

pytestmark = pytest.mark.filterwarnings("error")

RAMP = np.arange(2000).reshape(40, 50)


def levels(source, **keywords):
    return np.asarray(render(source, **keywords))


def with_info(samples, **info):
    image = Image.fromarray(samples)
    image.info = info
    return saved(image, method="med")


def assert_is_ramp(shown):
    assert np.abs(shown - RAMP / RAMP.max() * 255).max() < 6


@pytest.mark.parametrize("window", [(40, 400), (-600, 1500), (0, 2), (10.5, 7), (3, 1)])
@pytest.mark.parametrize("rescale", [(1, -1000), (-2, 900)])
def test_a_window_is_dicoms(window, rescale):
    header = pydicom.Dataset()
    header.PhotometricInterpretation, header.PixelRepresentation = "MONOCHROME2", 0
    header.WindowCenter, header.WindowWidth, header.BitsStored = *window, 8
    expected = pydicom.pixels.apply_windowing(RAMP * rescale[0] + rescale[1], header)
    samples = RAMP.astype(np.uint16)
    stated = levels(with_info(samples, rescale=rescale, window=window))
    assert np.abs(stated - expected).max() <= 0.5 + 1e-9
    asked = levels(with_info(samples, rescale=rescale, window=(0, 9)), window=window)
    assert_same_array(asked, stated)


def test_a_window_on_floats_is_exact():
    samples = np.array([[-1, 0, 0.2, 1, 2]])
    assert levels(samples, window=(0.5, 1)).tolist() == [[0, 0, 51, 255, 255]]


@pytest.mark.parametrize("window", [(0, 0), (0, -1), (np.nan, 1), (0, np.inf), 5, (1, 2, 3), "12"])
def test_a_bad_window_is_named(window):
    with pytest.raises(ValueError, match="window"):
        render(RAMP, window=window)


@pytest.mark.parametrize("junk", ["text", b"bytes", (1, 2, 3), (0, 0), (np.nan, 1), None, {}])
def test_nonsense_in_info_is_passed_over(junk):
    keys = "window rescale maxval photometric nodata blank complex spacing transparency exif xmp"
    assert_is_ramp(levels(with_info(RAMP.astype("f4"), **dict.fromkeys(keys.split(), junk))))


@pytest.mark.parametrize("dtype", ["u2", ">i2", "i4", "u8", "f2", "f4", "f8", "c8"])
def test_deep_samples_are_stretched(dtype):
    assert_is_ramp(levels(RAMP.astype(dtype)))


@pytest.mark.parametrize("scale", [1e-300, 1.7e305])
def test_any_range_is_stretched(scale):
    assert_is_ramp(levels((RAMP - 1000) * scale))


def test_outliers_and_infinities_are_clipped_and_nan_is_black():
    samples = RAMP.astype(float)
    samples[20, :5] = np.nan, -np.inf, np.inf, 1e9, 2e9
    shown = levels(samples)
    assert shown[20, :5].tolist() == [0, 0, 255, 255, 255]
    assert np.abs(shown - RAMP / RAMP.max() * 255)[:, 5:].max() < 4


def gdal_tag(text):
    exif = Image.Exif()
    exif[42113] = text
    return exif.tobytes()


@pytest.mark.parametrize(
    ("value", "info"),
    [
        (5000, {"blank": 5000, "rescale": (2, 7)}),
        (5000.1, {"nodata": 5000.1}),
        (5000.1, {"exif": gdal_tag("5000.1")}),
        (-1e20, {}),
        (np.nan, {}),
    ],
)
def test_missing_samples_are_black_and_take_no_contrast(value, info):
    samples = np.vstack([RAMP, np.full(RAMP.shape, value)]).astype("f4")
    shown = levels(with_info(samples, **info))
    assert_is_ramp(shown[:40])
    assert not shown[40:].any()


def test_inversion_leaves_missing_samples_black():
    samples = np.vstack([RAMP, np.full((1, 50), np.nan)]).astype("f4")
    shown = levels(with_info(samples, photometric=0))
    assert_is_ramp(255 - shown[:40])
    assert not shown[40].any()


def test_a_masked_array():
    shown = levels(np.ma.masked_equal(np.vstack([RAMP, RAMP * 0 + 5000]), 5000))
    assert_is_ramp(shown[:40])
    assert not shown[40:].any()


def test_constant_and_sparse_images():
    assert np.unique(levels(np.full((3, 3), 7e30))).tolist() in ([127], [128])
    assert not levels(np.full((3, 3), np.nan)).any()
    sparse = np.zeros((2100, 1000), np.uint16)
    sparse[1001, 7] = 9
    assert_same_array(levels(sparse), (sparse > 0) * np.uint8(255))


def test_each_label_gets_a_grey_of_its_own():
    labels = np.array([[0, 1, 2, 6 * 10**8]]).repeat(9, 0).repeat(9, 1)
    assert levels(labels)[0, ::9].tolist() == [0, 85, 170, 255]


@pytest.mark.parametrize(
    "mode",
    ["1", "L", "LA", "P", "PA", "RGB", "RGBA", "RGBa", "RGBX", "CMYK", "YCbCr", "HSV", "LAB"],
)
def test_ordinary_pictures_look_as_they_are(mode):
    image = image_in(mode)
    expected = image.convert("RGBA" if image.has_transparency_data else "RGB").convert("RGBA")
    for source in (image, saved(image, method="med")):
        assert render(source).convert("RGBA").tobytes() == expected.tobytes()


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB"])
def test_a_transparent_colour(mode):
    image = image_in(mode)
    image.info["transparency"] = image.getpixel((0, 0))
    assert render(image).convert("RGBA").tobytes() == image.convert("RGBA").tobytes()


def test_a_window_applies_to_the_samples_under_a_ramp_of_greys():
    image = Image.fromarray(np.array([[0, 10, 12, 15, 99]], np.uint8))
    image.putpalette(np.arange(256, dtype=np.uint8)[::-1].repeat(3))
    assert levels(image, window=(13, 6)).tolist() == [[255, 255, 153, 0, 0]]


def test_a_window_on_colour_keeps_grey_grey():
    image = Image.new("YCbCr", (1, 1), (100, 128, 128))
    image.info["window"] = 40, 10  # DICOM's is for grey alone
    assert levels(image).tolist() == [[[100] * 3]]
    assert levels(image, window=(178, 256)).tolist() == [[[50] * 3]]


def test_maxval_is_white():
    assert levels(with_info(np.array([[[0, 5, 15]]], "u1"), maxval=15)).tolist() == [[[0, 85, 255]]]


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_full_16_bit_colour_looks_as_in_8_bits(channels):
    eight = photo(channels=channels)
    assert_same_array(levels(eight * np.uint16(257)), eight)


def test_float_colour_up_to_one_is_not_stretched():
    assert_same_array(levels(photo() // 2 / 255), photo() // 2)


def test_measured_colour_is_stretched_and_keeps_its_hue():
    samples = (RAMP[..., None] * [2, 1, 0]).astype(np.uint16)
    with Image.open(io.BytesIO(pil_lossless.encode(samples, "med"))) as image:
        shown = levels(image)
    assert_is_ramp(shown[..., 0])
    assert_is_ramp(shown[..., 1] * 2.0 - 1)


def test_linear_light_gets_a_gamma():
    light = (RAMP / RAMP.max()) ** 6.6 * 50
    assert abs(int(levels(np.dstack([light] * 3))[20, 0, 0]) - 255 / 8) < 3


@pytest.mark.parametrize("dtype", ["u2", "f4"])
@pytest.mark.parametrize("count", [2, 4, 5, 13])
def test_bands_are_stretched_each_alone_and_none_is_alpha(dtype, count):
    shown = levels((RAMP[..., None] + 100 * np.arange(count)).astype(dtype))
    assert shown.shape == (40, 50, 3)
    for channel in range(3):
        assert_is_ramp(shown[..., channel])


def test_float_colour_keeps_its_alpha():
    shown = levels(np.dstack([RAMP, RAMP, RAMP, RAMP % 2]).astype("f4"))
    assert (shown[..., 3] == RAMP % 2 * 255).all()


def test_complex_pairs_show_their_magnitude():
    image = Image.fromarray(np.array([[[0, 0], [3, 4], [15, 20]]], np.uint8))
    image.info["complex"] = True
    assert levels(image).tolist() == [[0, 51, 255]]


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once(orientation):
    image = image_in("RGB")
    exif = image.getexif()
    exif[ExifTags.Base.Orientation] = orientation
    expected = ImageOps.exif_transpose(image)
    tiff = io.BytesIO()
    image.save(tiff, "TIFF", exif=exif)
    for source in (image, saved(image, exif=exif, method="med"), tiff.getvalue()):
        assert_same_array(levels(source), np.asarray(expected))
        assert not render(source).getexif()


def test_the_shape_of_a_pixel_is_stated_as_dpi():
    assert render(with_info(photo(), spacing=(0.5, 2.0, 7.0))).info["dpi"] == (288, 72)


def test_every_kind_of_source(tmp_path):
    stack = np.stack([photo(seed=n) for n in range(3)])
    path = tmp_path / "a.lpx"
    pil_lossless.save(stack, path, axes="zyxc", method="med")
    with path.open("rb") as file, Image.open(path) as image, pil_lossless.open_array(path) as lazy:
        for source in (path, str(path), path.read_bytes(), file, image, lazy, stack):
            assert_same_array(levels(source, frame=2), stack[2])
            with pytest.raises(ValueError, match="frame must be from 0 to 2, not 3"):
                render(source, 3)
    with pytest.raises(TypeError, match="not int"):
        render(3)


@pytest.mark.parametrize("format", ["LPX", "TIFF", "GIF", "PNG", "WEBP"])
def test_an_opened_image_keeps_its_frame_and_its_changes(format):
    file, pictures = io.BytesIO(), [Image.new("L", (4, 4), 50 * n) for n in range(3)]
    pictures[0].save(file, format, save_all=True, append_images=pictures[1:], lossless=True)
    with Image.open(file) as image:
        image.seek(1)
        image.paste("white", (0, 0, 1, 1))
        image.info["note"] = "mine"
        before = image.tobytes()
        assert [render(image, n).convert("L").getpixel((2, 2)) for n in (2, 0, 1)] == [100, 0, 50]
        assert (image.tell(), image.tobytes(), image.info["note"]) == (1, before, "mine")


def test_an_opened_image_whose_samples_pillow_cannot_load():
    with Image.open(io.BytesIO(pil_lossless.encode(RAMP.astype("i8") << 40, "med"))) as image:
        image.info["photometric"] = 0
        assert_is_ramp(255 - levels(image))


def test_a_huge_frame_is_never_held(monkeypatch):
    samples = np.add.outer(np.arange(3000.0), np.arange(1000.0))
    data = pil_lossless.encode(samples, "fast", tile=128)
    expected = render(data)  # which also loads the decoder
    monkeypatch.setattr("pil_lossless.arrays.rows._LARGEST_WHOLE_FRAME", 0)
    monkeypatch.setattr(frames, "_BAND_SAMPLES", 1 << 15)
    monkeypatch.setattr("pil_lossless.rendering.contrast._SURVEYED_PIXELS", 1 << 16)
    tracemalloc.start()
    picture = render(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 2
    assert np.abs(np.asarray(picture, int) - expected).max() <= 2
