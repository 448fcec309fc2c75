import gc
import multiprocessing
import os
import signal
import sys
import threading
import tracemalloc
import warnings

import pytest
from PIL import Image

import pil_lossless
from pil_lossless.threads import check_cancelled, map_in_threads
from tests.support.images import assert_same_array, photo
from tests.support.processes import run_python


def test_many_threads_make_the_first_call_together():
    program = """import io, threading, concurrent.futures, PIL.Image, pil_lossless
from tests.support.images import photo
start = threading.Barrier(12)
def work(number):
    image, file = PIL.Image.fromarray(photo(70, 70, seed=number)), io.BytesIO()
    start.wait()
    image.save(file, "LPX", method=("fast", "balanced", "composite")[number % 3], tile=48)
    return PIL.Image.open(file).tobytes() == image.tobytes()
print(sum(concurrent.futures.ThreadPoolExecutor(12).map(work, range(12))))"""
    assert run_python("-c", program).stdout.split() == ["12"]


@pytest.mark.parametrize(
    "start", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods()))
)
def test_workers_decode_after_their_parent(start):
    data = pil_lossless.encode(photo(), "med", tile=16, threads=2)
    pil_lossless.decode(data, threads=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # the test runner has threads
        with multiprocessing.get_context(start).Pool(2) as pool:
            results = pool.starmap_async(pil_lossless.decode, [(data, 2)] * 4).get(300)
    for result in results:
        assert_same_array(result, photo())


def test_a_failure_stops_the_other_workers():
    both_running = threading.Barrier(2)
    started = []

    def work(item):
        started.append(item)
        both_running.wait()
        if item == 0:
            raise KeyError(item)
        while True:
            check_cancelled()

    with pytest.raises(KeyError):
        map_in_threads(work, range(9), 2)
    assert sorted(started) == [0, 1]


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_ctrl_c_inside_a_kernel_is_a_keyboard_interrupt():
    program = """import signal, pil_lossless
from tests.support.images import photo
image = photo(300, 300)
signal.signal(signal.SIGALRM, signal.default_int_handler)
for method in ("balanced", "etec"):
    data = pil_lossless.encode(image, method, tile=150)
    pil_lossless.decode(data)
    for turn in range(1, 21):
        try:
            signal.setitimer(signal.ITIMER_REAL, turn / 1000)
            while True:
                pil_lossless.decode(data, threads=1 + turn % 2)
        except KeyboardInterrupt:
            print((pil_lossless.decode(data) == image).all())"""
    assert run_python("-c", program).stdout.split() == ["True"] * 40


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="counts handles as Linux lists them")
def test_5000_opens_leak_nothing(tmp_path):
    path = tmp_path / "a.lpx"
    pil_lossless.save(photo(16, 16, None), path, method="med", append_images=[photo(2, 2)])

    def usage_after(opens):
        for number in range(opens):
            with Image.open(path) as image:
                if number % 4 == 0:
                    image.load()
        gc.collect()
        sys._clear_type_cache()  # it keeps thousands of attribute names alive
        return len(os.listdir("/proc/self/fd")), threading.active_count()

    handles, threads = usage_after(10)
    tracemalloc.start()
    try:
        later_handles, later_threads = usage_after(5000)
        assert tracemalloc.get_traced_memory()[0] < 100_000
    finally:
        tracemalloc.stop()
    assert later_handles <= handles
    assert later_threads <= threads


@pytest.mark.parametrize("allowed", [0, 1])
def test_work_goes_on_when_a_thread_cannot_start(allowed, monkeypatch):
    start, permits = threading.Thread.start, iter(range(allowed))

    def start_or_refuse(thread):
        if next(permits, None) is None:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_or_refuse)
    assert map_in_threads(abs, range(-9, 0), 4) == [*range(9, 0, -1)]
