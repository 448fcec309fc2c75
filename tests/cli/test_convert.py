import dataclasses
import os
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence

import pil_lossless
from pil_lossless import decode
from pil_lossless.convert import job
from pil_lossless.convert.lpx import write_lpx
from tests.support.images import assert_same_array, assert_same_image, image_in, photo
from tests.support.trees import MED


def make_tree(count=3):
    for number in range(count):
        path = Path(f"in/{'sub/' * (number % 2)}{number}.png")
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(photo(seed=number)).save(path, dpi=(100, 100))
    return sorted(Path("in").rglob("*.png"))


def files_in(folder):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file())


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_tree_goes_there_and_back(lpx, jobs):
    sources = make_tree()
    Path("in/notes.txt").write_text("not an image")
    result = lpx("convert", "in", "out", *MED, "-o", "coder=huffman", "-j", jobs, "--json")
    assert (result.status, len(result.json["converted"])) == (0, 3)
    assert result.json["skipped"] == [os.path.join("in", "notes.txt")]
    assert files_in("out") == ["0.lpx", "2.lpx", "sub/1.lpx"]
    assert lpx("convert", "out", "back", "--to", "png")[::2] == (0, "")
    for source in sources:
        with Image.open(source) as before, Image.open("back" / source.relative_to("in")) as after:
            assert_same_image(after, before)
            assert after.info == before.info


def test_it_goes_on_past_bad_files_and_lists_them(lpx):
    sources = make_tree()
    sources[0].write_bytes(sources[0].read_bytes()[:200])
    result = lpx("convert", "in", "missing.png", "out", *MED)
    assert (result.status, files_in("out")) == (1, ["2.lpx", "sub/1.lpx"])
    first, second = result.err.splitlines()
    assert "0.png: image file is truncated" in first
    assert "missing.png: no such file" in second


def test_nothing_is_overwritten_without_force_and_a_source_never(lpx):
    source = make_tree(1)[0]
    original = source.read_bytes()
    Path("a.lpx").write_text("precious")
    assert "use --force" in lpx("convert", source, "a.lpx", *MED).err
    assert Path("a.lpx").read_text() == "precious"
    assert lpx("convert", source, "a.lpx", "--force", *MED).status == 0
    Path("link.png").symlink_to(source)
    for target in (source, "link.png"):
        assert "is a source" in lpx("convert", source, target, "--force").err
    assert source.read_bytes() == original


def test_two_sources_for_one_target(lpx):
    for name in ("a.png", "a.bmp"):
        image_in("RGB").save(name)
    result = lpx("convert", "a.png", "a.bmp", "out", *MED)
    assert (result.status, result.err.count("same target"), files_in("out")) == (1, 2, [])
    assert lpx("convert", "a.png", "a.bmp", "out", "--keep-suffix", *MED).status == 0
    assert files_in("out") == ["a.bmp.lpx", "a.png.lpx"]


