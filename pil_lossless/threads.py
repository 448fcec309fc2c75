"""Runs work on a thread pool that lasts for one call, so that a fork inherits no threads."""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from numbers import Integral
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_worker = threading.local()


class Cancelled(BaseException):
    """Unwinds a worker whose call was interrupted or has already failed."""


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count(threads: int | None) -> int:
    """`threads`, else the LPX_THREADS variable, else the usable cores."""
    if threads is None:
        setting = os.environ.get("LPX_THREADS", "").strip()
        if setting and not (setting.isdecimal() and int(setting) > 0):
            raise ValueError(f"LPX_THREADS must be a positive integer, not {setting!r}")
        return int(setting) if setting else usable_cores()
    if isinstance(threads, bool) or not isinstance(threads, Integral) or threads < 1:
        raise ValueError(f"threads must be a positive integer or None, not {threads!r}")
    return int(threads)


def check_cancelled() -> None:
    """Slow codecs call this between bands of rows, so that Ctrl-C reaches every thread."""
    stop = getattr(_worker, "stop", None)
    if stop is not None and stop.is_set():
        raise Cancelled


def map_in_threads(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int
) -> list[Result]:
    """The results in order. The first failure, or Ctrl-C, stops the other workers."""
    if threads == 1 or len(items) <= 1:
        return [work(item) for item in items]
    results: dict[int, Result] = {}
    failures: list[BaseException] = []
    stop = threading.Event()
    turn = threading.Lock()
    waiting = enumerate(items)

    def drain() -> None:
        _worker.stop = stop
        try:
            while not stop.is_set():
                with turn:
                    job = next(waiting, None)
                if job is None:
                    break
                results[job[0]] = work(job[1])
        except BaseException as failure:
            failures.append(failure)
            stop.set()

    others = []
    outer_stop = getattr(_worker, "stop", None)
    try:
        # The caller works too, so the work is done even if the system allows no more threads.
        with suppress(RuntimeError):
            for _ in range(min(threads, len(items)) - 1):
                (other := threading.Thread(target=drain, name="lpx")).start()
                others.append(other)
        drain()
        for other in others:
            other.join()
    finally:
        stop.set()
        _worker.stop = outer_stop
    if failures:
        raise next((f for f in failures if isinstance(f, KeyboardInterrupt)), failures[0])
    return [results[index] for index in range(len(items))]
