"""Share independent solves among the processor's cores. HiGHS lets other threads run while it solves."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(work: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> list[_Result]:
    """Return the result of each job, in their order.

    No job may read what another changes, and the jobs may not depend on the number of cores. Then nor do the results.
    """
    jobs = list(jobs)
    if (threads := min(len(jobs), usable_cores())) < 2:
        return list(map(work, jobs))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, jobs))
    finally:
        pool.shutdown(cancel_futures=True)


def beside(meanwhile: Callable[[], object], work: Callable[[], _Result], cancelled: threading.Event) -> _Result:
    """Return the result of `work`, which runs in another thread. `cancelled` tells it of an error or a Ctrl-C here."""
    with ThreadPoolExecutor(1) as pool:
        try:
            job = pool.submit(work)
            meanwhile()
            return job.result()
        finally:
            cancelled.set()


def segments(length: int, count: int) -> list[range]:
    """Cut `range(length)` into `count` runs of nearly one length, but at least into one."""
    ends = np.linspace(0, length, max(count, 1) + 1).round().astype(int).tolist()
    return [range(start, stop) for start, stop in pairwise(ends)]
