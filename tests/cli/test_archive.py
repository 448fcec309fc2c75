"""`lpx archive`: what it takes, and what later runs do."""

import hashlib
import itertools
import os
import shutil
import sys
import unicodedata
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import pil_lossless
from pil_lossless.archive import packing, store
from tests.support.images import assert_same_array, photo
from tests.support.mishaps import FATAL_HEIGHT, install_fatal_codec
from tests.support.processes import run_python
from tests.support.trees import MANIFEST, MED, content, make, pgm, read_records, snapshot

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses its names and links")
_numbers = itertools.count()


@pytest.fixture
def archive(lpx):
    def run(*flags, status=0):
        result = lpx("archive", "src", "arc", *MED, "--json", *flags)
        assert result.status == status, result.err
        return result.json

    return run


@pytest.fixture
def restored(lpx):
    """A new folder, from an archive that verifies."""

    def run(*flags):
        folder = f"back{next(_numbers)}"
        for result in (lpx("verify", "arc"), lpx("restore", "arc", folder, *flags)):
            assert result.status == 0, result
            assert not result.err or "may be incomplete" in result.err
        return folder

    return run


def paths(files):
    return [file["path"] for file in files]


@pytest.mark.parametrize("jobs", [1, 2])
def test_everything_comes_back(archive, restored, jobs):
    files = {"a.pgm": pgm(), "deep/er/b": pgm(1), "notes.txt": b"text", "nothing": b""}
    make("src", files | {"empty": None, "link": "a.pgm", "out": "/nowhere", "up": ".."})
    for number, name in enumerate([*files, "empty", "deep/er", "deep", "."]):
        Path("src", name).chmod([0o600, 0o444, 0o4755, 0o640, 0o1777, 0o555, 0o700, 0o750][number])
        os.utime(Path("src", name), ns=(0, 10**18 * (number % 3 - 1) + number))
    before = snapshot("src")
    report = archive("-j", jobs)
    assert (paths(report["converted"]), paths(report["copied"])) == ([*files][:2], [*files][2:])
    assert (report["links"], report["folders"], report["not_identical"]) == (3, 3, [])
    assert snapshot(restored("-j", jobs)) == snapshot("src") == before
    assert_same_array(pil_lossless.decode("arc/a.pgm.lpx"), np.asarray(Image.open("src/a.pgm")))
    modes = [Path("arc", name).stat().st_mode & 0o7777 for name in ("a.pgm.lpx", "deep")]
    assert modes == [0o600, 0o700]


def test_the_manifest_is_as_specified(archive):
    make("src", {"a.pgm": pgm(), "b": b"b", "c": "b"})
    archive()
    header, run, *entries, end = read_records("arc")
    assert (header, run["run"], end) == ({"lpx_archive": 2}, 1, {"lines": 6})
    kinds = {entry["path"]: entry["kind"] for entry in entries}
    assert kinds == {"": "folder", "a.pgm": "converted", "b": "copied", "c": "link"}
    for entry in (entry for entry in entries if "sha256" in entry):
        for prefix, path in (
            ("", Path("src", entry["path"])),
            ("stored_", Path("arc", entry["stored"])),
        ):
            expected = path.stat().st_size, hashlib.sha256(path.read_bytes()).hexdigest()
            assert (entry[f"{prefix}size"], entry[f"{prefix}sha256"]) == expected


def test_odd_and_clashing_names(lpx, archive, restored):
    images = [
        "a.pgm",
        "A.pgm",
        "é.pgm",
        "e\u0301.pgm",
        "x" * 251 + ".pgm",
        "d.pgm",
        "Dir/a",
        "dir/a",
    ]
    others = ["a.pgm.lpx", "a~2.pgm.lpx", "d.pgm.lpx/in", "new\nline", "\udcff\udcfe", '"\\ \u2028']
    others += [MANIFEST, "lpx-versions/1/a", ".lpx-incoming/a", "-rf", "...", ".DS_Store"]
    make("src", {name: pgm(n) for n, name in enumerate(images)})
    make("src", {name: b"%d" % n for n, name in enumerate(others)})
    assert len(archive()["converted"]) == len(images)
    assert content(restored()) == content("src")
    names = [unicodedata.normalize("NFC", name).lower() for name in content("arc")]
    assert len(set(names)) == len(names)
    assert Path("arc/d.pgm.lpx/in").read_bytes() == b"2"
    Path("arc", MANIFEST).unlink()
    assert lpx("restore", "arc", "guessed").status == 0
    assert len(content("guessed").items() ^ content("src").items()) == 2  # the shortened name


def test_a_later_file_cannot_take_a_stored_name(archive, restored):
    make("src", {"a.pgm": pgm(), "b.pgm": pgm(1)})
    archive()
    make("src", {"a.pgm.lpx": b"other", "b.pgm.lpx/c": b"c"})
    archive()
    assert content(restored()) == content("src")


