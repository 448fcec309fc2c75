from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import pil_lossless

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


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a.png", "--window", "40"], "CENTRE,WIDTH"),
        (["a.png", "--window", "40,0"], "width must be above 0"),
        (["a.png", "--window", "nan,1"], "finite"),
        (["a.txt"], "cannot write .txt"),
    ],
)
def test_wrong_usage(lpx, arguments, cause):
    result = lpx("render", "in/a.lpx", *arguments)
    assert result.status == 2
    assert cause in result.err
