"""`lpx convert` and `lpx info` with kept sources, stacks and animations."""

import gzip
import hashlib
import struct
import sys
from pathlib import Path

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
import tifffile
from astropy.io import fits
from PIL import Image, ImageSequence

import pil_lossless
from pil_lossless import decode
from pil_lossless.arrays import bands
from pil_lossless.cli import main
from pil_lossless.codecs.registry import codec_class
from pil_lossless.container.read import decoding
from pil_lossless.convert import tiff
from pil_lossless.convert.reading import read_pixels
from tests.support.images import assert_same_array, image_in, photo
from tests.support.trees import MED, content, pgm

GREY = photo(channels=None, dtype=np.uint16)
VOLUME = np.stack([GREY + number for number in range(12)])


def write_dicom(path):
    dataset = pydicom.Dataset()
    dataset.PatientName = "Confidential^Name"
    dataset.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    dataset.set_pixel_data(VOLUME, "MONOCHROME2", 16)
    dataset.save_as(path, enforce_file_format=True)


def write_with_simpleitk(path):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VOLUME), path, useCompression=True)


WRITERS = {
    "dcm": write_dicom,
    "fits": lambda path: fits.writeto(path, VOLUME),
    "nii": lambda path: nibabel.save(nibabel.Nifti1Image(VOLUME, np.eye(4)), path),
    "tif": lambda path: tifffile.imwrite(path, VOLUME, byteorder=">", description="kept"),
    **dict.fromkeys(("mrc", "mrcs", "map", "rec", "st"), lambda path: mrcfile.write(path, VOLUME)),
    **dict.fromkeys(("nrrd", "mha"), write_with_simpleitk),
    "npy": lambda path: np.save(path, GREY / 3),
    "pgm": lambda path: Path(path).write_bytes(pgm()),
    "bmp": lambda path: image_in("RGB").save(path),
}


def succeed(lpx, *commands):
    for command in commands:
        result = lpx(*command.split())
        assert result.status == 0, result.err
    return result


@pytest.mark.parametrize("suffix", WRITERS)
def test_converting_back_restores_the_source_also_after_another_method(lpx, suffix):
    WRITERS[suffix](f"a.{suffix}")
    original = Path(f"a.{suffix}").read_bytes()
    succeed(lpx, f"convert a.{suffix} a.lpx -m med", "convert a.lpx b.lpx -m med -o tile=16")
    (report,) = succeed(lpx, f"convert b.lpx out --to {suffix} --json").json["converted"]
    assert content("out") == {f"b.{suffix}": original}
    assert report["source_kept"] is report["identical"] is True
    kept = lpx("info", "b.lpx", "--json").json[0]["source"]
    assert (kept["bytes"], kept["sha256"]) == (len(original), hashlib.sha256(original).hexdigest())
    assert "returns byte for byte" in lpx("info", "b.lpx").out


@pytest.mark.parametrize("source", ["a.nii", "a.nii.gz"])
def test_the_name_decides_on_gzip(lpx, source):
    for name in ("a.nii", "a.nii.gz"):
        WRITERS["nii"](name)
    succeed(lpx, f"convert {source} lpx -m med", "convert lpx/a.lpx b.nii")
    succeed(lpx, "convert lpx out --to nii.gz")
    unpacked = gzip.decompress(Path("out/a.nii.gz").read_bytes())
    assert Path("b.nii").read_bytes() == unpacked == Path("a.nii").read_bytes()


def test_dicom_is_found_without_a_suffix(lpx):
    Path("in").mkdir()
    for name in ("IM0001", "1.2.840.1", "1.2.840.2"):
        write_dicom(f"in/{name}")
    succeed(lpx, "convert in out -m med")
    assert sorted(content("out")) == ["1.2.840.1.lpx", "1.2.840.2.lpx", "IM0001.lpx"]


def test_no_source(lpx):
    write_dicom("a.dcm")
    succeed(lpx, "convert a.dcm a.lpx -m med")
    for source in ("a.dcm", "a.lpx"):
        succeed(lpx, f"convert {source} b.lpx -m med --no-source -f")
        assert_same_array(decode("b.lpx"), VOLUME)
        report = lpx("info", "b.lpx", "--json")
        assert report.json[0]["source"] is None
        assert "Confidential" not in report.out
        assert "keeps such a source" in lpx("convert", "b.lpx", "b.dcm").err
    WRITERS["tif"]("a.tif")
    assert "this metadata is not: " in succeed(lpx, "convert a.tif c.lpx -m med --no-source").err


