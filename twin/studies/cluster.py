"""The Dask cluster of a study: its own on loopback, or one that the user runs."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass

import dask
from distributed import Client, LocalCluster

from scenarios.errors import bad_input

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CONNECT_SECONDS = 10
_SETTINGS = {
    # A day whose worker died comes back at once, to be tried again alone.
    "distributed.scheduler.allowed-failures": 0,
    # A solver may keep a worker from answering for as long as it likes.
    "distributed.scheduler.worker-ttl": None,
    "distributed.admin.low-level-log-length": 100,
}


class _Workers:
    """Each is a program of its own, so that a user's script needs no `__main__` guard, and Ctrl-C reaches only it."""

    def __init__(self, address: str, count: int, folder: str) -> None:
        self._command = [sys.executable, "-P", "-u", "-m", "twin.studies.worker", address, folder]
        paths = os.pathsep.join(path or os.curdir for path in map(str, sys.path))
        self._environment = dict.fromkeys(_ONE_THREAD, "1") | dict(os.environ) | {"PYTHONPATH": paths}
        self.processes = [self._started() for _ in range(count)]

    def replace_the_dead(self) -> None:
        for place, process in enumerate(self.processes):
            if process.poll() is not None:
                _end(process)
                self.processes[place] = self._started()

    def close(self) -> None:
        for process in self.processes:
            _end(process)

    def _started(self) -> "subprocess.Popen[bytes]":
        return subprocess.Popen(
            self._command, env=self._environment, stdin=subprocess.PIPE, stdout=2, start_new_session=True
        )


def _end(worker: "subprocess.Popen[bytes]") -> None:
    """What a controller has forked would keep the worker's connections open, and the scheduler would wait for ever."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(worker.pid, signal.SIGKILL)
    worker.kill()
    worker.communicate()


@dataclass(frozen=True)
class Cluster:
    client: Client
    own: _Workers | None = None

    def size(self) -> int:
        """Return how many days can run at once."""
        return len(self.own.processes if self.own else self.client.nthreads())

    def answers(self) -> bool:
        with contextlib.suppress(Exception):
            if self.client.status == "running":
                self.client.sync(self.client.scheduler.ncores, callback_timeout=_CONNECT_SECONDS)
                return True
        return False

    def tend(self) -> None:
        if self.own:
            self.own.replace_the_dead()


@contextlib.contextmanager
def local_cluster(workers: int) -> Iterator[Cluster]:
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="twin-", ignore_cleanup_errors=True))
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
        yield Cluster(client, own)


@contextlib.contextmanager
def existing_cluster(address: str) -> Iterator[Cluster]:
    with _quiet_client():
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            mend = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
            raise bad_input("", "--scheduler", f"no scheduler answers at '{address}' ({error})", mend) from None
        with client:
            yield Cluster(client)


@contextlib.contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask logs tracebacks of a lost connection, of which the study tells in a line."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