def test_what_cannot_be_converted_or_would_grow_is_copied(archive, restored, monkeypatch):
    noise = b"P5 20 20 255 " + np.random.default_rng(0).bytes(400)
    make("src", {"cut.pgm": pgm()[:-9], "noise.pgm": noise})
    tifffile.imwrite("src/t.tif", photo())
    Image.fromarray(photo()).save("src/j.jpg")
    monkeypatch.setitem(sys.modules, "tifffile", None)
    reasons = {file["path"]: file["reason"] for file in archive()["copied"]}
    assert "cut short" in reasons["cut.pgm"]
    assert reasons["noise.pgm"] == "it would grow"
    assert "pip install" in reasons["t.tif"]
    assert content(restored()) == content("src")


def test_a_conversion_that_does_not_rebuild_is_a_copy(archive, restored, monkeypatch):
    def write_other_pixels(path, frames, *rest):
        real(path, (type(frame)(frame.samples // 2) for frame in frames), *rest)

    real = packing.write_lpx
    monkeypatch.setattr(packing, "write_lpx", write_other_pixels)
    make("src", {"a.pgm": pgm()})
    assert "does not read back" in archive()["copied"][0]["reason"]
    assert content(restored()) == content("src")


def test_identical_changes_nothing(archive):
    make("src", {"a.pgm": pgm()})
    assert paths(archive("--identical")["converted"]) == ["a.pgm"]
    assert archive()["unchanged"] == 1


def test_a_second_run_writes_nothing(archive, monkeypatch):
    make("src", {"a.pgm": pgm(), "d/b": b"b", "c": "b"})
    archive()
    before = content("arc")
    monkeypatch.setattr(packing, "hash_file", None)
    assert archive()["unchanged"] == 2
    assert content("arc") == before


def test_older_versions_and_deleted_files_stay(lpx, archive, restored):
    first = {"a.pgm": pgm(), "gone": b"gone", "d": None, "d/b": b"one"}
    make("src", first)
    archive()
    Path("src/gone").unlink()
    make("src", {"a.pgm": pgm(1), "d/b": b"two"})
    report = archive()
    assert (report["changed"], report["only_in_archive"]) == (["a.pgm", "d/b"], ["gone"])
    assert content(restored()) == content("src") | {"gone": b"gone"}
    assert content(restored("--run", 1)) == first
    assert content(restored("--run", 1, "--only", "./d/b")) == {"d": None, "d/b": b"one"}
    listed = lpx("list", "arc", "d", "--json").json["versions"]
    assert [(v["path"], v["run"], v["current"]) for v in listed] == [
        ("d/b", 1, False),
        ("d/b", 2, True),
    ]
    assert lpx("list", "arc").out.count("older") == 2

    assert paths(archive("--drop-older")["dropped"]) == ["a.pgm", "d/b"]
    assert content(restored()) == content("src") | {"gone": b"gone"}
    shutil.rmtree("src/d")
    assert paths(archive("--drop-missing")["dropped"]) == ["d/b", "gone"]
    assert sorted(content("arc")) == ["a.pgm.lpx", MANIFEST]
    assert content(restored()) == content("src")


def test_an_older_version_stays_while_the_newer_is_damaged(archive):
    for text in (b"one", b"two"):
        make("src", {"a": text})
        archive()
    make("arc", {"a": b"tw0"})
    assert archive("--drop-older", status=1)["dropped"] == []
    assert paths(archive("--drop-older", "--recheck")["dropped"]) == ["a"]


def test_a_private_archive_stays_private(archive):
    make("src", {"a": b"a"})
    Path("arc").mkdir(0o700)
    archive()
    assert Path("arc").stat().st_mode & 0o777 == 0o700


def test_a_change_that_keeps_size_and_time_is_taken(archive, restored):
    make("src", {"a": b"one"})
    archive()
    status = os.stat("src/a")
    make("src", {"a": b"two"})
    os.utime("src/a", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert archive()["changed"] == ["a"]
    assert content(restored()) == {"a": b"two"}


def test_new_permissions_store_nothing_anew(archive, restored):
    make("src", {"a.pgm": pgm()})
    archive()
    Path("src/a.pgm").chmod(0o600)
    assert archive()["unchanged"] == 1
    assert snapshot(restored()) == snapshot("src")
    assert Path("arc/a.pgm.lpx").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 3), (3, 2, 1), (2, 3, 2), (1, 3, 1)])
def test_a_path_that_changes_its_kind(archive, restored, order):
    states = [{"x": b"file"}, {"x": pgm()}, {"x": None, "x/in": b"in"}, {"x": "../elsewhere"}]
    for number in order:
        shutil.rmtree("src", ignore_errors=True)
        make("src", states[number])
        archive()
    for run, number in enumerate(order, 1):
        assert content(restored("--run", run)) == states[number]


def test_missing_and_damaged_files_are_stored_again(archive, restored):
    make("src", {"a.pgm": pgm(), "b": b"bbb"})
    archive()
    Path("arc/a.pgm.lpx").unlink()
    Path("arc/b").write_bytes(b"bXb")
    assert paths(archive()["converted"]) == ["a.pgm"]
    assert paths(archive("--recheck")["copied"]) == ["b"]
    assert content(restored()) == content("src")


def test_special_files_are_named_and_never_opened(lpx, restored):
    make("src", {"a": b"a"})
    os.mkfifo("src/pipe")
    result = lpx("archive", "src", "arc")
    assert (result.status, content(restored())) == (0, {"a": b"a"})
    assert "pipe is a named pipe, and is not archived" in result.err


def test_an_unreadable_folder_fails_and_drops_nothing(archive, restored, monkeypatch):
    make("src", {"d/a": b"a", "gone": b"gone", "stays": b""})
    archive()
    before = content("src")
    Path("src/gone").unlink()

    def refuse(folder, real=os.listdir):
        if str(folder).endswith("src/d"):
            raise PermissionError(13, "Permission denied", str(folder))
        return real(folder)

    monkeypatch.setattr(os, "listdir", refuse)
    report = archive("--drop-missing", status=1)
    assert (paths(report["failed"]), report["only_in_archive"]) == (["d"], ["gone"])
    assert content(restored()) == before


@pytest.mark.parametrize(("changes", "status"), [(1, 0), (99, 1)])
def test_a_file_that_changes_while_it_is_read(archive, restored, monkeypatch, changes, status):
    seeds, real = iter(range(1, 1 + changes)), packing.write_lpx

    def write_and_change(*arguments):
        real(*arguments)
        for seed in itertools.islice(seeds, 1):
            make("src", {"a.pgm": pgm(seed)})

    monkeypatch.setattr(packing, "write_lpx", write_and_change)
    make("src", {"a.pgm": pgm()})
    errors = [failure["error"] for failure in archive(status=status)["failed"]]
    assert errors == ["it changed while it was being read"] * status
    assert content(restored()) == ({} if status else {"a.pgm": pgm(1)})


def test_an_archive_inside_its_source(lpx):
    make("src", {"a.pgm": pgm()})
    for _ in range(2):
        assert lpx("archive", "src", "src/arc", *MED).status == 0
    for arguments in ("archive src src/arc", "verify src/arc --source src"):
        assert "the archive lies inside the source" in lpx(*arguments.split()).err
    assert sorted(content("src/arc")) == ["a.pgm.lpx", MANIFEST]
    Path("src/a.pgm").unlink()
    assert lpx("restore", "src/arc", "src").status == 0
    assert Path("src/a.pgm").read_bytes() == pgm()
    Path("alias").symlink_to("src")
    for arguments in ("archive src alias", "archive src/arc src", "restore src/arc alias/arc/x"):
        assert lpx(*arguments.split()).status == 2


def test_other_peoples_files_are_left_alone(lpx, archive):
    make("src", {"a": b"ours"})
    make("other", {"a": b"theirs"})
    assert "no manifest" in lpx("archive", "src", "other").err
    assert content("other") == {"a": b"theirs"}
    archive()
    make("src", {"b": b"ours"})
    make("arc", {"b": b"theirs"})
    archive()
    assert (content("arc")["b"], content("arc")["b.~1"]) == (b"theirs", b"ours")


def test_one_run_at_a_time(lpx):
    make("src", {"a": b"a"})
    with store.open_store(Path("arc").absolute(), Path("src")):
        assert "another lpx archive" in lpx("archive", "src", "arc").err


def test_the_archive_is_whole_wherever_a_run_is_killed(lpx, archive, monkeypatch):
    """A copy of its folder, taken before each change to the disk, is what a kill would leave."""
    old = {"a.pgm": pgm(), "d": None, "d/b": b"old", "c": b"becomes a link"}
    make("src", old)
    archive()
    Path("src/c").unlink()
    make("src", {"a.pgm": pgm(1), "d/b": b"new", "c": "a.pgm", "e/f": b"f"})
    moments = []

    def copying_first(real):
        def change(*arguments, **keywords):
            if (state := content("arc")) not in moments:
                moments.append(state)
            return real(*arguments, **keywords)

        return change

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "fsync", "mkdir"):
            patch.setattr(os, name, copying_first(getattr(os, name)))
        archive()
    torn = [state | {MANIFEST: state[MANIFEST] + b'{"path": "a.p'} for state in moments[-2:]]
    assert len(moments) > 15
    for number, state in enumerate(moments + torn):
        make(killed := f"killed{number}", dict(sorted(state.items())))
        assert lpx("restore", killed, f"{killed}-early").status == 0
        early = content(f"{killed}-early")
        assert all(early[name] in (old[name], content("src")[name]) for name in old)
        assert lpx("archive", "src", killed, *MED).status == 0
        assert lpx("verify", killed, "--source", "src").status == 0
        assert lpx("restore", killed, f"{killed}-old", "--run", 1).status == 0
        assert content(f"{killed}-old") == old


def test_a_file_that_kills_its_worker_is_copied(lpx, tmp_path):
    make("src", {f"{height}.pgm": pgm(height=height) for height in range(11, 16)})
    path = install_fatal_codec(tmp_path / "site")
    command = "-m", "pil_lossless", "archive", "src", "arc", "-m", "mishap", "-j", 2
    assert "4 converted, 1 copied" in run_python(*command, cwd=tmp_path, PYTHONPATH=path).stdout
    assert content("arc")[f"{FATAL_HEIGHT}.pgm"] == pgm(height=FATAL_HEIGHT)