def test_another_format_is_said_to_lack_the_header(lpx):
    write_dicom("a.dcm")
    succeed(lpx, "convert a.dcm a.lpx -m med")
    for source in ("a.dcm", "a.lpx"):
        assert "not its whole DICOM header" in succeed(lpx, f"convert {source} a.npy -f").err
        assert_same_array(np.load("a.npy"), VOLUME)


@pytest.mark.parametrize("array", [GREY, VOLUME], ids=["image", "cube"])
@pytest.mark.parametrize("suffix", ["png", "tif", "npy"])
def test_fits_goes_to_other_formats_with_its_rows_as_stored(lpx, suffix, array):
    fits.writeto("a.fits", array)
    succeed(lpx, "convert a.fits a.lpx -m med", f"convert a.lpx b.{suffix}")
    read = {"npy": np.load, "tif": tifffile.imread}.get(suffix)
    found = read(f"b.{suffix}") if read else imagecodecs.apng_decode(Path("b.png").read_bytes())
    assert_same_array(found, array)


def test_a_source_that_cannot_be_kept_is_said_to_be_so(lpx, monkeypatch):
    monkeypatch.setitem(sys.modules, "tifffile", None)
    for name, reason in (("a.webp", "WEBP files are not rebuilt"), ("b.tif", "pip install")):
        image_in("RGB").save(name, lossless=True)
        result = succeed(
            lpx,
            f"convert {name} a.lpx -m med -f",
            "convert a.lpx b.tif -f",
            f"convert {name} a.lpx -m med -f",
        )
        assert "the source cannot be restored" in result.err
        assert reason in result.err
        assert_same_array(decode("a.lpx"), np.asarray(image_in("RGB")))


def test_damage_that_pillow_forgives_costs_only_the_source(lpx):
    image_in("RGB").save("a.png")
    data = bytearray(Path("a.png").read_bytes())
    data[data.rindex(b"IEND") - 5] ^= 1  # in the checksum of the samples' chunk
    Path("a.png").write_bytes(data)
    assert "cannot be restored" in succeed(lpx, "convert a.png a.lpx -m med").err
    for samples in (decode("a.lpx"), read_pixels(Path("a.png"))):
        assert_same_array(samples, np.asarray(image_in("RGB")))


def test_ordinary_images_need_no_extra(lpx, monkeypatch):
    for module in ("tifffile", "imagecodecs", "pydicom", "astropy", "nibabel"):
        monkeypatch.setitem(sys.modules, module, None)
    for suffix in ("png", "tif", "bmp", "ppm", "tga"):
        image_in("RGB").save(f"a.{suffix}")
        succeed(lpx, f"convert a.{suffix} a.lpx -m med -f", "convert a.lpx b.png -f")
        assert Image.open("b.png").tobytes() == image_in("RGB").tobytes()


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (photo(dtype=np.uint16), {"photometric": "rgb"}),
        (GREY.astype("f4"), {"byteorder": ">", "compression": "zlib"}),
        (GREY.astype("i2"), {"byteorder": ">", "compression": "zlib"}),
        (GREY, {"extratags": [(274, "H", 1, 6)]}),
        (GREY, {"photometric": "miniswhite"}),
        (VOLUME, {"imagej": True, "truncate": True}),
        (VOLUME, {"volumetric": True}),
        (GREY / 3, {}),
    ],
)
def test_without_tifffile_nothing_is_read_approximately(lpx, monkeypatch, array, options):
    tifffile.imwrite("a.tif", array, **options)
    monkeypatch.setitem(sys.modules, "tifffile", None)
    result = lpx("convert", "a.tif", "a.lpx", *MED)
    assert (result.status, list(content("."))) == (1, ["a.tif"])
    assert "pip install" in result.err


def with_large_box(data, before, kind):
    place = data.index(before) - 4
    # The decoy starts as the header of an 8-bit codestream does.
    body = (b"\xff\x4f\xff\x51" + bytes(36) + b"\0\1\7").ljust(200_000)
    return data[:place] + struct.pack(">I4s", len(body) + 8, kind) + body + data[place:]


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_the_depth_of_jpeg_2000_is_found_behind_any_box(lpx, dtype):
    data = bytes(imagecodecs.jpeg2k_encode(photo(dtype=dtype), codecformat="jp2"))
    Path("a.jp2").write_bytes(with_large_box(data, b"jp2c", b"xml "))
    result = lpx("convert", "a.jp2", "a.lpx", *MED)
    assert result.status == ("cannot read the samples" in result.err) == (dtype == np.uint16)


