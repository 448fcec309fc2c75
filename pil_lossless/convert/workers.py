"""Runs jobs here, on local processes or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, Protocol, TypeVar

from PIL import Image

from pil_lossless.convert.process import own_process
from pil_lossless.errors import describe
from pil_lossless.extras import require
from pil_lossless.threads import thread_count

Job = TypeVar("Job")
Item = TypeVar("Item", covariant=True)
Result = TypeVar("Result")
Submit = Callable[[Callable[[], Any]], Future[Any]]

_CLUSTER_BACKLOG = 2_000  # jobs that the scheduler knows of at a time


class Counted(Protocol[Item]):
    """Items whose number is known, though they need not all be in memory."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Item]: ...


class Failure(NamedTuple):
    """What a job gives in place of its result."""

    error: str
    worker_died: bool = False


@dataclass(frozen=True)
class Workers:
    processes: int = 1
    scheduler: str | None = None
    #: Passes the results on, given their number and the activity, and may show a bar meanwhile.
    progress: Callable[[Iterable[Any], int, str], Iterable[Any]] = lambda results, *_: results

    def threads_each(self, jobs: int) -> int:
        if self.scheduler:  # its workers already run a job on each of their cores
            return 1
        return max(1, thread_count(None) // max(1, min(self.processes, jobs)))

    def run(
        self, work: Callable[[Job], Result], jobs: Counted[Job], activity: str
    ) -> Generator[tuple[Job, Result | Failure], None, None]:
        """Gives each job with its result, as it ends. Closing it stops the local processes."""
        if jobs:
            with closing(self._results(work, jobs)) as results:
                yield from self.progress(results, len(jobs), activity)

    def _results(
        self, work: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Generator[tuple[Job, Result | Failure], None, None]:
        if self.scheduler is None and self.processes == 1:
            yield from ((job, _attempt(work, job)) for job in jobs)
        elif self.scheduler:
            with _cluster(self.scheduler) as submit:
                yield from _spread(work, jobs, submit, _CLUSTER_BACKLOG)
        else:
            with _local_processes() as submit:
                yield from _spread(work, jobs, submit, self.processes)


def _attempt(work: Callable[[Job], Result], job: Job) -> Result | Failure:
    """One bad file does not stop the others."""
    try:
        return work(job)
    except Exception as error:
        return Failure(describe(error))


def _spread(
    work: Callable[[Job], Result], jobs: Iterable[Job], submit: Submit, at_once: int
) -> Iterator[tuple[Job, Result | Failure]]:
    waiting = iter(jobs)
    running: dict[Future[Any], Job] = {}
    while True:
        for job in islice(waiting, at_once - len(running)):
            running[submit(partial(_attempt, work, job))] = job
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            try:
                result = future.result()
            except BrokenExecutor:
                result = Failure("its worker died, perhaps for lack of memory", worker_died=True)
            except Exception as error:
                result = Failure(f"its worker failed: {describe(error)}", worker_died=True)
            yield running.pop(future), result


@contextmanager
def _cluster(address: str) -> Iterator[Submit]:
    """The scheduler gives a dead worker's jobs to another one, so a job may run twice."""
    distributed = require("distributed", "--scheduler")
    with distributed.Client(address, set_as_default=False) as client:
        yield client.get_executor(pure=False).submit


def _start_worker(workers_end: Any) -> None:
    """The worker ends when the command closes its end of the pipe, or is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            workers_end.recv()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _run_in_worker(max_pixels: int | None, task: Callable[[], Result]) -> Result:
    with own_process(max_pixels, show=lambda message: None):
        return task()


@contextmanager
def _local_processes() -> Iterator[Submit]:
    """Each process is a pool of its own, with one job at a time.

    In a shared pool one death fails every job, and Windows allows it only 61 processes.
    """
    context = multiprocessing.get_context("spawn")
    workers_end, commands_end = context.Pipe(duplex=False)
    latest: dict[ProcessPoolExecutor, Future[Any]] = {}

    def submit(task: Callable[[], Any]) -> Future[Any]:
        call = partial(_run_in_worker, Image.MAX_IMAGE_PIXELS, task)
        for pool in [pool for pool, future in latest.items() if future.done()]:
            try:
                latest[pool] = pool.submit(call)
                return latest[pool]
            except BrokenExecutor:
                del latest[pool]
                pool.shutdown()
        pool = ProcessPoolExecutor(1, context, _start_worker, (workers_end,))
        latest[pool] = pool.submit(call)
        return latest[pool]

    try:
        yield submit
    finally:
        if not all(future.done() for future in latest.values()):
            commands_end.close()
        for pool in latest:
            pool.shutdown()
        commands_end.close()
        workers_end.close()
