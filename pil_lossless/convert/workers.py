"""Runs jobs here, on local processes or on a Dask cluster, all through one executor interface."""

import multiprocessing
from collections.abc import Generator, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager

from pil_lossless.atomic import remove_leftovers
from pil_lossless.convert.job import Job, Outcome, run_job
from pil_lossless.errors import describe
from pil_lossless.extras import require


@contextmanager
def _local_pool(processes: int) -> Iterator[Executor]:
    pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    """The scheduler gives a dead worker's jobs to another one."""
    distributed = require("distributed", "--scheduler")
    with distributed.Client(address, set_as_default=False) as client:
        yield client.get_executor(pure=False)


def _spread(jobs: list[Job], executor: Executor) -> Iterator[tuple[Job, Outcome]]:
    futures = {executor.submit(run_job, job): job for job in jobs}
    for future in as_completed(futures):
        try:
            outcome = future.result()
        except Exception as error:
            outcome = Outcome(f"its worker failed: {describe(error)}")
        yield futures[future], outcome


def run_jobs(
    jobs: list[Job], processes: int = 1, scheduler: str | None = None
) -> Generator[tuple[Job, Outcome], None, None]:
    """Gives each job with its outcome, as it ends."""
    processes = min(processes, len(jobs))
    if scheduler is None and processes <= 1:
        yield from ((job, run_job(job)) for job in jobs)
        return
    try:
        with _cluster(scheduler) if scheduler else _local_pool(processes) as executor:
            yield from _spread(jobs, executor)
    finally:
        for folder, label in {(job.target.resolve().parent, job.label) for job in jobs}:
            remove_leftovers(folder, label)