def test_other_sources_that_would_be_cut_are_refused(lpx):
    deep = photo(dtype=np.uint16)
    Path("a.j2k").write_bytes(imagecodecs.jpeg2k_encode(deep, codecformat="j2k"))
    Path("b.avif").write_bytes(imagecodecs.avif_encode(deep >> 6, bitspersample=10))
    png = imagecodecs.png_encode(deep)
    Path("c.ico").write_bytes(
        struct.pack("<3H4B2H2I", 0, 1, 1, 56, 40, 0, 0, 1, 32, len(png), 22) + png
    )
    np.save("d.npy", np.array([[print]]))
    result = lpx("convert", ".", "out", "--json")
    assert (len(result.json["failed"]), content("out")) == (4, {})


@pytest.mark.parametrize(
    ("axes", "in_tiff"), [("zyx", "ZYX"), ("tcyx", "TCYX"), ("tyxc", "TYXS"), ("xyz", "ZYX")]
)
def test_axes_go_to_npy_and_tiff(lpx, axes, in_tiff):
    sides = {"t": 2, "z": 5, "c": 3, "y": 9, "x": 8}
    array = np.random.default_rng(0).integers(0, 900, [sides[axis] for axis in axes], "i2")
    pil_lossless.save(array, "a.lpx", method="med", axes=axes)
    assert succeed(lpx, "convert a.lpx a.npy").err == succeed(lpx, "convert a.lpx a.tif").err == ""
    assert_same_array(np.load("a.npy"), array)
    with tifffile.TiffFile("a.tif") as file:
        assert file.series[0].axes == in_tiff
        assert_same_array(file.asarray(), array.T.copy() if axes == "xyz" else array)


def test_values_that_are_shown_inverted_go_to_npy_as_stored(lpx):
    tifffile.imwrite("a.tif", photo(channels=None), photometric="miniswhite")
    assert "palette of greys" in succeed(lpx, "convert a.tif a.npy").err
    assert_same_array(np.load("a.npy"), photo(channels=None))


def test_axes_and_keyframes_are_taken_and_shown(lpx):
    tifffile.imwrite("a.tif", VOLUME.reshape(3, 4, 40, 56), imagej=True, metadata={"axes": "TZYX"})
    (report,) = succeed(lpx, "convert a.tif a.lpx -m fast --keyframes 4", "info a.lpx --json").json
    assert (report["axes"], report["shape"]) == ("tzyx", [3, 4, 40, 56])
    assert report["keyframes"] == [0, 4, 8]
    assert (
        "axes tzyx, shape 3 x 4 x 40 x 56\n12 frames; keyframes: 0, 4, 8"
        in lpx("info", "a.lpx").out
    )
    assert "not their axes" in succeed(lpx, "convert a.lpx a.png").err


@pytest.mark.parametrize("suffix", ["npy", "tif", "png", "lpx -m med"])
def test_a_huge_frame_goes_through_in_bands(lpx, monkeypatch, suffix):
    monkeypatch.setattr("pil_lossless.arrays.rows._LARGEST_WHOLE_FRAME", 0)
    monkeypatch.setattr(bands, "_BAND_BYTES", 1000)
    monkeypatch.setattr(tiff, "_LARGEST_UNTILED_PAGE", 0)
    monkeypatch.setattr(tiff, "_TILE_SIDE", 16)
    pil_lossless.save(photo(), "a.lpx", method="med", tile=12)
    succeed(lpx, f"convert a.lpx b.{suffix}")
    read = (
        decode if suffix.startswith("lpx") else np.load if suffix == "npy" else imagecodecs.imread
    )
    assert_same_array(read(f"b.{suffix[:3]}"), photo())


