"""Conversions beside other work: other processes, other writers and other tasks."""

import logging
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import distributed
import numpy as np
import pytest
from PIL import Image

from pil_lossless import decode, encode
from pil_lossless.convert import job, name_folding, plan, workers
from pil_lossless.convert.lpx import write_lpx
from tests.support.images import ROOT, assert_same_array, photo
from tests.support.mishaps import FATAL_HEIGHT, install_fatal_codec
from tests.support.processes import run_python
from tests.support.trees import MED, content, make, pgm


def meanwhile(monkeypatch, happen):
    def write(*arguments):
        write_lpx(*arguments)
        happen()

    monkeypatch.setattr(job, "write_lpx", write)


def refuse_links(*_):
    raise PermissionError


@pytest.mark.parametrize("has_hard_links", [True, False])
@pytest.mark.parametrize("theirs", [b"someone else's", "elsewhere"])
def test_a_target_that_appears_meanwhile(lpx, monkeypatch, theirs, has_hard_links):
    make("in", {"a.pgm": pgm(), "b.pgm": pgm(), "c.pgm": pgm()})
    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse_links)
    appearing = iter([{"a.lpx": theirs, "b.lpx": theirs}])
    meanwhile(monkeypatch, lambda: make("out", next(appearing, {})))
    result = lpx("convert", "in", "out", *MED)
    assert (result.status, result.err.count("appeared")) == (1, 2)
    assert [content("out").pop(name) for name in ("a.lpx", "b.lpx")] == [theirs] * 2
    assert sorted(content("out")) == ["a.lpx", "b.lpx", "c.lpx"]


def test_a_source_that_changes_meanwhile(lpx, monkeypatch):
    make("in", {"a.pgm": pgm()})
    meanwhile(monkeypatch, lambda: make("in", {"a.pgm": pgm(1)}))
    assert "changed while it was being read" in lpx("convert", "in", "out", *MED).err
    assert content("out") == {}


@pytest.mark.skipif(sys.platform != "linux", reason="needs both names")
@pytest.mark.parametrize("names", [("a", "A"), ("é", "e\u0301"), ("D/x", "d/x"), ("ß", "SS")])
def test_names_that_differ_only_in_spelling(lpx, monkeypatch, names):
    make("in", {f"{name}.pgm": pgm(seed) for seed, name in enumerate(names)})
    assert len(lpx("convert", "in", "apart", *MED, "--json").json["converted"]) == 2
    monkeypatch.setattr(plan, "folding_in", lambda folder: name_folding.folded)
    assert lpx("convert", "in", "out", "--force", *MED).err.count("same target") == 2


@pytest.mark.parametrize("ignores_case", [True, False])
def test_the_file_system_is_asked(tmp_path, monkeypatch, ignores_case):
    monkeypatch.setattr(os.path, "lexists", lambda path: path.name.isupper() == ignores_case)
    fold = name_folding.folding_in(tmp_path / "not" / "yet")
    assert (fold("a") == fold("A"), fold("é") == fold("e\u0301")) == (
        ignores_case,
        not ignores_case,
    )
    assert not list(tmp_path.iterdir())


def test_a_dead_worker_fails_only_its_file(tmp_path):
    heights = range(FATAL_HEIGHT - 1, FATAL_HEIGHT + 6)
    make(tmp_path / "in", {f"{height}.pgm": pgm(height=height) for height in heights})
    path = install_fatal_codec(tmp_path / "site")
    command = "-m", "pil_lossless", "convert", "in", "out", "-m", "mishap", "-j", 2
    result = run_python(*command, check=False, cwd=tmp_path, PYTHONPATH=path)
    assert f"{FATAL_HEIGHT}.pgm: its worker died" in result.stderr
    assert set(content(tmp_path / "out")) == {f"{h}.lpx" for h in heights if h != FATAL_HEIGHT}


