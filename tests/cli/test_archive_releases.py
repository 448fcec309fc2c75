"""Archives that were once written must restore for ever."""

import hashlib
import json
import shutil
import sys
from pathlib import Path

import pytest

from pil_lossless.archive.manifest import VERSION
from scripts.make_golden_archive import make_archive
from tests.support.images import ROOT
from tests.support.trees import MED, content, make, read_records

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they hold links")
GOLDEN = ROOT / "formats/golden/archives"
#: For each archive and run, the hashes of the files and the targets of the links in its source.
EXPECTED = json.loads((GOLDEN / "expected.json").read_text())
#: The source of the one file that release 1.1 stored so that it returns in other bytes.
PNG = (GOLDEN / "camera.png").read_bytes()


def restored(lpx, run):
    shutil.rmtree("back", ignore_errors=True)
    assert lpx("restore", "arc", "back", "--run", run).status == 0
    tree = content("back")
    tree |= {path: f"-> {value}" for path, value in tree.items() if isinstance(value, str)}
    return tree | {
        p: hashlib.sha256(v).hexdigest() for p, v in tree.items() if isinstance(v, bytes)
    }


@pytest.mark.parametrize("name", EXPECTED)
def test_golden_archives_restore(lpx, name):
    shutil.copytree(GOLDEN / name, "arc")
    assert lpx("verify", "arc").status == 0
    for run, expected in EXPECTED[name].items():
        tree = restored(lpx, run)
        assert tree.keys() == expected.keys()
        assert {path for path in tree if tree[path] != expected[path]} <= {"camera.png"}


def test_the_current_version_has_a_golden_archive_and_a_maker(lpx):
    trees = make_archive(Path("arc"))
    assert trees["2"].keys() == EXPECTED[f"version-{VERSION}"]["2"].keys()
    assert {run: restored(lpx, run) for run in trees} == trees


def test_an_inexact_file_of_release_1_1_is_named_and_stored_again(lpx):
    shutil.copytree(GOLDEN / "version-1", "arc")
    make("src", {"camera.png": PNG})
    for target in ("arc", "arc/camera.png.lpx"):
        result = lpx("verify", target, "--json")
        named = [file["file"] for file in result.json if file["identical"] is False]
        assert (result.status, named) == (0, ["arc/camera.png.lpx"])
        assert "camera.png.lpx: its source returns with every sample" in result.err
    result = lpx("verify", "arc", "--source", "src")
    assert (result.status, "run lpx archive again" in result.out) == (1, True)

    report = lpx("archive", "src", "arc", *MED, "--json").json
    assert (report["changed"], report["not_identical"]) == ([], [])
    assert lpx("verify", "arc", "--source", "src")[::2] == (0, "")
    assert all(restored(lpx, run) == tree for run, tree in EXPECTED["version-1"].items())
    assert [path.name for path in Path("arc/lpx-versions/1").iterdir()] == ["notes.txt"]


def test_a_later_run_gives_the_new_version_before_anything_else(lpx):
    """Release 1.1 refuses a manifest at any line whose `lpx_archive` is not 1."""
    shutil.copytree(GOLDEN / "version-1", "arc")
    before = read_records("arc")
    make("src", {"new": b"new"})
    assert lpx("archive", "src", "arc").status == 0
    assert read_records("arc")[: len(before)] == before
    assert read_records("arc")[len(before)]["lpx_archive"] == 2
