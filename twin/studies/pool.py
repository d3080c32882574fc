"""The worker pool that runs the days: this process, workers started for them, or a cluster that exists."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator

from controller.interface import Progress
from scenarios.errors import bad_input
from scenarios.scenario import Scenario
from simulators.grid.power_flow import FASTEST, power_flow_for
from twin.arguments import listed, path_of, whole
from twin.cosim.world import Setup
from twin.plugins.spec import Spec
from twin.studies.days import Day, Entry, Outcome, run_day
from twin.studies.payload import SEND_MEND, pack

RunDays = Callable[[Iterable[Day]], Iterator[tuple[Day, Outcome]]]
"""Yields each day with its outcome, in the order in which they end."""


class WorkerPool:
    """`workers` is None for one to each core, and 0 for this process. Making it raises `InputError`.

    `send` names the files that a plug-in reads, for workers that share no disk.
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None, send: object = ()) -> None:
        self.workers, self.scheduler = workers, scheduler
        self.send = [path_of("send", each) for each in listed(send)]
        for path in self.send:
            if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
                raise bad_input(path, "--send", "there is no such file", SEND_MEND)
        if scheduler is not None and not (isinstance(scheduler, str) and scheduler.strip()):
            mend = "Give one such as tcp://127.0.0.1:8786; a Dask client has it as client.scheduler.address."
            raise bad_input("", "--scheduler", f"{scheduler!r} is not an address", mend)
        if workers is not None:
            whole("--workers", workers, 0)
            if scheduler is not None:
                raise bad_input("", "--workers", "an existing scheduler has its own workers", "Leave one of them out.")

    def entry(self, scenario: Scenario, spec: Spec, setup: Setup, progress: Progress) -> Entry:
        """Build the controller for the scenario, and pack it for the workers. Raises `InputError`."""
        solver = power_flow_for(scenario.feeder, setup.grid_solver, FASTEST).name
        payload = pack(spec, scenario, self.send, progress, setup.attach)
        return Entry(scenario=scenario, payload=payload, rules=setup.rules, grid_solver=solver)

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
        cluster = local_cluster(workers) if self.scheduler is None else existing_cluster(self.scheduler)
        with cluster as (client, own), contextlib.closing(Dispatcher(client, own, progress, most)) as dispatcher:
            yield dispatcher.outcomes
