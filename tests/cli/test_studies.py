"""The commands for those who study the methods: compare, analyze and papers."""

import io
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from pil_lossless import analysis, encode
from pil_lossless.analysis.subjects import _with_one_mode
from tests.support.images import sample

pytestmark = pytest.mark.xdist_group("composite")
GREY = sample("camera")[100:148, 200:256]


def bits(array, method, **options):
    return 8 * len(encode(array, method, **options)) / array.size


@pytest.fixture
def folder(lpx):
    Image.fromarray(GREY).convert("RGB").save("a.png")
    Image.fromarray(GREY.T).save("b.png")


def sizes(result):
    return {total["codec"]: total["bytes"] for total in result.json["totals"]}


def test_compare_takes_options_for_each_method(lpx, folder):
    methods = "med,DPCM_med:coder=huffman,dpcm:predictor=none:tile=16x8,dwa:coder=huffman,tile=32"
    assert sizes(lpx("compare", "b.png", "-m", methods, "-m", "med", "--peers", "", "--json")) == {
        "med": len(encode(GREY.T, "med")),
        "med:coder=huffman": len(encode(GREY.T, "med", coder="huffman")),
        "dpcm:predictor=none:tile=16x8": len(
            encode(GREY.T, "dpcm", predictor="none", tile=(16, 8))
        ),
        "dwa:coder=huffman:tile=32": len(encode(GREY.T, "dwa", coder="huffman", tile=32)),
    }


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("compare . -m med:coder=zip", "context, arithmetic, huffman"),
        ("compare . -m med:level=3", "no option 'level'"),
        ("compare . -m med:huffman", "KEY=VALUE"),
        ("compare . -m med:method=dwa", "method"),
        ("compare . -m png:level=3", "unknown method 'png'"),
        ("compare . -m coder=huffman", "unknown method"),
        ("analyze a.png --at 3", "X,Y"),
        ("compare . --axes zq", "letters of"),
        ("papers . -t abba", "abbasi-5"),
    ],
)
def test_wrong_usage_names_its_cause(lpx, folder, arguments, cause):
    result = lpx(*arguments.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


def png_bytes(slices):
    file = io.BytesIO()
    for each in slices:
        Image.fromarray(each).save(file, "PNG")
    return file.tell()


VOLUME = np.stack([np.roll(GREY, step, axis=1) for step in range(5)])
COLOURS = np.stack([VOLUME, VOLUME // 2, ~VOLUME], axis=-1)


@pytest.mark.parametrize(
    ("name", "array", "given", "axes", "slices"),
    [
        ("a.npy", VOLUME, "ZYX", "zyx", VOLUME),
        ("a.npz", VOLUME.transpose(1, 2, 0), "yxz", "yxz", VOLUME),
        ("a.npz", GREY, "zyx", None, [GREY]),
        ("a.npy", VOLUME.transpose(1, 2, 0), None, None, VOLUME),
        ("a.npy", COLOURS, None, "tyxc", COLOURS),
        ("a.npz", COLOURS, None, "tyxc", COLOURS),
        ("a.png", COLOURS, None, "tyxc", COLOURS),
        ("a.tif", VOLUME[:4].reshape(2, 2, 48, 56), None, "tzyx", VOLUME[:4]),
    ],
)
def test_compare_takes_stacks(lpx, name, array, given, axes, slices):
    def save_animation(name, array):
        first, *others = map(Image.fromarray, array)
        first.save(name, save_all=True, append_images=others)

    def save_tiff(name, array):
        tifffile.imwrite(name, array, imagej=True, metadata={"axes": "TZYX"})

    savers = {"npy": np.save, "npz": np.savez, "png": save_animation, "tif": save_tiff}
    savers[name[2:]](name, array)
    flags = ["--axes", given] if given else []
    result = lpx("compare", ".", *flags, "-m", "med", "--peers", "png", "--json")
    ours = len(encode(array, "med", axes=axes))
    assert sizes(result) == {"med": ours, "png": png_bytes(slices)}
    (file,) = result.json["files"]
    assert (tuple(file["shape"]), file["axes"]) == (array.shape, axes)
    pixels = GREY.size * (len(slices) if axes else 1)
    assert file["results"][0]["bits_per_pixel"] == 8 * ours / pixels


def test_compare_gives_a_gifs_frames_one_mode():
    rgb, rgba = COLOURS[0], np.dstack([COLOURS[1], GREY])
    first, second = _with_one_mode([rgb, rgba])
    assert np.array_equal(first, np.asarray(Image.fromarray(rgb).convert("RGBA")))
    assert np.array_equal(second, rgba)


def test_compare_says_what_it_cannot_take(lpx):
    first, small, third = map(Image.fromarray, (GREY, GREY[:9], ~GREY))
    first.save("pages.tif", save_all=True, append_images=[small, third])
    np.savez("two.npz", GREY, GREY)
    np.save("four.npy", COLOURS)
    result = lpx("compare", ".", "--axes", "zyx", "-m", "med", "--peers", "png", "--json")
    assert (result.status, sizes(result)["png"]) == (1, png_bytes([GREY, ~GREY]))
    for cause in ("1 of its 3 frames are unlike", "one array, not 2", "needs 3 sides"):
        assert cause in result.err


def test_analyze_reports_hits_levels_and_profiles(lpx, folder):
    report = lpx("analyze", "a.png", "--at", "5,2", "--json").json
    assert report["hits"]["none"] == np.count_nonzero(GREY == 0)
    assert report["axis_hits"]["total"] == 46 * 54
    assert report["profiles"]["rows"] == GREY[2:5, 5:22].tolist()
    winners, levels = analysis.winners(GREY), report["edge_levels"]
    assert sum(level["dwa_hits"] for level in levels) == np.count_nonzero(winners == 1)
    assert sum(level["med_hits"] for level in levels) == np.count_nonzero(winners == -1)
    assert levels[-1]["cumulative_share"] == 1
    text = lpx("analyze", "a.png", "--at", "5,2").out
    assert all(words in text for words in ("exact hits", "2,484 pixels", "MED hits", "column 7:"))
    assert "outside the image" in lpx("analyze", "a.png", "--at", "56,0").err


@pytest.mark.parametrize("array", [np.zeros((1, 1), bool), np.arange(5, dtype="i2")[None]])
def test_tiny_images_can_be_studied(lpx, array):
    np.save("tiny.npy", array)
    assert lpx("analyze", "tiny.npy").status == 0
    assert lpx("papers", "tiny.npy", "-t", "abbasi,daaboul-3", "--json").status == 0


def test_papers_fills_every_table(lpx, folder):
    report = lpx("papers", ".", "--json").json
    tables = {table["name"]: table for table in report["tables"]}
    assert {name.split("-")[0] for name in tables} == {
        "abbasi",
        "daaboul",
        "tran",
        "kabir",
        "nechaeva",
    }
    off = dict.fromkeys(("growing", "fading", "convergence", "drop_ones"), False)
    for name, column, figure in [
        ("abbasi-6", "dwa", analysis.entropy(analysis.residuals(GREY, "dwa")[2:, 2:-2])),
        (
            "daaboul-7-isolated",
            "4",
            100 - 12.5 * bits(GREY, "switched", size=4, isolated=True, coder="arithmetic"),
        ),
        ("tran-17", "2d_basic", bits(GREY, "bitplane", template="2d-10", **off)),
        (
            "tran-5-neighbours",
            "2d_conv",
            bits(GREY, "bitplane", template="2d-5", convergence="all", drop_ones=False),
        ),
        ("kabir-4", "spiht, blocks", bits(GREY, "spiht", blocks=True)),
        ("nechaeva-9-7", "gct-i, error", bits(GREY, "gct-i", symbol="error")),
    ]:
        first, second = (row["figures"][column] for row in tables[name]["rows"])
        assert first == pytest.approx(figure)
        assert tables[name]["mean"][column] == pytest.approx((first + second) / 2)


def test_papers_picks_tables_and_goes_on_after_a_bad_file(lpx, folder):
    Path("broken.png").write_text("no image")
    np.save("floats.npy", GREY / np.float32(3))
    result = lpx("papers", ".", "-t", "daaboul-7,Abbasi-6")
    assert (result.status, result.out.count("mean"), result.out.count("b.png")) == (1, 3, 3)
    assert "broken.png" in result.err
    assert "floats.npy: expected booleans or integers" in result.err
