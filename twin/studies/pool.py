"""The worker pool that runs the days: this process, workers started for them, or a cluster that exists."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from controller.interface import Progress
from scenarios.errors import bad_input
from twin.studies.days import Day, Outcome, run_day
from twin.studies.design import whole

RunDays = Callable[[Iterable[Day]], Iterator[tuple[Day, Outcome]]]
"""Yields each day with its outcome, in the order in which they end."""


@dataclass(frozen=True)
class WorkerPool:
    workers: int | None = None
    """None for one to each core, and 0 for this process."""
    scheduler: str | None = None

    def __post_init__(self) -> None:
        address: object = self.scheduler
        if address is not None and not (isinstance(address, str) and address.strip()):
            mend = "Give one such as tcp://127.0.0.1:8786; a Dask client has it as client.scheduler.address."
            raise bad_input("", "--scheduler", f"{address!r} is not an address", mend)
        if self.workers is not None:
            whole("--workers", self.workers, 0)
            if self.scheduler is not None:
                raise bad_input("", "--workers", "an existing scheduler has its own workers", "Leave one of them out.")

    def check(self) -> None:
        """Make sure that the scheduler answers, before hours go into training. Raises `InputError`."""
        if self.scheduler is not None:
            from twin.studies.cluster import existing_cluster

            with existing_cluster(self.scheduler):
                pass

    @contextlib.contextmanager
    def started(self, most: int, progress: Progress) -> Iterator[RunDays]:
        """Give the function that runs days, at `most` so many at once. The workers end with the block."""
        if self.workers == 0 or not most:
            yield lambda days: ((day, run_day(day)) for day in days)
            return
        # Dask is slow to import.
        from dask.system import CPU_COUNT

        from twin.studies.cluster import Dispatcher, existing_cluster, local_cluster

        workers = min(self.workers or CPU_COUNT, most)
        with (
            local_cluster(workers) if self.scheduler is None else existing_cluster(self.scheduler) as cluster,
            contextlib.closing(Dispatcher(cluster, progress, most)) as dispatcher,
        ):
            yield dispatcher.outcomes
