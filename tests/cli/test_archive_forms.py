"""Files that an archive stores as Zstandard or JPEG XL, and users' files that look like them."""

import io
import shutil
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import zstandard
from PIL import Image

from pil_lossless.archive import compressing
from pil_lossless.errors import LpxError
from tests.support.images import SAMPLES
from tests.support.trees import MANIFEST, MED, content, make, pgm, read_records, write_records

TABLE = b"".join(b"%d,%d\n" % (n, n % 7) for n in range(5000))


def jpeg(mode="RGB"):
    with Image.open(SAMPLES / "astronaut.png") as image:
        image.convert(mode).save(file := io.BytesIO(), "JPEG", quality=95)
    return file.getvalue()


def kinds(lpx, *flags):
    result = lpx("archive", "src", "arc", *MED, "--json", *flags)
    assert result.status == 0, result.err
    return {file["path"]: file["kind"] for file in result.json["converted"] + result.json["copied"]}


def test_each_file_gets_the_form_that_pays_and_other_programs_open_it(lpx):
    noise = np.random.default_rng(0).bytes(5 << 20)
    files = {"a.jpg": jpeg(), "grey": jpeg("L"), "tail.jpg": jpeg() + b"more", "t.csv": TABLE}
    files |= {"cut.jpg": jpeg()[:9000], "noise": noise, "small": b"a" * 999, "big": TABLE * 150}
    make("src", files)
    assert kinds(lpx) == {
        **dict.fromkeys(["a.jpg", "grey", "tail.jpg"], "jxl"),
        **dict.fromkeys(["t.csv", "big"], "zstd"),
        **dict.fromkeys(["cut.jpg", "noise", "small"], "copied"),
    }
    assert imagecodecs.jpegxl_decode_jpeg(content("arc")["a.jpg.jxl"]) == files["a.jpg"]
    assert zstandard.decompress(content("arc")["t.csv.zst"]) == TABLE
    assert (
        lpx("verify", "arc", "--source", "src").status == lpx("restore", "arc", "back").status == 0
    )
    assert content("back") == files
    report = lpx("archive", "src", "arc", "--json").json
    assert report["stored_bytes"] == sum(map(len, content("arc").values()))


def test_plain_copies(lpx):
    make("src", {"a.jpg": jpeg(), "t.csv": TABLE})
    assert set(kinds(lpx, "--plain-copies").values()) == {"copied"}
    assert content("src").items() < content("arc").items()


def test_without_imagecodecs(lpx, monkeypatch):
    make("src", {"a.jpg": jpeg()})
    kinds(lpx)
    make("src", {"b.jpg": jpeg("L")})
    monkeypatch.setitem(sys.modules, "imagecodecs", None)
    assert kinds(lpx)["b.jpg"] != "jxl"
    result = lpx("restore", "arc", "back")
    assert (result.status, content("back")) == (1, {"b.jpg": jpeg("L")})
    assert 'pip install "pil_lossless[codecs]"' in result.err


def test_a_form_that_does_not_expand_to_the_source_is_not_used(lpx, monkeypatch):
    other = imagecodecs.jpegxl_encode_jpeg(jpeg("L"), usecontainer=True)
    monkeypatch.setattr(imagecodecs, "jpegxl_encode_jpeg", lambda *_, **__: other)
    make("src", {"a.jpg": jpeg()})
    assert kinds(lpx)["a.jpg"] != "jxl"


@pytest.mark.parametrize("name", ["a.jpg", "t.csv"])
def test_nothing_expands_beyond_its_recorded_size(lpx, name):
    make("src", {"a.jpg": jpeg(), "t.csv": TABLE})
    kinds(lpx)
    records = read_records("arc")
    write_records("arc", [r | {"size": 20_000} if r.get("path") == name else r for r in records])
    assert lpx("restore", "arc", "back").status == 1
    assert name not in content("back")
    bomb = io.BytesIO(zstandard.compress(bytes(1 << 24)))
    assert sum(map(len, compressing.expand_zstandard(bomb, 100))) == 101


@pytest.mark.parametrize("shape", [(64, 64), (8, 256), (300, 400), (1001, 77), (9000, 18)])
def test_a_jpeg_xl_with_more_pixels_than_its_jpeg_could_hold(monkeypatch, shape):
    data = imagecodecs.jpegxl_encode(np.zeros(shape, np.uint8), usecontainer=True, effort=1)
    for extra, message in [(0, "more pixels"), (1, "transcode")]:
        monkeypatch.setattr(
            compressing, "_MOST_PIXELS_A_BYTE", (np.prod(shape) - 0.5 + extra) / 1e5
        )
        with pytest.raises(LpxError, match=message):
            next(compressing.expand_jpeg_xl(io.BytesIO(data), 100_000, 1))


@pytest.mark.parametrize("flags", [(), ("--plain-copies",)])
def test_users_own_files_are_not_taken_for_ours_without_the_manifest(lpx, flags):
    """The source holds an archive's stored files, with and without their originals."""
    originals = {"a.jpg": jpeg(), "t.csv": TABLE, "p.pgm": pgm(), "bare": pgm(1)}
    make("src", originals)
    kinds(lpx)
    Path("arc", MANIFEST).unlink()
    shutil.copytree("arc", "src", dirs_exist_ok=True)
    Path("arc").rename("src/alone")
    make(
        "src",
        {"own.zst": zstandard.compress(TABLE), "own.jxl": b"x", "x.tif.lpx": b"", "n.~1": b""},
    )
    kinds(lpx, *flags)
    Path("arc", MANIFEST).unlink()
    assert lpx("restore", "arc", "back").status == 0
    assert content("back") == content("src")