def test_a_target_that_reads_back_wrong_never_gets_its_name(lpx, monkeypatch):
    def write_other_pixels(path, frames, *rest):
        write_lpx(path, [dataclasses.replace(f, samples=f.samples // 2) for f in frames], *rest)

    monkeypatch.setattr(job, "write_lpx", write_other_pixels)
    make_tree(1)
    for flags in ([], ["--no-source"]):
        assert "does not read back" in lpx("convert", "in", "out", *MED, *flags).err
    assert files_in("out") == []


@pytest.mark.parametrize("channels", [2, 3, 4])
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_16_bit_colour_is_kept(lpx, suffix, channels):
    deep = photo(channels=channels, dtype=np.uint16)
    pil_lossless.save(deep, "a.lpx", method="med", icc_profile=b"profile", dpi=(254, 254))
    assert lpx("convert", "a.lpx", f"b.{suffix}")[::2] == (0, "")
    assert_same_array(imagecodecs.imread(f"b.{suffix}"), deep)
    assert lpx("convert", f"b.{suffix}", "c.lpx", *MED).status == 0
    assert_same_array(decode("c.lpx"), deep)
    with Image.open("c.lpx") as image:
        assert (image.info["icc_profile"], image.info["dpi"]) == (b"profile", (254, 254))


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (photo(channels=None).astype("i1"), {}),
        (photo(channels=None).astype("u4") << 24, {}),
        (photo().astype("f4"), {"photometric": "rgb"}),
        (photo(channels=6), {"photometric": "minisblack", "planarconfig": "contig"}),
        (photo(channels=4), {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
        (photo(channels=4, dtype=np.uint16), {"photometric": "separated"}),
    ],
)
def test_tiffs_that_pillow_would_change(lpx, array, options):
    tifffile.imwrite("a.tif", array, **options)
    assert lpx("convert", "a.tif", "a.lpx", *MED).status == 0
    assert_same_array(decode("a.lpx"), array)
    assert lpx("convert", "a.lpx", "b.tif", "--no-source").status == 0
    assert_same_array(tifffile.imread("b.tif"), array)


@pytest.mark.parametrize("shape", [(9, 8), (9, 8, 5), (3, 9, 8, 2)])
def test_npy(lpx, shape):
    array = np.random.default_rng(0).normal(size=shape).astype(">f4")
    np.save("a.npy", array)
    assert (
        lpx("convert", "a.npy", "a.lpx", *MED).status
        == lpx("convert", "a.lpx", "b.npy").status
        == 0
    )
    assert_same_array(np.load("b.npy"), array)


@pytest.mark.parametrize(
    ("mode", "frames", "suffix"),
    [
        ("CMYK", 1, "png"),
        ("F", 1, "png"),
        ("RGBA", 1, "bmp"),
        ("RGB", 1, "jpg"),
        ("RGB", 2, "bmp"),
        ("RGB", 1, "gif"),
        ("P", 1, "npy"),
    ],
)
def test_a_format_that_cannot_hold_the_image_is_refused(lpx, mode, frames, suffix):
    image = image_in(mode)
    image.save("a.lpx", method="med", append_images=[image] * (frames - 1))
    result = lpx("convert", "a.lpx", f"b.{suffix}")
    assert (result.status, files_in(".")) == (1, ["a.lpx"])
    assert "cannot hold" in result.err


def test_dropped_metadata_is_named(lpx):
    image_in("RGB").save("a.lpx", method="med", icc_profile=b"profile")
    result = lpx("convert", "a.lpx", "b.ppm")
    assert result.status == 0
    assert "did not keep all of this metadata: icc_profile" in result.err


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_frames_go_along_even_repeated_ones(lpx, suffix):
    frames = [image_in("RGBA", seed=seed) for seed in (0, 1, 1, 1, 2)]
    frames[0].save("a.lpx", method="med", append_images=frames[1:], duration=40, loop=2)
    assert lpx("convert", "a.lpx", f"b.{suffix}").status == 0
    assert lpx("convert", f"b.{suffix}", "c.lpx", *MED).status == 0
    with Image.open("c.lpx") as image:
        for frame, expected in zip(ImageSequence.Iterator(image), frames, strict=True):
            assert_same_image(frame, expected)
            assert suffix == "tif" or frame.info["duration"] == 40


def test_salvage(lpx):
    image = photo(32, 32)
    Path("a.lpx").write_bytes(pil_lossless.encode(image, "med", tile=16)[:-1])
    assert lpx("convert", "a.lpx", "b.npy").status == 1
    result = lpx("convert", "a.lpx", "b.npy", "--salvage")
    assert "tile 3 (16, 16, 32, 32) of frame 0 is damaged" in result.err
    image[16:, 16:] = 0
    assert_same_array(np.load("b.npy"), image)


def test_max_pixels(lpx):
    pil_lossless.save(photo(), "a.lpx", method="med")
    assert "over the limit" in lpx("convert", "a.lpx", "b.png", "--max-pixels", 100).err
    assert lpx("convert", "a.lpx", "b.png", "--max-pixels", 0).status == 0


@pytest.mark.parametrize("target", ["b.png", "b.tif", "b.webp"])
@pytest.mark.parametrize(
    "info",
    [
        {"dpi": 72, "gamma": 1e9, "srgb": 999},
        {"dpi": (1e12, float("nan")), "chromaticity": (1, 2), "gamma": "high"},
        {"exif": b"no EXIF", "duration": -5, "loop": 2**40},
    ],
)
def test_malformed_metadata_is_named_and_left_out(lpx, info, target):
    images = [Image.new("RGB", (5, 4), colour) for colour in ("red", "blue")]
    for image in images:
        image.info = info
    images[0].save("a.lpx", append_images=images[1:], method="med")
    result = lpx("convert", "a.lpx", target)
    assert result.status == 0
    assert f"did not keep all of this metadata: {', '.join(sorted(info))}" in result.err


def test_a_format_that_pillow_only_recognises_is_skipped_in_a_folder(lpx):
    Path("in").mkdir()
    Path("in/table.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    result = lpx("convert", "in", "out", "--json")
    assert (result.status, result.json["skipped"]) == (0, [str(Path("in/table.h5"))])
