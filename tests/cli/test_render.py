import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import pil_lossless
from scripts.dicom_files import JPEG, encapsulated_file
from scripts.source_files import npy_file, pillow_file
from tests.support.images import sample
from tests.support.trees import MED, make

STACK = np.array([[[0, 0, 0]], [[-700, -600, -400]]], np.int16)


@pytest.fixture(autouse=True)
def scans(lpx):
    Path("in/deep").mkdir(parents=True)
    for name in ("in/a.lpx", "in/deep/b.dcm.lpx"):
        pil_lossless.save(STACK, name, axes="zyx", method="med")


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image).tolist()


def test_a_frame_through_a_negative_window(lpx):
    assert lpx("render", "in/a.lpx", "a.png", "--frame", "1", "--window", "-649.5,256").status == 0
    assert pixels("a.png") == [[78, 178, 255]]


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_a_folder_goes_on_after_a_bad_file(lpx, jobs):
    Path("in/notes.txt").write_text("no image")
    Path("in/bad.lpx").write_bytes(Path("in/a.lpx").read_bytes()[:-9])
    result = lpx("render", "in", "out", "--frame", "1", "--json", "-j", jobs)
    assert result.status == 1
    assert [Path(entry["source"]).name for entry in result.json["failed"]] == ["bad.lpx"]
    assert set(Path("out").rglob("*.*")) == {Path("out/a.png"), Path("out/deep/b.dcm.png")}
    assert pixels("out/deep/b.dcm.png") == [[0, 85, 255]]


def test_nothing_is_overwritten_unasked(lpx):
    Path("a.png").write_text("an original")
    assert lpx("render", "in/a.lpx", "a.png").status == 1
    assert lpx("render", "in/a.lpx", "in/a.lpx", "--force").status == 1
    assert Path("a.png").read_text() == "an original"
    assert lpx("render", "in/a.lpx", "a.png", "--force").status == 0


def test_a_source_that_is_no_lpx(lpx):
    np.save("a.npy", STACK[1])
    assert lpx("render", "a.npy", "a.png").status == 0
    assert pixels("a.png") == [[0, 85, 255]]


def test_a_format_without_alpha_gets_a_white_background(lpx):
    pil_lossless.save(np.array([[[9, 9, 9, 0], [1, 2, 3, 255]]], np.uint8), "a.lpx", method="med")
    assert lpx("render", "a.lpx", "out", "--to", "ppm").status == 0
    assert pixels("out/a.ppm") == [[[255, 255, 255], [1, 2, 3]]]


def pictures(folder):
    return {path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.png")}


@pytest.mark.skipif(sys.platform == "win32", reason="it has a name with a colon")
def test_an_archive_shows_what_a_restore_would_give(lpx):
    photo, flat = Image.fromarray(sample("astronaut")), Image.new("L", (99, 99), 7)
    jpeg = pillow_file(photo.resize((320, 320)), "JPEG", quality=95)
    dicom = encapsulated_file(
        [jpeg + bytes(50_000)], (1, 320, 320, 3), 8, JPEG, PhotometricInterpretation="YBR_FULL_422"
    )
    files = {
        "photo.jpg": jpeg,
        "icon.ico": pillow_file(photo, "ICO", sizes=[(16, 16), (24, 24)]),
        "a:b/flat.tga": pillow_file(flat, "TGA"),
        "a:b/IM0001": dicom,
        "grey.png": pillow_file(photo.convert("L"), "PNG"),
        "own.lpx": pil_lossless.encode(np.asarray(flat), "med"),
        "notes.txt": b"no picture" * 999,
        "table.h5": b"\x89HDF\r\n\x1a\n",
    }
    make("src", files | {"gone/old.pgm": b"P5 1 1 255 a"})
    assert lpx("archive", "src", "all/arc", *MED).status == 0
    shutil.rmtree("src/gone")
    make("src", {"grey.png": pillow_file(photo.getchannel("R"), "PNG"), "gone": b"a file now"})
    assert lpx("archive", "src", "all/arc", *MED).status == 0
    assert {path.suffix for path in Path("all").rglob("*")} >= {".jxl", ".zst", ".lpx", ".ico"}

    assert lpx("render", "all/arc", "out")[::2] == (0, "")
    names = {"photo.jpg", "icon.ico", "a:b/flat.tga", "a:b/IM0001", "grey", "own"}
    assert pictures("out") == {f"{name}.png" for name in names}
    assert pixels("out/photo.jpg.png") == pixels("src/photo.jpg")
    assert pixels("out/a:b/flat.tga.png") == pixels("src/a:b/flat.tga")
    assert pixels("out/grey.png") == pixels("src/grey.png")

    assert lpx("render", "all", "around", "-j", "2").status == 0
    assert pictures("around/arc") == pictures("out")
    assert lpx("render", next(Path("all/arc").glob("a*b*")), "part").status == 0
    assert pictures("part") == pictures("out/a:b")
    assert lpx("render", "all/arc/lpx-versions", "older").status == 0
    assert pictures("older") == {"1/grey.png"}
    assert lpx("render", "all/arc/photo.jpg.jxl", "one.png").status == 0
    assert lpx("render", "all/arc", "all/arc/previews").status == 2

    Path("all/arc/grey.png.lpx").unlink()
    result = lpx("render", "all/arc", "again")
    assert (result.out, "is missing" in result.err) == ("5 rendered, 1 failed, 0 skipped\n", True)


def test_what_only_looks_like_a_picture_fails_only_if_it_is_named(lpx):
    make("src", {"list.npy": npy_file(np.arange(3)), "text.bmp": b"no picture"})
    lpx("archive", "src", "arc")
    result = lpx("render", "arc", "out", "--json")
    assert (result.status, result.json["skipped"]) == (
        0,
        [str(Path("arc", name)) for name in ("list.npy", "text.bmp")],
    )
    assert lpx("render", "arc/list.npy", "out").status == 1


def test_a_private_folder_gives_a_private_folder(lpx):
    Path("in/deep").chmod(0o700)
    assert lpx("render", "in", "out").status == 0
    assert Path("out/deep").stat().st_mode & 0o777 == Path("in/deep").stat().st_mode & 0o777


@pytest.mark.parametrize("info", [{"dpi": (1e12, -3)}, {"spacing": (1e-12, 1)}])
def test_a_resolution_that_no_format_holds_is_left_out(lpx, info):
    image = Image.new("L", (2, 2))
    image.info = info
    image.save("a.lpx", method="med")
    assert lpx("render", "a.lpx", "a.png").status == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a.png", "--window", "40"], "CENTRE,WIDTH"),
        (["a.png", "--window", "40,0"], "width must be above 0"),
        (["a.png", "--window", "nan,1"], "finite"),
        (["a.png", "--scheduler", "unused", "--max-pixels", "0"], "cannot reach a cluster"),
        (["a.txt"], "cannot write .txt"),
    ],
)
def test_wrong_usage(lpx, arguments, cause):
    result = lpx("render", "in/a.lpx", *arguments)
    assert result.status == 2
    assert cause in result.err
