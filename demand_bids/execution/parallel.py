"""Spreading jobs over this machine's cores."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import TypeVar

from joblib import Parallel, delayed, parallel_config

from demand_bids.execution.allocator import keep_freed_memory, return_freed_memory

Job = TypeVar("Job")
Result = TypeVar("Result")


def in_threads(
    work: Callable[[Job], Result], jobs: Iterable[Job], threads: int
) -> Iterator[Result]:
    """Results in the order of the jobs, with no more than ``threads`` of them waiting."""
    if threads == 1:
        yield from map(work, jobs)
        return
    running: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for job in jobs:
            running.append(pool.submit(work, job))
            if len(running) == threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def spread(
    work: Callable[[Job], Result], jobs: Sequence[Job], workers: int
) -> Iterator[tuple[Job, Result | None]]:
    """Each job with its result, as they finish; None for a job that kills its process."""
    if workers == 1 or len(jobs) < 2:
        yield from ((job, work(job)) for job in jobs)
        return
    waiting = dict(enumerate(jobs))
    while waiting:
        try:
            for index, result in _in_processes(work, dict(waiting), workers):
                yield waiting.pop(index), result
        except BrokenProcessPool:
            # A dying worker takes the others with it. Find the culprit among the jobs that had
            # started by running each alone, which also gives it all of the memory.
            for index in list(waiting)[:workers]:
                job = waiting.pop(index)
                try:
                    [(_, result)] = _in_processes(work, {index: job}, workers)
                except BrokenProcessPool:
                    yield job, None
                else:
                    yield job, result


def _in_processes(
    work: Callable[[Job], Result], jobs: dict[int, Job], workers: int
) -> Iterator[tuple[int, Result]]:
    with parallel_config(backend="loky", inner_max_num_threads=1):
        pool = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        parent = os.getpid()
        yield from pool(delayed(_work)(work, index, job, parent) for index, job in jobs.items())


def _work(work: Callable[[Job], Result], index: int, job: Job, parent: int) -> tuple[int, Result]:
    if os.getpid() != parent:
        _die_with(parent)
        keep_freed_memory()
    result = work(job)
    return_freed_memory()
    return index, result


@cache
def _die_with(parent: int) -> None:
    """A killed job must not leave workers that go on writing."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
