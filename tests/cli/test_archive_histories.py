"""Random histories of an archive against a plain model, with kills and damaged lines."""

import os
import random
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from pil_lossless.convert import stamps
from tests.support.trees import MANIFEST, MED, content, make, pgm

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses its names and links")
SEEDS = range(int(os.environ.get("LPX_HISTORIES", "10")))
NAMES = ["a", "A", "a.zst", "b.pgm", "b.pgm.lpx", "d", "d/a", "d/e", "d/e/f.txt", "d/._a"]


def parents(path):
    return [str(parent) for parent in Path(path).parents][:-1]


def is_file(value):
    return isinstance(value, bytes)


def visible(state):
    return {p: v for p, v in state.items() if all(state.get(up) is None for up in parents(p))}


class Model:
    """Each path's last value, which is bytes for a file, a string for a link, or None."""

    def __init__(self):
        self.state, self.trees = {}, {}
        self.last_files = {}  # what only --drop-missing may delete

    def archive(self, source, run, flags):
        self.state |= source
        self.last_files |= {path: value for path, value in source.items() if is_file(value)}
        if "--drop-missing" in flags:
            self.state = dict(source)
            self.last_files = {path: value for path, value in source.items() if is_file(value)}
        self.trees[run] = visible(self.state)


def change_source(choose):
    name = choose.choice(NAMES)
    path = Path("src", name)
    for place in [*(Path("src", up) for up in reversed(parents(name))), path]:
        if place.is_symlink() or place.is_file():
            place.unlink()
    shutil.rmtree(path, ignore_errors=True)
    number = choose.randrange(3)  # few values, so that old content returns
    values = [b"%d" % number, b"line %d\n" % number * 900, pgm(number), None, "nowhere"]
    if choose.random() < 0.8:
        make("src", {name: choose.choices(values, [3, 2, 1, 1, 1])[0]})


@contextmanager
def states_on_the_way(monkeypatch):
    """Collects the archive as it is before each change, which is what a kill would leave."""
    states = []

    def recording(real):
        def change(*arguments, **keywords):
            if (state := content("arc")) not in states[-1:]:
                states.append(state)
            return real(*arguments, **keywords)

        return change

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink", "rmdir", "mkdir"):
            patch.setattr(os, name, recording(getattr(os, name)))
        patch.setattr(os, "fsync", recording(lambda descriptor: None))
        yield states


def put_back(state):
    shutil.rmtree("arc")
    make("arc", dict(sorted(state.items())))


def restore(lpx, *flags):
    shutil.rmtree("back", ignore_errors=True)
    return lpx("restore", "arc", "back", *flags), content("back")


def files_in_any_run(lpx):
    """Each content that lpx list shows and lpx restore gives."""
    runs = {version["run"] for version in lpx("list", "arc", "--json").json["versions"]}
    return {value for run in runs for value in restore(lpx, "--run", run)[1].values()}


def kill_somewhere(lpx, monkeypatch, choose, command):
    with states_on_the_way(monkeypatch) as states:
        lpx(*command)
    put_back(choose.choice([state for state in states if state.get(MANIFEST)] or [content("arc")]))
    if choose.random() < 0.3:
        with Path("arc", MANIFEST).open("ab") as manifest:
            manifest.write(b'{"path": "torn')


@pytest.fixture(autouse=True)
def without_waiting(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    monkeypatch.setattr(stamps, "_FINE_TICK", 5_000_000)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_run_restores_as_the_model_says(lpx, monkeypatch, seed):
    choose, model, has_dropped = random.Random(seed), Model(), False
    make("src", {"stays": b"stays"})
    for _ in range(6):
        for _ in range(choose.randrange(1, 6)):
            change_source(choose)
        flags = [
            f for f in ("--drop-older", "--drop-missing", "--recheck") if choose.random() < 0.2
        ]
        has_dropped |= bool(set(flags) - {"--recheck"})
        command, source = ("archive", "src", "arc", *MED, *flags), content("src")
        if model.trees and choose.random() < 0.6:
            kill_somewhere(lpx, monkeypatch, choose, command)
            result, tree = restore(lpx)
            assert result.status == 0, result.err
            assert all(
                v in (model.state.get(p, 0), source.get(p, 0))
                for p, v in tree.items()
                if is_file(v)
            )
        result = lpx(*command, "--json")
        assert result.status == 0, result.err
        model.archive(source, result.json["run"], flags)
        assert lpx("verify", "arc", "--source", "src").status == 0
        result, tree = restore(lpx)
        assert (result.status, tree) == (0, visible(model.state))
        assert all(
            path in result.err for path, v in model.last_files.items() if tree.get(path) != v
        )
    for run, expected in model.trees.items():
        result, tree = restore(lpx, "--run", run)
        assert result.status == 0, result.err
        assert tree == expected or (has_dropped and "may be incomplete" in result.err)
    assert set(model.last_files.values()) <= files_in_any_run(lpx)


def harm_manifest(choose):
    manifest = Path("arc", MANIFEST)
    lines = manifest.read_bytes().splitlines(keepends=True)
    number, harm = choose.randrange(len(lines)), choose.random()
    if harm < 0.5:
        lines[number] = lines[number].replace(b'"', b"'", 1)
    elif harm < 0.7:
        del lines[number]
    else:  # a few lines stay, or it would be no archive any more
        lines[max(number, 4) :] = [b'{"cut']
    manifest.write_bytes(b"".join(lines))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_file_is_lost_to_damaged_lines_or_abandoned_runs(lpx, monkeypatch, seed):
    """Runs are killed and never repeated, and the source moves on."""
    choose, confirmed = random.Random(seed), {}
    make("src", {"stays": b"stays"})
    assert lpx("archive", "src", "arc").status == 0
    for _ in range(6):
        for _ in range(choose.randrange(1, 6)):
            change_source(choose)
        flags = [flag for flag in ("--drop-older", "--recheck") if choose.random() < 0.3]
        command = "archive", "src", "arc", *MED, *flags
        files = {path: value for path, value in content("src").items() if is_file(value)}
        if choose.random() < 0.4:
            kill_somewhere(lpx, monkeypatch, choose, command)
            # Either of two versions may be the latest now, and --drop-older may take the other.
            confirmed = {p: v for p, v in confirmed.items() if files.get(p, v) == v}
        elif lpx(*command).status == 0:
            confirmed |= files
        else:
            confirmed = {p: v for p, v in confirmed.items() if files.get(p, v) == v}
        if choose.random() < 0.5:
            before = restore(lpx)[1]
            harm_manifest(choose)
            result, tree = restore(lpx)
            assert tree == before or result.err
            stale = [p for p, v in tree.items() if is_file(v) and before.get(p, v) not in (v, None)]
            assert not stale or result.status == 1 or "lines are lost" in result.err
    mended = lpx("archive", "src", "arc", *MED, "--recheck")
    assert mended.status == 0, mended.err
    verified = lpx("verify", "arc", "--source", "src")
    assert verified.status == 0, verified.out
    result, tree = restore(lpx)
    assert result.status == 0, result.err
    assert content("src").items() <= tree.items()
    assert set(confirmed.values()) <= files_in_any_run(lpx)
