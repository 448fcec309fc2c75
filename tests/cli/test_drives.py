"""The commands on drives that lack features, refuse names or fail."""

import errno
import itertools
import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.support.trees import MED, content, make, pgm

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="imitates the other systems")
ARCHIVE, VERIFY = ("archive", "src", "arc", *MED), ("verify", "arc", "--source", "src")
RESTORE = "restore", "arc", "back"
COMPANION = b"\0\5\x16\7".ljust(4096, b"\0")


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


def mode(path):
    return Path(path).stat().st_mode & 0o777


def test_a_drive_that_can_only_hold_files(lpx, monkeypatch):
    make("src", {"a.pgm": pgm(), "d/b": b"one"})
    for name in ("chmod", "chown", "fsync", "link", "utime"):
        monkeypatch.setattr(os, name, failing(errno.EINVAL if name == "fsync" else errno.EPERM))
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    assert "has no locks" in lpx(*ARCHIVE).err
    make("src", {"d/b": b"two"})
    convert = "convert", "src", "out", *MED
    for command in ((*ARCHIVE, "--drop-older"), VERIFY, RESTORE, convert, (*convert, "-f")):
        assert lpx(*command).status == 0
    assert content("back") == content("src")


def test_macos_is_asked_to_empty_the_drives_cache(lpx, monkeypatch):
    make("src", {"a": b"a"})
    requests = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, request: requests.append(request))
    monkeypatch.setattr(os, "fsync", None)
    assert (lpx(*ARCHIVE).status, set(requests)) == (0, {51})


def test_companions_are_passed_over_and_the_sources_own_are_safe_from_them(lpx):
    make("src", {"a.pgm": pgm(), "._a.pgm": COMPANION + b"own", ".DS_Store": b"own"})
    assert lpx("convert", "src", "out", *MED).status == lpx(*ARCHIVE).status == 0
    make("out", {"._a.lpx": COMPANION})
    make("arc", dict.fromkeys(["._a.pgm", "._a.pgm.lpx", ".DS_Store"], COMPANION))
    assert [lpx(*command).status for command in (("verify", "out"), VERIFY, RESTORE)] == [0] * 3
    assert content("back") == content("src")


def refuse_colons(monkeypatch, folder):
    def strict(real, index):
        def call(*arguments, **keywords):
            if ":" in str(arguments[index]).partition(f"/{folder}/")[2]:
                failing(errno.EINVAL)()
            return real(*arguments, **keywords)

        return call

    for name, index in {"open": 0, "mkdir": 0, "replace": 1, "link": 1}.items():
        monkeypatch.setattr(os, name, strict(getattr(os, name), index))


def test_names_that_a_drive_refuses(lpx, monkeypatch):
    make("src", {"10:15/a:b.pgm": pgm(), "dot.": b"1", "dot": b"2"})
    refuse_colons(monkeypatch, "arc")
    refuse_colons(monkeypatch, "strict")
    assert lpx(*ARCHIVE).status == lpx(*RESTORE).status == 0
    assert "10%3A15.~1/a%3Ab.pgm.~1.lpx" in content("arc")
    assert content("back") == content("src")
    assert lpx("restore", "arc", "strict").status == 1
    assert content("strict")["10%3A15.~1/a%3Ab.pgm.~1"] == pgm()


def test_paths_near_the_limit_keep_their_versions(lpx):
    room = os.pathconf(".", "PC_PATH_MAX") - len(str(Path("back").absolute())) - 2
    path = (("d" * 99 + "/") * (room // 100 - 1)).ljust(room - 2, "e") + "/a"
    for text in (b"one", b"two"):
        make("src", {path: text})
        assert lpx(*ARCHIVE).status == lpx(*VERIFY).status == 0
    assert lpx(*RESTORE, "--run", 1).status == 0
    assert content("back")[path] == b"one"


@pytest.mark.parametrize("call", ["replace", "unlink", "fsync", "mkdir"])
def test_any_failure_of_the_drive_is_reported_or_harmless(lpx, monkeypatch, call):
    make("src", {"a": b"one", "d/gone": b"gone", "x": b"becomes a folder"})
    lpx(*ARCHIVE)
    Path("arc").rename("first")
    shutil.rmtree("src")
    make("src", {"a": b"two", "x/b": b"b"})
    command, real = (*ARCHIVE, "--drop-older", "--drop-missing"), getattr(os, call)
    for doomed in itertools.count():
        for folder in ("arc", "back"):
            shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree("first", "arc")
        calls = itertools.chain([real] * doomed, [failing(errno.EIO)], itertools.repeat(real))
        with monkeypatch.context() as patch:
            patch.setattr(os, call, lambda *a, calls=calls, **k: next(calls)(*a, **k))
            status = lpx(*command).status
        assert status == 0 or lpx(*command).status == 0
        assert lpx(*VERIFY).status == lpx(*RESTORE).status == 0
        assert content("back") == content("src")
        assert not {b"one", b"gone", b"becomes a folder"} & set(content("arc").values())
        if any(next(calls) is not real for _ in range(doomed + 1)):  # the run needed fewer
            break
    assert doomed > 2


@pytest.mark.parametrize("may_choose_group", [True, False])
def test_what_is_private_stays_private(lpx, monkeypatch, may_choose_group):
    make("src", {"closed/a.pgm": pgm(), "b.pgm": pgm()})
    try:
        os.chown("src/b.pgm", -1, 4242)
    except PermissionError:
        pytest.skip("it gives a file to another group")
    Path("src/closed").chmod(0o700)
    Path("src/b.pgm").chmod(0o640)
    if not may_choose_group:
        monkeypatch.setattr(os, "chown", failing(errno.EPERM))
    for command in (ARCHIVE, RESTORE, ("convert", "src", "out", *MED)):
        assert lpx(*command).status == 0
    assert [mode(f"{folder}/closed") for folder in ("arc", "back", "out")] == [0o700] * 3
    for path in ("arc/b.pgm.lpx", "back/b.pgm", "out/b.lpx"):
        assert mode(path) == 0o600 or (mode(path), os.stat(path).st_gid) == (0o640, 4242)
