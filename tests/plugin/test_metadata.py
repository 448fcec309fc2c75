import io
import pickle

import pytest
from PIL import Image, ImageSequence, PngImagePlugin
from PIL.ExifTags import IFD
from PIL.ExifTags import Base as Tag
from PIL.TiffImagePlugin import IFDRational

import pil_lossless
from tests.support.images import assert_same_image, image_in, reopened, saved


def exif_with(orientation):
    exif = Image.Exif()
    exif[Tag.Orientation] = orientation
    return exif


METADATA = {
    "transparency": (1, 2, 3),
    "icc_profile": bytes(range(256)) * 9,
    "exif": exif_with(6).tobytes(),
    "xmp": b"<x:xmpmeta/>",
    "dpi": (IFDRational(601, 2), 72.5),
    "gamma": 0.45455,
    "comment": "naïve \udc80",
    "duration": 40,
    "loop": 0,
}


@pytest.mark.parametrize("key", METADATA)
def test_keyword_wins_over_info_and_none_strips(key):
    image = image_in("RGB")
    assert reopened(image, **{key: METADATA[key]}).info == {key: METADATA[key], "method": "med"}
    image.info = dict(METADATA)
    assert reopened(image, **{key: b"other"}).info == METADATA | {key: b"other", "method": "med"}
    assert reopened(image, **{key: None}).info.keys() == METADATA.keys() - {key} | {"method"}


def test_info_keeps_its_types_and_pixels_are_not_rotated():
    image = image_in("RGB")
    image.info = METADATA | {"photoshop": {1005: {"a": [1.5, None, True]}}, (1, 2): -(2**80)}
    result = reopened(reopened(image))
    assert repr(result.info) == repr(image.info | {"method": "med"})
    assert result.getexif()[Tag.Orientation] == 6
    assert_same_image(result, image)


def test_text():
    info = PngImagePlugin.PngInfo()
    info.add_text("plain", "café")
    info.add_text("zipped", "x" * 99, zip=True)
    info.add_itxt("title", "日本", "ja", "題", zip=True)
    result = reopened(image_in("L"), pnginfo=info, text={"more": "text"})
    assert result.text == {"plain": "café", "zipped": "x" * 99, "title": "日本", "more": "text"}
    assert (result.text["title"].lang, result.text["title"].tkey) == ("ja", "題")
    assert pickle.loads(pickle.dumps(result)).text == result.text
    assert reopened(result, text=None).text == {}


def test_an_entry_called_method_is_not_lost():
    image = image_in("L")
    image.info["method"] = "immunostaining"
    assert reopened(reopened(image)).info == {"method": "med", "original_method": "immunostaining"}


def test_an_object_in_info_is_left_out_with_a_warning():
    image = image_in("L")
    image.info = {"callback": print, "loop": 1}
    with pytest.warns(UserWarning, match="'callback'.* is not saved"):
        assert reopened(image).info == {"loop": 1, "method": "med"}


def test_each_frame_has_its_own_exif():
    first, second = image_in("L"), image_in("L")
    first.info["exif"], second.info["exif"] = exif_with(3), exif_with(8)
    image = reopened(first, append_images=[second, image_in("L")])
    found = []
    for number in range(3):
        image.seek(number)
        found.append(image.getexif().get(Tag.Orientation))
    assert found == [3, 8, None]


def test_a_profile_shared_by_frames_is_stored_once():
    frame, profile = Image.new("L", (1, 1)), image_in("RGB", (40, 40)).tobytes()
    data = saved(frame, append_images=[frame] * 9, icc_profile=profile)
    assert len(data) < len(profile) + 1000
    image = Image.open(io.BytesIO(data))
    image.seek(9)
    assert image.info["icc_profile"] == profile


def test_tiff_tags_become_exif():
    file = io.BytesIO()
    image_in("L").save(file, "TIFF", description="slide 7", artist="A lab")
    tags = dict(reopened(Image.open(file)).getexif())
    assert tags == {Tag.ImageDescription: "slide 7", Tag.Artist: "A lab"}


def with_gps(format):
    exif, file = Image.Exif(), io.BytesIO()
    exif[Tag.Artist], exif[IFD.GPSInfo], exif[IFD.Exif] = "A", {1: "N"}, {Tag.LensMake: "L"}
    Image.new("L", (4, 4)).save(file, format, exif=exif.tobytes() + b"a maker's trailer")
    return Image.open(file)


@pytest.mark.parametrize("format", ["LPX", "JPEG", "PNG"])
def test_exif_is_saved_as_getexif_has_it(format):
    image = with_gps(format)
    assert image.getexif().get_ifd(IFD.GPSInfo) == {1: "N"}
    assert reopened(image).info["exif"] == image.info["exif"]
    image.getexif().get_ifd(IFD.Exif)[Tag.LensMake] = "M"
    assert reopened(image).getexif().get_ifd(IFD.Exif) == {Tag.LensMake: "M"}
    image.getexif().pop(IFD.GPSInfo)
    assert set(reopened(image).getexif()) == {Tag.Artist, IFD.Exif}
    image.getexif().clear()
    assert "exif" not in reopened(image).info


@pytest.mark.parametrize("current", [0, 1])
def test_a_change_to_exif_reaches_the_frames_that_share_it_in_every_save(current):
    frames = [with_gps("PNG"), with_gps("PNG"), with_gps("PNG")]
    frames[2].info["exif"] = other = exif_with(3).tobytes()
    image = reopened(frames[0], append_images=frames[1:])
    image.seek(current)
    del image.getexif()[IFD.GPSInfo]
    for _ in range(2):
        found = ImageSequence.all_frames(reopened(image, save_all=True))
        assert [set(frame.getexif()) for frame in found[:2]] == [{Tag.Artist, IFD.Exif}] * 2
        assert found[2].info["exif"] == other


def test_none_strips_an_entry_of_an_opened_array(tmp_path):
    array = pil_lossless.open_array(saved(with_gps("PNG"), comment="keep"))
    pil_lossless.save(array, tmp_path / "a.lpx", method="med", exif=None)
    with Image.open(tmp_path / "a.lpx") as image:
        assert image.info == {"comment": "keep", "method": "med"}


def test_exif_that_was_added_is_saved_and_a_deleted_entry_stays_deleted():
    image = Image.new("L", (4, 4))
    image.getexif().get_ifd(IFD.GPSInfo)[1] = "S"
    assert reopened(image).getexif().get_ifd(IFD.GPSInfo) == {1: "S"}
    image = with_gps("JPEG")
    image.getexif()
    del image.info["exif"]
    assert "exif" not in reopened(image).info


def test_xmp_as_text_becomes_the_bytes_that_pillow_expects():
    image = reopened(Image.new("L", (4, 2)), xmp='<x tiff:Orientation="6">é</x>')
    assert image.info["xmp"] == '<x tiff:Orientation="6">é</x>'.encode()
    assert image.getexif()[Tag.Orientation] == 6
