"""`lpx restore` and `lpx verify`, on archives that are harmed and folders that are in use."""

import os
import random
import shutil
import sys
from pathlib import Path

import pytest

from pil_lossless.archive import names, restoring, unpacking
from pil_lossless.convert.name_folding import folded
from tests.support.trees import (
    MANIFEST,
    MED,
    content,
    make,
    pgm,
    read_records,
    snapshot,
    write_records,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses its names and links")
FILES = {"a.pgm": pgm(), "b.pgm": pgm(1), "d": None, "d/notes": b"notes", "empty": None}


@pytest.fixture(autouse=True)
def archived(lpx):
    make("src", FILES)
    make("outside", {"notes": b"not ours"})
    assert lpx("archive", "src", "arc", *MED).status == 0
    before = snapshot("outside")
    yield
    assert snapshot("outside") == before


def without(*names):
    return {name: value for name, value in FILES.items() if name not in names}


def edit(path, /, **changes):
    records = read_records("arc")
    write_records("arc", [r | changes if r.get("path") == path else r for r in records])


def flip_last_byte(path):
    path.write_bytes(path.read_bytes()[:-1] + b"?")


def swap_for_another(path):
    shutil.copy("arc/b.pgm.lpx", path)


def swap_for_a_pipe(path):
    path.unlink()
    os.mkfifo(path)


@pytest.mark.parametrize("harm", [Path.unlink, flip_last_byte, swap_for_another, swap_for_a_pipe])
@pytest.mark.parametrize("stored", ["a.pgm.lpx", "d/notes"])
def test_a_harmed_file_is_named_and_the_others_return(lpx, stored, harm):
    harm(Path("arc", stored))
    path = stored.removesuffix(".lpx")
    assert [file["path"] for file in lpx("verify", "arc", "--json").json if not file["ok"]] == [
        path
    ]
    result = lpx("restore", "arc", "back")
    assert (result.status, content("back")) == (1, without(path))
    assert f"lpx: {path}: " in result.err


def test_older_versions_are_verified_too(lpx):
    make("src", {"d/notes": b"newer"})
    lpx("archive", "src", "arc")
    flip_last_byte(Path("arc/lpx-versions/1/d/notes"))
    result = lpx("verify", ".")
    assert result.status == 1
    assert "lpx-versions/1/d/notes: it differs" in result.out


def test_verify_compares_with_the_source(lpx):
    assert lpx("verify", "arc", "--source", "src").status == 0
    make("src", {"new": b"", "a.pgm": pgm(2), "link": "new"})
    report = lpx("verify", "arc", "--source", "src", "--json").json
    assert [file["file"] for file in report if not file["ok"]] == [
        "src/a.pgm",
        "src/link",
        "src/new",
    ]


def test_without_the_manifest(lpx):
    Path("arc", MANIFEST).unlink()
    result = lpx("restore", "arc", "back")
    assert (result.status, content("back")) == (0, FILES)
    assert f"warning: there is no {MANIFEST}" in result.err
    assert snapshot("back")[1]["a.pgm"] == snapshot("src")[1]["a.pgm"]
    assert "not checked" in lpx("verify", "arc").err


def test_any_harm_to_the_manifest_is_noticed_and_costs_no_file(lpx):
    whole, choose = Path("arc", MANIFEST).read_bytes(), random.Random(0)
    lines = whole.splitlines(keepends=True)
    harmed = [b"".join(lines[:n] + lines[n + 1 :]) for n in range(len(lines))]
    harmed += [whole[: choose.randrange(len(whole))] for _ in range(10)]
    for place in choose.sample(range(len(whole)), 30):
        flipped = whole[place] ^ 1 << choose.randrange(8)
        harmed.append(whole[:place] + bytes([flipped]) + whole[place + 1 :])
    for number, manifest in enumerate(harmed):
        Path("arc", MANIFEST).write_bytes(manifest)
        assert lpx("verify", "arc").status == 1
        assert lpx("restore", "arc", f"back{number}").err
        assert content(f"back{number}") | {"empty": None} == FILES


@pytest.mark.parametrize(
    "value", [None, -1, 2**70, 1.5, True, "", "x", [], "\ud800", "\udcc3\udca9"]
)
def test_wrong_values_in_a_sealed_line(lpx, value):
    records = read_records("arc")
    (index,) = (n for n, record in enumerate(records) if record.get("path") == "a.pgm")
    for key in records[index]:
        write_records(
            "arc", [*records[:index], records[index] | {key: value}, *records[index + 1 :]]
        )
        lpx("restore", "arc", key)
        assert without("a.pgm").items() <= content(key).items()
        assert set(content(key).values()) <= set(FILES.values())


def test_a_path_without_end_costs_only_its_line(lpx):
    edit("d/notes", path="d/" * 200_000 + "notes")
    assert "its path is too long" in lpx("restore", "arc", "back").err
    assert content("back") == FILES


def test_a_later_format_is_refused(lpx):
    write_records("arc", [{"lpx_archive": 3}, *read_records("arc")[1:]])
    for command in ("restore arc back", "verify arc", "archive src arc"):
        assert "format version 3" in lpx(*command.split()).err


@pytest.mark.parametrize(
    "path", ["../outside/new", "d/../../outside/new", "{}/outside/new", "..", ""]
)
@pytest.mark.parametrize("key", ["path", "stored"])
def test_a_path_in_the_manifest_stays_inside(lpx, key, path, tmp_path):
    edit("d/notes", **{key: path.format(tmp_path)})
    result = lpx("restore", "arc", "back", "--force")
    assert result.status == 1
    assert "no path inside the tree" in result.err


def test_nothing_is_written_through_an_archived_link(lpx):
    edit("d", kind="link", target="../outside", mode=0o777)
    for _ in range(2):
        lpx("restore", "arc", "back", "--force")
        assert content("back") == without("d/notes") | {"d": "../outside"}


def test_nor_through_one_in_the_destination(lpx):
    make("back", {"d": "../outside", "a.pgm": "../outside/notes", "empty": "../outside"})
    assert lpx("restore", "arc", "back").status == 1
    assert Path("back/a.pgm").is_symlink()
    assert "back/d is a link" in lpx("restore", "arc", "back", "--force").err
    assert content("back")["a.pgm"] == pgm()


def test_nor_is_anything_read_or_written_through_one_in_the_archive(lpx):
    shutil.rmtree("arc/d")
    make("arc", {"d": "../outside"})
    assert "missing from the archive" in lpx("restore", "arc", "back").err
    make("src", {"d/new": b"new"})
    assert lpx("archive", "src", "arc", *MED).status == 1


@pytest.mark.parametrize("name", ["..\\x", "C:x", "nul.txt", "COM1", "dot.", "a:stream"])
def test_names_that_windows_would_misread(monkeypatch, name):
    monkeypatch.setattr(names, "_IS_WINDOWS", True)
    assert names.confined(Path("back"), "console/a.b") == Path("back/console/a.b")
    with pytest.raises(OSError, match="does not allow"):
        names.confined(Path("back"), f"d/{name}")


def test_a_foreign_program_does_not_run_as_its_new_owner(lpx, monkeypatch):
    edit("d/notes", mode=0o6755, uid=4321)
    monkeypatch.delattr(os, "chown")
    assert "set-user-ID" in lpx("restore", "arc", "back").err
    assert Path("back/d/notes").stat().st_mode & 0o7777 == 0o755


def test_it_resumes_and_overwrites_only_when_forced(lpx):
    make("back", {"a.pgm": pgm(), "b.pgm": b"edited", "mine": b"", ".lpx-restore-1.tmp": b"half"})
    Path("back").chmod(0o711)
    report = lpx("restore", "arc", "back", "--json").json
    assert (report["unchanged"], [file["path"] for file in report["failed"]]) == (1, ["b.pgm"])
    assert content("back") == FILES | {"b.pgm": b"edited", "mine": b""}
    assert lpx("restore", "arc", "back", "--force").status == 0
    assert content("back") == FILES | {"mine": b""}
    assert Path("back").stat().st_mode & 0o777 == 0o711


def test_a_file_that_appears_meanwhile_stays(lpx, monkeypatch):
    monkeypatch.setattr(unpacking, "sync_file", lambda _: make("back", {"a.pgm": b"theirs"}))
    assert "appeared" in lpx("restore", "arc", "back", "--only", "a.pgm").err
    assert content("back") == {"a.pgm": b"theirs"}


def test_names_that_the_destination_cannot_tell_apart(lpx, monkeypatch):
    make("src", {"A.pgm": pgm(2)})
    lpx("archive", "src", "arc", *MED)
    monkeypatch.setattr(restoring, "folding_in", lambda folder: folded)
    result = lpx("restore", "arc", "back", "--force")
    assert (result.status, content("back")) == (1, without("a.pgm") | {"A.pgm": pgm(2)})
    assert "a.pgm: this file system takes its name for A.pgm" in result.err


@pytest.mark.parametrize("arguments", ["arc back --run 2", "arc back --only z", "none back"])
def test_what_is_not_there_is_an_error(lpx, arguments):
    assert (lpx("restore", *arguments.split()).status, Path("back").exists()) == (1, False)
