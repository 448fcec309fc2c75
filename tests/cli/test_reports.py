import io
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import pil_lossless
from pil_lossless.analysis import entropy, residuals
from pil_lossless.cli.output import with_progress
from tests.support.images import image_in, photo
from tests.support.processes import run_python

pytestmark = pytest.mark.xdist_group("composite")


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "frobnicate",
        "convert a.png",
        "convert a.png b.lpx -m zip",
        "convert a.png b.lpx -m med -o level=3",
        "convert a.png b.lpx -o level",
        "convert a.png b.xyz",
        "convert a.lpx b.png -m med",
        "convert a.lpx b.png --to tif",
        "convert a b -j 0",
        "compare . --peers zip",
        "compare . -m zip",
        "analyze a.png --plot b.xyz",
        "warmup zip",
        "run missing.py",
        "run -m missing.module",
        "autoload maybe",
    ],
)
def test_wrong_usage_is_one_line_and_status_2(lpx, arguments):
    result = lpx(*arguments.split())
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)


def test_the_module_is_the_command():
    assert pil_lossless.__version__ in run_python("-m", "pil_lossless", "--version").stdout


def test_info(lpx):
    image_in("P").save("a.lpx", method="med", tile=16, append_images=[image_in("F")], gamma=np.inf)
    (report,) = lpx("info", "a.lpx", "--json").json
    assert report["bytes"] == Path("a.lpx").stat().st_size
    expected = {"width": 23, "height": 17, "mode": "P", "tiles": 4, "palette_colours": 256}
    assert report["frames"][0].items() >= expected.items()
    assert report["frames"][1]["dtype"] == "float32"
    result = lpx("info", "missing.lpx", ".")
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert "23 x 17" in result.out


def test_verify_names_the_damaged_tiles(lpx):
    data = bytearray(pil_lossless.encode(photo(32, 32), "med", tile=16))
    Path("good.lpx").write_bytes(data)
    data[-20] ^= 1
    Path("bad.lpx").write_bytes(data)
    assert lpx("verify", "good.lpx") == (0, "good.lpx: ok\n", "")
    result = lpx("verify", ".")
    assert result.status == 1
    assert "bad.lpx: tile 3 (16, 16, 32, 32) of frame 0 is damaged" in result.out
    bad, good = lpx("verify", ".", "--json").json
    assert (good["ok"], bad["ok"], [tile["tile"] for tile in bad["damaged_tiles"]]) == (
        True,
        False,
        [3],
    )


def test_methods(lpx):
    listed = {method["name"]: method for method in lpx("methods", "--json").json}
    assert list(listed) == pil_lossless.methods()
    assert listed["hybrid"]["options"] == {"coder": "context", "threshold": None}
    assert all(len(method["description"]) > 20 for method in listed.values())
    assert "balanced (default)" in lpx("methods").out


def test_warmup_leaves_nothing_to_compile(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path), "LPX_LIBRARY": "none"}
    run_python("-m", "pil_lossless", "warmup", "med", **cache)
    compiled = set(tmp_path.rglob("*.o"))
    program = """import pil_lossless, tests.support.images as images
pil_lossless.decode(pil_lossless.encode(images.sample("deep"), "med"))
from pil_lossless.sources.streams import base, schemes
from scripts.golden_streams import golden_streams
for stream in golden_streams():  # which rebuilds each
    if issubclass(coder := schemes.coder_class(stream.scheme), base.ParsingCoder):
        list(coder(stream.options).analyse(base.Coded([stream.data])))"""
    run_python("-c", program, **cache)
    assert set(tmp_path.rglob("*.o")) == compiled != set()


def test_compare(lpx):
    Image.fromarray(photo()).save("colour.png")
    np.save("signed.npy", photo(channels=None, dtype=np.uint16).astype(np.int16) // 9)
    result = lpx("compare", ".", "-m", "med", "--json", "--plot", "plot.svg")
    totals = {total["codec"]: total for total in result.json["totals"]}
    assert totals.keys() >= {"med", "png", "webp", "jpeg2000", "charls", "jxl-1", "jxl-7"}
    assert (totals["med"]["files"], totals["webp"]["files"]) == (2, 1)  # WebP has only 8 bits
    sizes = {r["codec"]: r for r in result.json["files"][0]["results"]}
    assert sizes["png"]["bytes"] == Path("colour.png").stat().st_size
    assert sizes["med"]["bits_per_pixel"] == 8 * len(pil_lossless.encode(photo(), "med")) / (
        40 * 56
    )
    assert "charls" in Path("plot.svg").read_text()
    Path("broken.png").write_text("no image")
    result = lpx("compare", ".", "-m", "med", "--peers", "png", "--each")
    assert (result.status, result.out.count("bits/pixel")) == (1, 3)


def test_analyze(lpx):
    grey = photo(channels=None)
    Image.fromarray(grey).convert("RGB").save("a.png")
    result = lpx("analyze", "a.png", "--json", "--plot", "plot.png")
    assert result.json["entropies"]["dwa"] == entropy(residuals(grey, "dwa"))
    with Image.open("plot.png") as plot:
        assert plot.width > 1000
    assert lpx("analyze", "a.png", "--plot", "a.png").status == 2


def test_a_missing_extra_gives_the_line_that_installs_it(lpx, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.backend_bases", None)
    assert 'pip install "pil_lossless[plot]"' in lpx("analyze", "a.png", "--plot", "b.png").err


@pytest.mark.skipif(os.name != "posix", reason="other systems forbid such names")
def test_names_and_text_are_shown_as_text(lpx):
    name = "\x1b[2J[bold]\u202e\udcff\n"
    image_in("L").save(f"{name}.lpx", method="med", text={name: name})
    Path(f"{name}.png").write_text("no image")
    for arguments in ("info .", "verify .", "convert . out", "compare . -m med --peers png --each"):
        output = "".join(lpx(*arguments.split())[1:])
        assert r"\x1b[2J[bold]\u202e\udcff\n" in output
        assert not {"\x1b", "\u202e"} & set(output)


def test_the_progress_bar_shows_only_on_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for is_terminal in (True, False):
        screen = io.StringIO()
        screen.isatty = lambda answer=is_terminal: answer
        monkeypatch.setattr(sys, "stderr", screen)
        assert list(with_progress("abc", 3, "working")) == ["a", "b", "c"]
        assert ("working" in screen.getvalue()) == is_terminal