def test_no_pool_is_larger_than_windows_allows(monkeypatch):
    sizes, everyone = [], threading.Barrier(70, timeout=600)

    def pool(size, *_):
        sizes.append(size)
        return ThreadPoolExecutor(size)

    monkeypatch.setattr(workers, "ProcessPoolExecutor", pool)
    monkeypatch.setattr(workers, "_run_in_worker", lambda limit, task: task())
    results = workers.Workers(70).run(lambda _: everyone.wait(), range(70), "waiting")
    assert sorted(arrival for _, arrival in results) == list(range(70))
    assert max(sizes) <= 61


def test_workers_end_with_a_command_that_is_killed():
    program = """if True:
        import os, time
        from pil_lossless.convert.workers import Workers
        for _ in Workers(2).run(time.sleep, [0, 3600], "sleeping"):
            os._exit(0)"""
    # This returns only when all processes that share the pipe have ended.
    command = [sys.executable, "-c", program]
    assert subprocess.run(command, cwd=ROOT, capture_output=True, timeout=600).returncode == 0


def process_state():
    return Image.MAX_IMAGE_PIXELS, list(warnings.filters), warnings.showwarning


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
@pytest.mark.parametrize(("own_limit", "jobs_limit"), [(10, None), (None, 10)])
def test_a_job_has_its_own_limit_and_changes_nothing(
    tmp_path, monkeypatch, name, own_limit, jobs_limit
):
    Image.fromarray(photo()).save(tmp_path / name)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", own_limit)
    states = [process_state()]
    meanwhile(monkeypatch, lambda: states.append(process_state()))
    paths = tmp_path / name, tmp_path / "a.lpx"
    work = job.Job(*paths, "LPX", {"method": "med"}, False, False, True, jobs_limit, "")
    with pytest.raises(OSError, match="over the limit") if jobs_limit else nullcontext():
        job.run_job(work)
    assert all(state == process_state() for state in states)


def test_the_command_puts_its_settings_back(lpx):
    make("in", {"a.pgm": pgm()})
    before = Image.MAX_IMAGE_PIXELS, logging.Logger.callHandlers
    assert lpx("convert", "in", "out", *MED, "--max-pixels", 0).status == 0
    assert before == (Image.MAX_IMAGE_PIXELS, logging.Logger.callHandlers)


def die_in_the_middle_of_the_third_file():
    """Runs in one worker, and leaves it to exit with half a temporary file written."""
    calls = []

    def write_or_die(path, *rest):
        calls.append(path)
        if len(calls) == 3:
            path.write_bytes(b"half")
            os._exit(1)
        write_lpx(path, *rest)

    job.write_lpx = write_or_die


def test_a_cluster_survives_the_death_of_a_worker(lpx):
    sources = {f"{seed}.pgm": pgm(seed) for seed in range(30)}
    make("in", sources)
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.run(lambda: decode(encode(np.eye(99, dtype="u1"), "med")).size)
        processes = client.run(os.getpid)
        victim = next(iter(processes))
        client.run(die_in_the_middle_of_the_third_file, workers=[victim])
        for command in ("convert in out -m med", "archive in arc -m med", "restore arc back"):
            result = lpx(*command.split(), "--scheduler", cluster.scheduler_address)
            assert result.status == 0, result.err
        assert processes[victim] not in client.run(os.getpid).values()
    assert content("back") == sources
    assert len(content("out")) == len(sources)
    for name in sources:
        with Image.open(Path("in", name)) as image:
            assert_same_array(decode(Path("out", name).with_suffix(".lpx")), np.asarray(image))


def test_what_libraries_say_comes_with_the_files_name(lpx, monkeypatch):
    logger = logging.getLogger("a library with a handler of its own")
    monkeypatch.setattr(logger, "handlers", [logging.StreamHandler(sys.stderr)])

    def speak():
        logger.warning("logged\n\tin two lines")
        warnings.warn("warned", RuntimeWarning, stacklevel=1)

    def on_another_thread():
        with ThreadPoolExecutor() as pool:
            pool.submit(speak).result()

    make("in", {"a.pgm": pgm(), "b.pgm": pgm()})
    meanwhile(monkeypatch, on_another_thread)
    assert lpx("convert", "in", "out", *MED).err.splitlines() == [
        f"lpx: warning: in/{name}.pgm: {text}"
        for name in "ab"
        for text in ("logged in two lines", "warned")
    ]
