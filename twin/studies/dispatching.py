"""Hand days to the workers of a cluster, a few at a time, and yield each outcome as it comes."""

import contextlib
import pickle
import queue
import time
import uuid
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from distributed import Future, KilledWorker, WorkerPlugin, get_worker

from controller.interface import Progress
from scenarios.errors import InputWarning
from twin.studies.cluster import Cluster
from twin.studies.days import CRASHED, Day, Entry, Outcome, live

_PATIENCE_SECONDS = 0.5
_TRIES = 5
_ROUNDS_BEFORE_A_WARNING = 40


class _Cargo(WorkerPlugin):  # type: ignore[misc]
    """An entry as each worker holds it. The scheduler also hands it to those that join later."""

    def __init__(self, entry: Entry) -> None:
        self._pickled = pickle.dumps(entry, protocol=5)
        self._entry: Entry | None = None

    def entry(self) -> Entry:
        self._entry = self._entry or pickle.loads(self._pickled)
        return self._entry


def _live_here(cargo: str, rest: bytes, same_disk: bool) -> Outcome:
    held: Any = get_worker().plugins[cargo]
    return live(Day(held.entry(), *pickle.loads(rest)), same_disk=same_disk)


class Dispatcher:
    """Memory does not grow with the number of days: no more are under way than there are workers."""

    def __init__(self, cluster: Cluster, progress: Progress, most: int) -> None:
        self._most = most
        self._cluster = cluster
        self._progress = progress
        self._cargo: dict[Entry, str] = {}
        self._running: dict[Future[Outcome], Day] = {}
        self._ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self._suspects: deque[Day] = deque()
        self._on_trial = False
        self._idle_rounds = 0

    def outcomes(self, days: Iterable[Day]) -> Iterator[tuple[Day, Outcome]]:
        """A worker's death is held against a day only when it happens again with no other day under way."""
        try:
            yield from self._outcomes(iter(days))
        except Exception:
            # Dask has a different error for each thing that it was doing when the scheduler went.
            if self._cluster.answers():
                raise
            raise ConnectionError("the connection to the scheduler was lost") from None

    def _outcomes(self, waiting: Iterator[Day]) -> Iterator[tuple[Day, Outcome]]:
        while self._fill(waiting):
            try:
                future = self._ended.get(timeout=_PATIENCE_SECONDS)
            except queue.Empty:
                continue
            day, retried, self._on_trial = self._running.pop(future), self._on_trial, False
            if future.status == "cancelled" or self._cluster.client.status != "running":
                raise ConnectionError("the connection to the scheduler was lost")
            if not isinstance(future.exception(), KilledWorker):
                yield day, future.result()
            elif retried:
                yield day, Outcome("failed", CRASHED, {})
            else:
                self._suspects.append(day)

    def close(self) -> None:
        """Leave nothing behind on a cluster that outlives the study."""
        self._unload(keep=())

    def _fill(self, waiting: Iterator[Day]) -> bool:
        """Give work to idle workers. Return whether any is under way."""
        self._cluster.tend()
        if not (size := self._cluster.size()):
            self._tell_of_waiting()
        if self._suspects and not self._running:
            self._on_trial = True
            self._submit(self._suspects.popleft())
        room = 0 if self._suspects or self._on_trial else min(max(size, 1), self._most) - len(self._running)
        for day in islice(waiting, max(room, 0)):
            self._submit(day)
        return bool(self._running)

    def _tell_of_waiting(self) -> None:
        """In Python no progress is shown unless asked for."""
        self._progress("Waiting for a worker", 0, 1)
        self._idle_rounds += 1
        if self._idle_rounds == _ROUNDS_BEFORE_A_WARNING:
            warnings.warn("the scheduler has no workers; the days wait until `dask worker` joins it", InputWarning, 1)

    def _submit(self, day: Day) -> None:
        client, same_disk = self._cluster.client, self._cluster.own is not None
        if day.entry not in self._cargo:
            # Days come scenario by scenario, so a worker holds the policies of two at the most.
            self._unload(keep={each.entry.scenario for each in (day, *self._running.values())})
            self._cargo[day.entry] = name = f"twin-{uuid.uuid4().hex}"
            self._load(_Cargo(day.entry), name)
        # As bytes, Dask does not search the arguments for tasks.
        future = client.submit(_live_here, self._cargo[day.entry], pickle.dumps(day[1:]), same_disk, pure=False)
        self._running[future] = day
        future.add_done_callback(self._ended.put)

    def _load(self, cargo: _Cargo, name: str) -> None:
        """A worker that dies meanwhile makes Dask give up on the others too."""
        for tries_left in reversed(range(_TRIES)):
            try:
                self._cluster.client.register_plugin(cargo, name=name)
            except OSError:
                if not tries_left or not self._cluster.answers():
                    raise
                self._cluster.tend()
                time.sleep(_PATIENCE_SECONDS)
            else:
                return

    def _unload(self, keep: Iterable[object]) -> None:
        client, kept = self._cluster.client, set(keep)
        for entry in [each for each in self._cargo if each.scenario not in kept]:
            name = self._cargo.pop(entry)
            if client.status == "running":
                with contextlib.suppress(Exception):  # A worker that has just died holds nothing any more.
                    client.unregister_worker_plugin(name)
