"""A study's Dask cluster, its own on loopback or one that the user runs, and the handing of days to its workers."""

import contextlib
import logging
import pickle
import queue
import subprocess
import time
import uuid
from collections import deque
from collections.abc import Container, Iterable, Iterator
from itertools import islice

import dask
from distributed import Client, Future, KilledWorker, LocalCluster

from controller.interface import Progress
from scenarios.errors import bad_input, warn
from scenarios.files import temporary_folder
from twin.studies import processes
from twin.studies.days import CRASHED, Day, Entry, Outcome
from twin.studies.tasks import EntryPlugin, run_in_child, run_in_worker

_CONNECT_SECONDS = 10
_SETTINGS = {
    # A day whose worker died comes back at once, to be tried again alone.
    "distributed.scheduler.allowed-failures": 0,
    # A solver may keep a worker from answering for as long as it likes.
    "distributed.scheduler.worker-ttl": None,
    "distributed.admin.low-level-log-length": 100,
    # These only gather figures for a dashboard, and there is none.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
}
_POLL_SECONDS = 0.5
_TRIES = 5
_LOST = "the connection to the scheduler was lost"
_ROUNDS_BEFORE_A_WARNING = 40


class _Workers:
    """The processes of a local cluster."""

    def __init__(self, address: str, count: int, folder: str) -> None:
        self._arguments = address, folder
        self.processes = [self._started() for _ in range(count)]

    def replace_dead(self) -> None:
        for place, process in enumerate(self.processes):
            if process.poll() is not None:
                _end(process)
                self.processes[place] = self._started()

    def close(self) -> None:
        for process in self.processes:
            _end(process)

    def _started(self) -> "subprocess.Popen[bytes]":
        return processes.start("twin.studies.worker", *self._arguments, stdout=2)


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[tuple[Client, _Workers | None]]:
    """Start a scheduler and so many workers, which all end with the block."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        folder = stack.enter_context(temporary_folder())
        scheduler = LocalCluster(
            n_workers=0,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(scheduler)
        own = stack.enter_context(contextlib.closing(_Workers(scheduler.scheduler_address, workers, folder)))
        client = stack.enter_context(Client(scheduler, set_as_default=False))
        while not client.nthreads():
            if all(process.poll() is not None for process in own.processes):
                raise RuntimeError("no worker could be started; --workers 0 runs the days in this process")
            time.sleep(0.05)
        yield client, own


@contextlib.contextmanager
def existing_cluster(address: str) -> Iterator[tuple[Client, _Workers | None]]:
    """Connect to the user's scheduler. Raises `InputError`."""
    with _quiet_client():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            mend = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
            raise bad_input("", "--scheduler", f"no scheduler answers at '{address}' ({error})", mend) from None
        with client:
            yield client, None


class Dispatcher:
    """Keeps no more days under way than there are workers, so memory does not grow with the number of days."""

    def __init__(self, client: Client, own: _Workers | None, progress: Progress, most: int) -> None:
        """`own` are the workers' processes, if the study started them."""
        self._client = client
        self._own = own
        self._most = most
        self._progress = progress
        self._loaded: dict[Entry, str] = {}
        self._running: dict[Future[bytes | None], Day] = {}
        self._ended: queue.SimpleQueue[Future[bytes | None]] = queue.SimpleQueue()
        self._suspects: deque[Day] = deque()  # Days during which a worker died. Each is tried again alone.
        self._retrying = False
        self._idle_rounds = 0

    def outcomes(self, days: Iterable[Day]) -> Iterator[tuple[Day, Outcome]]:
        """Yield each day with its outcome as it ends.

        A worker's death is held against a day only when it happens again with no other day under way.
        """
        try:
            yield from self._outcomes(iter(days))
        except Exception:
            # Dask has a different error for each thing that it was doing when the scheduler went.
            if self._scheduler_answers():
                raise
            raise ConnectionError(_LOST) from None

    def _outcomes(self, waiting: Iterator[Day]) -> Iterator[tuple[Day, Outcome]]:
        while self._fill(waiting):
            try:
                future = self._ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            day, retried, self._retrying = self._running.pop(future), self._retrying, False
            if future.status == "cancelled" or self._client.status != "running":
                raise ConnectionError(_LOST)
            death = error if isinstance(error := future.exception(), KilledWorker) else None
            if not death and (outcome := future.result()):
                yield day, pickle.loads(outcome)
            elif not death or retried or death.allowed_failures:  # The child or the scheduler has tried again.
                yield day, Outcome("failed", CRASHED, {})
            else:
                self._suspects.append(day)

    def close(self) -> None:
        """Leave nothing behind on a cluster that outlives the study."""
        self._unload(keep=())

    def _fill(self, waiting: Iterator[Day]) -> bool:
        """Give work to idle workers. Return whether any is under way."""
        if self._own:
            self._own.replace_dead()
        if not (size := len(self._own.processes if self._own else self._client.nthreads())):
            self._tell_of_waiting()
        if self._suspects and not self._running:
            self._retrying = True
            self._submit(self._suspects.popleft())
        room = 0 if self._suspects or self._retrying else min(max(size, 1), self._most) - len(self._running)
        for day in islice(waiting, max(room, 0)):
            self._submit(day)
        return bool(self._running)

    def _scheduler_answers(self) -> bool:
        with contextlib.suppress(Exception):
            if self._client.status == "running":
                self._client.sync(self._client.scheduler.ncores, callback_timeout=_CONNECT_SECONDS)
                return True
        return False

    def _tell_of_waiting(self) -> None:
        """Show that no worker has joined, and in time warn of it, since in Python progress is hidden by default."""
        self._progress("Waiting for a worker", 0, 1)
        self._idle_rounds += 1
        if self._idle_rounds == _ROUNDS_BEFORE_A_WARNING:
            warn("the scheduler has no workers; the days wait until `dask worker` joins it")

    def _submit(self, day: Day) -> None:
        if day.entry not in self._loaded:
            # Days come scenario by scenario, so a worker holds the policies of two at the most.
            self._unload(keep={each.entry.scenario for each in (day, *self._running.values())})
            self._loaded[day.entry] = name = f"twin-{uuid.uuid4().hex}"
            self._load(EntryPlugin(day.entry), name)
        # As bytes, Dask does not search the arguments for tasks.
        rest, task = pickle.dumps(day[1:]), run_in_worker if self._own else run_in_child
        future = self._client.submit(task, self._loaded[day.entry], rest, pure=False)
        self._running[future] = day
        future.add_done_callback(self._ended.put)

    def _load(self, plugin: EntryPlugin, name: str) -> None:
        """Send an entry to all workers. If one dies meanwhile Dask gives up on the others too, so try again."""
        for tries_left in reversed(range(_TRIES)):
            try:
                self._client.register_plugin(plugin, name=name)
                return
            except OSError:
                if not tries_left or not self._scheduler_answers():
                    raise
                if self._own:
                    self._own.replace_dead()
                time.sleep(_POLL_SECONDS)

    def _unload(self, keep: Container[object]) -> None:
        for entry in [each for each in self._loaded if each.scenario not in keep]:
            name = self._loaded.pop(entry)
            if self._client.status == "running":
                with contextlib.suppress(Exception):  # A worker that has just died holds nothing any more.
                    self._client.unregister_worker_plugin(name)


def _end(worker: "subprocess.Popen[bytes]") -> None:
    processes.kill(worker)
    worker.communicate()


@contextlib.contextmanager
def _quiet_client() -> Iterator[None]:
    """Silence Dask's tracebacks of a lost connection, which the study reports in one line."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