def test_salvage_says_which_frames_it_took(lpx):
    WRITERS["tif"]("a.tif")
    succeed(lpx, "convert a.tif a.lpx -m fast --keyframes 4")
    data = bytearray(Path("a.lpx").read_bytes())
    data[len(data) // 2] ^= 1
    Path("a.lpx").write_bytes(data)
    assert lpx("convert", "a.lpx", "b.tif").status == 1
    (report,) = succeed(lpx, "convert a.lpx b.tif --salvage --json").json["converted"]
    assert report["salvaged"] == {
        "whole": [0, 1, 2, 3, 8, 9, 10, 11],
        "partial": [],
        "lost": [4, 5, 6, 7],
    }
    assert report["warnings"][-1] == "salvaged frames: 0-3, 8-11 whole; 4-7 lost"
    expected = VOLUME.copy()
    expected[4:8] = 0
    assert np.array_equal(tifffile.imread("b.tif"), expected)


@pytest.mark.parametrize("is_damaged", [False, True])
@pytest.mark.parametrize("error", [MemoryError, pil_lossless.errors.OutOfMemoryError])
def test_a_lack_of_memory_is_not_salvaged(lpx, monkeypatch, error, is_damaged):
    def fail(*_, **keywords):
        raise error("no memory")

    data = pil_lossless.encode(VOLUME[:2], "med", axes="zyx", tile=16)
    Path("a.lpx").write_bytes(data[:-1] if is_damaged else data)
    place = (codec_class("med"), "decode") if error is MemoryError else (decoding, "read_array")
    monkeypatch.setattr(*place, fail)
    result = lpx("convert", "a.lpx", "b.npy", "--salvage")
    assert (result.status, list(content("."))) == (1, ["a.lpx"])
    assert "no memory" in result.err


@pytest.mark.parametrize(("loop", "elsewhere"), [({}, 1), ({"loop": 0}, 0), ({"loop": 3}, 3)])
@pytest.mark.parametrize("suffix", ["png", "webp"])
def test_an_animation_plays_as_often_as_before(lpx, suffix, loop, elsewhere):
    first, *others = (Image.new("L", (8, 8), shade).convert("P") for shade in (0, 90, 200))
    first.save("a.gif", save_all=True, append_images=others, duration=50, **loop)
    succeed(lpx, "convert a.gif a.lpx -m med", f"convert a.lpx b.{suffix}")
    assert Image.open(f"b.{suffix}").info["loop"] == elsewhere
    assert "loop" not in succeed(lpx, f"convert b.{suffix} c.gif").err
    assert Image.open("c.gif").info.get("loop") == loop.get("loop")


@pytest.mark.parametrize("suffix", ["webp", "gif"])
def test_a_transparent_gif_keeps_its_frames_and_their_times(lpx, suffix):
    frames = [Image.new("RGBA", (12, 9)) for _ in range(4)]
    for number, frame in enumerate(frames):
        frame.paste((200, 60 * number, 0, 255), (0, 0, 2 + 2 * number, 5))
    frames[0].save("a.gif", save_all=True, append_images=frames[1:], duration=[10, 20, 30, 40])
    succeed(lpx, "convert a.gif a.lpx -m med", f"convert a.lpx b.{suffix}")
    with Image.open(f"b.{suffix}") as image:
        for number, (found, meant) in enumerate(
            zip(ImageSequence.Iterator(image), frames, strict=True)
        ):
            shown = Image.alpha_composite(
                Image.new("RGBA", (12, 9), "white"), found.convert("RGBA")
            )
            assert shown == Image.alpha_composite(Image.new("RGBA", (12, 9), "white"), meant)
            assert found.info["duration"] == 10 + 10 * number


def test_frames_of_mixed_modes_keep_their_colours_as_apng(lpx):
    frames = [image_in("P"), image_in("P", seed=1), image_in("RGB"), image_in("RGBA")]
    frames[0].save(
        "a.lpx", method="med", append_images=frames[1:], duration=[10, 0, 100 / 3, 70_000]
    )
    assert "not all their modes" in succeed(lpx, "convert a.lpx a.png").err
    found = [(f.tobytes(), f.info["duration"]) for f in ImageSequence.Iterator(Image.open("a.png"))]
    assert [pixels for pixels, _ in found] == [frame.convert("RGBA").tobytes() for frame in frames]
    assert [duration for _, duration in found] == pytest.approx([10, 0, 100 / 3, 70_000])


def test_a_deep_colour_animation(lpx):
    frames = np.stack([photo(dtype=np.uint16, seed=seed) for seed in (0, 1, 1)])
    pil_lossless.save(frames, "a.lpx", method="med", axes="tyxc")
    succeed(lpx, "convert a.lpx a.png")
    assert_same_array(imagecodecs.apng_decode(Path("a.png").read_bytes()), frames)


def test_a_pgm_with_few_levels_goes_back_to_pgm_without_its_source(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 4 1 15\n" + bytes([0, 5, 10, 15]))
    assert main(["convert", str(tmp_path / "a.pgm"), str(tmp_path / "a.lpx"), "--no-source"]) == 0
    assert main(["convert", str(tmp_path / "a.lpx"), str(tmp_path / "b.pgm")]) == 0
    assert Image.open(tmp_path / "b.pgm").tobytes() == bytes([0, 5, 10, 15])
