"""`lpx convert` with each format inside gzip."""

import gzip
import io
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from pil_lossless import decode
from pil_lossless.sources import found_stream, open_source_file
from scripts.golden_streams import GOLDEN_SOURCES
from scripts.source_files import npy_file, pillow_file, samples
from tests.support.sources import same_samples
from tests.support.trees import MED, content

GREY, VOLUME = samples((6, 7)), samples((3, 6, 7), "i2")


def tiled_fits(array):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(array)]).writeto(file := io.BytesIO())
    return file.getvalue()


def golden(name):
    return (GOLDEN_SOURCES / name).read_bytes()


def animation():
    first, second = Image.fromarray(GREY), Image.fromarray(~GREY)
    return pillow_file(first, "PNG", save_all=True, append_images=[second])


#: Each source, and whether its samples stay coded.
SOURCES = {
    "fits": (lambda: golden("two.fits"), False),
    "fts": (lambda: tiled_fits(VOLUME), True),
    "map": (lambda: golden("volumes.mrc"), False),
    "nrrd": (lambda: golden("vectors.nrrd"), False),
    "mha": (lambda: golden("compressed.mha"), False),
    "npy": (lambda: golden("fortran.npy"), False),
    "NPY": (lambda: npy_file(np.asfortranarray(samples((5, 7), "c8"))), True),
    "pgm": (lambda: b"P2 2 1 255\n5 70\n", True),
    "pnm": (lambda: golden("two.pnm"), False),
    "bmp": (lambda: golden("colour.bmp"), False),
    "apng": (animation, False),
    "tif": (lambda: pillow_file(Image.fromarray(GREY), "TIFF"), False),
    "dcm": (lambda: golden("signed.dcm"), False),
}


@pytest.mark.parametrize("suffix", SOURCES)
def test_a_gzipped_source_is_found_named_and_restored(lpx, suffix):
    make, is_coded = SOURCES[suffix]
    Path("in").mkdir()
    Path("plain").write_bytes(plain := make())
    (path := Path(f"in/a.{suffix}.gz")).write_bytes(packed := gzip.compress(plain) + b"more")
    with open_source_file(path) as located:
        assert located.is_kept_whole == is_coded
    for arguments in (
        ("in", "lpx", *MED),
        ("plain", "plain.lpx", *MED),
        ("lpx", "out", "--to", f"{suffix}.gz"),
        ("lpx/a.lpx", f"out/b.{suffix}"),
        ("plain.lpx", f"c.{suffix}.gz"),
    ):
        result = lpx("convert", *arguments)
        assert (result.status, result.err) == (0, "")
    assert content("out") == {f"a.{suffix.lower()}.gz": packed, f"b.{suffix}": plain}
    assert gzip.decompress(Path(f"c.{suffix}.gz").read_bytes()) == plain
    assert same_samples(decode("lpx/a.lpx", frame=0), decode("plain.lpx", frame=0))


def test_what_gzip_cannot_be_used_for(lpx):
    Path("a.gif.gz").write_bytes(gzip.compress(pillow_file(Image.fromarray(GREY), "GIF")))
    assert "not read inside gzip" in lpx("convert", "a.gif.gz", "a.lpx").err
    Image.fromarray(GREY).save("a.png")
    assert "gzipped TIFF is written only from" in lpx("convert", "a.png", "a.tif.gz").err
    assert "cannot write" in lpx("convert", "a.png", "a.webp.gz").err
    assert sorted(content(".")) == ["a.gif.gz", "a.png"]


def test_other_files_with_the_suffixes_of_mrc_are_skipped(lpx):
    Path("in").mkdir()
    for name in ("app.js.map", "app.map.gz", "notes.rec"):
        Path("in", name).write_text("{}")
    result = lpx("convert", "in", "out", "--json")
    assert (result.status, len(result.json["skipped"])) == (0, 3)


LARGE = np.arange(60 * 256 * 256, dtype="i2").reshape(60, 256, 256) // 64


@pytest.mark.parametrize(
    "make",
    [
        lambda: npy_file(LARGE[..., None]),
        lambda: tiled_fits(samples((12, 256, 256), "i2")),
        lambda: b"".join(b"P5 256 256 65535 " + frame.tobytes() for frame in LARGE),
    ],
    ids=["npy", "fits", "pnm"],
)
def test_large_content_is_not_expanded_for_each_frame(make, tmp_path, monkeypatch):
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(make(), 1))
    monkeypatch.setattr(found_stream, "_HELD_BYTES", 1 << 16)
    with open_source_file(path) as located:
        assert sum(1 for _ in located.frames()) >= 12
        assert located._stream._passes <= 9
