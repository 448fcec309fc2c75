"""What `lpx archive` leaves out, deletes and mends when it is asked to."""

import shutil
import sys
from pathlib import Path

import pytest

from tests.support.trees import MANIFEST, content, make, read_records, write_records

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses its names and links")
ARCHIVE = "archive", "src", "arc"


def dropped(lpx, *flags):
    result = lpx(*ARCHIVE, "--json", *flags)
    assert result.status == 0, result.err
    return [file["path"] for file in result.json["dropped"]]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("*.tmp", ["a.tmp", "d/b.tmp"]),
        ("cache", ["cache", "d/cache"]),
        ("cache/", ["d/cache"]),
        ("/cache", ["cache"]),
        ("./d/*.tmp", ["d/b.tmp"]),
    ],
)
def test_exclude(lpx, pattern, expected):
    make("src", dict.fromkeys(["a.tmp", "cache", "d/b.tmp", "d/cache/c"], b"x"))
    assert lpx(*ARCHIVE, "--exclude", pattern, "--json").json["excluded"] == expected
    assert not set(expected) & content("arc").keys()
    result = lpx("verify", "arc", "--source", "src")
    assert (result.status, "EXCEPT" in result.out) == (0, True)
    assert all(f"src/{path}: it was excluded" in result.err for path in expected)


def test_what_is_excluded_later_is_not_missing(lpx):
    make("src", {"a": b"a", "d/b": b"b"})
    lpx(*ARCHIVE)
    assert dropped(lpx, "--exclude", "d", "--drop-missing") == []
    assert "src/d: it was excluded" in lpx("verify", "arc", "--source", "src").err
    lpx(*ARCHIVE)
    assert lpx("verify", "arc", "--source", "src").err == ""


def test_a_dry_run_says_what_the_real_one_does(lpx):
    make("src", {"changes": b"one", "goes": b"goes", "touched": b"same"})
    lpx(*ARCHIVE)
    Path("src/goes").unlink()
    make("src", {"changes": b"two", "new/file": b"new", "touched": b"same"})
    before, command = content("arc"), (*ARCHIVE, "--drop-older", "--drop-missing", "--json")
    dry = lpx(*command, "--dry-run").json
    assert (content("arc"), dry["would_store"]) == (before, ["changes", "new/file"])
    assert dry["dropped"] == lpx(*command).json["dropped"]
    assert dry["dropped"] == [{"path": "changes", "run": 1}, {"path": "goes", "run": 1}]
    assert b"goes" not in content("arc")[MANIFEST]


def test_a_dry_run_claims_to_have_done_nothing(lpx):
    make("src", {"changes": b"one", "goes": b"goes", "d/displaced": b""})
    lpx(*ARCHIVE)
    shutil.rmtree("src")
    make("src", {"changes": b"two", "d": b"a file now", "a.tmp": b""})
    *lines, last = lpx(*ARCHIVE, "--exclude", "*.tmp", "--drop-older", "--dry-run").out.splitlines()
    sentences = [line for line in lines if not line.startswith(" ")]
    assert (len(sentences), last) == (7, "This was a dry run; nothing has changed")
    assert all("would" in sentence.lower() for sentence in sentences)


def test_a_source_without_files_drops_nothing_unless_forced(lpx):
    make("src", {"a": b"a"})
    lpx(*ARCHIVE)
    before = content("arc")
    Path("src/a").unlink()
    make("src", {"mount": None, ".DS_Store": b""})
    assert "--force" in lpx(*ARCHIVE, "--drop-missing").err
    assert content("arc") == before
    assert dropped(lpx, "--drop-missing", "--force") == ["a"]


def test_an_absent_drive_inside_the_source_is_no_emptied_folder(lpx, monkeypatch):
    make("src", {"drive/d/a": b"a", "emptied/b": b"b", "stays": b""})
    with monkeypatch.context() as mounted:
        mounted.setattr("os.path.ismount", lambda place: Path(place).name == "drive")
        lpx(*ARCHIVE)
    shutil.rmtree("src/drive/d")
    Path("src/emptied/b").unlink()
    assert dropped(lpx, "--drop-missing") == ["emptied/b"]
    assert "not mounted now" in lpx(*ARCHIVE, "--drop-missing").err
    lpx("restore", "arc", "back")
    assert Path("back/drive/d/a").read_bytes() == b"a"
    assert dropped(lpx, "--drop-missing", "--force") == ["drive/d/a"]


def test_files_that_a_link_displaces_are_named_and_kept(lpx):
    make("src", {"d/a": b"only copy", "b": b"only copy too", "stays": b""})
    lpx(*ARCHIVE)
    shutil.rmtree("src/d")
    Path("src/b").unlink()
    make("src", {"d": "../arc/d", "b": "stays"})
    assert dropped(lpx, "--drop-older", "--drop-missing") == []
    assert lpx("restore", "arc", "back").err.count("lpx restore --run 1 gives it") == 2
    assert lpx("list", "arc").out.count("displaced") == 2
    assert dropped(lpx, "--drop-missing", "--force") == ["b", "d/a"]


def test_mending_keeps_the_files_of_lost_lines(lpx):
    for files in ({"a": b"one", "gone": b"gone"}, {"a": b"two"}, {"a": b"three"}):
        shutil.rmtree("src", ignore_errors=True)
        make("src", files)
        lpx(*ARCHIVE)
    manifest = Path("arc", MANIFEST)
    harmed = manifest.read_bytes().replace(b'"gone"', b'"?"').replace(b'_in": 2', b"?")
    manifest.write_bytes(harmed)
    assert "nothing was dropped" in lpx(*ARCHIVE, "--drop-missing").err
    assert [lpx(*ARCHIVE, "--recheck").status, lpx("verify", "arc").status] == [0, 0]
    lpx("restore", "arc", "back")
    assert content("back") == {"a": b"three", "gone": b"gone"}
    assert "may be incomplete" in lpx("restore", "arc", "old", "--run", 2).err
    assert content("old") == {"a": b"two"}


def test_a_manifest_that_is_cut_after_a_run_still_gives_the_latest(lpx):
    make("src", {"a": b"one"})
    lpx(*ARCHIVE)
    first = content("arc")[MANIFEST]
    make("src", {"a": b"two"})
    lpx(*ARCHIVE)
    make("arc", {MANIFEST: first})
    assert (lpx("restore", "arc", "back").status, content("back")) == (1, {"a": b"two"})


@pytest.mark.parametrize("stored", [MANIFEST, "LPX-versions/1/a", "b"])
def test_a_forged_entry_gets_nothing_else_deleted(lpx, stored):
    make("src", {"a": b"a", "b": b"b"})
    lpx(*ARCHIVE)
    records = read_records("arc")
    write_records("arc", [r | {"stored": stored} if r.get("path") == "a" else r for r in records])
    Path("src/a").unlink()
    lpx(*ARCHIVE, "--drop-missing")
    assert content("arc").keys() >= {MANIFEST, "b"}
