"""The process in which a worker of the user's own cluster runs its days, and the worker's hold on it.

A scheduler hands the task of a dead worker to the next, as often as its own settings say. So a day that crashes must
take only this process with it. A worker imports this module, and so no solver is imported at its top.
"""

import contextlib
import faulthandler
import functools
import os
import pickle
import queue
import subprocess
import threading
import traceback
from typing import IO, Any

from scenarios.errors import InputError
from twin.studies import processes

_TRIES = 2
_IDLE_SECONDS = 60
"""So long it waits for another day, since starting takes seconds. Then it gives its memory back."""


class Child:
    """Starts the process when it is needed, and gives it one day at a time."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def run(self, entry: bytes, rest: bytes) -> bytes | None:
        """Return the outcome of a pickled day, itself pickled, or None if the process died in it each time."""
        with self._lock:
            for _ in range(_TRIES):
                if (answer := self._ask(entry, rest)) is not None:
                    break
        if isinstance(answer, BaseException):
            raise answer
        return answer

    def _ask(self, entry: bytes, rest: bytes) -> bytes | BaseException | None:
        if self._process is None or self._process.poll() is not None:
            self._close()
            self._process = processes.start(__name__, stdout=subprocess.PIPE)
            threading.Thread(target=_kill_forks_at_end, args=[self._process], daemon=True).start()
        requests, answers = self._process.stdin, self._process.stdout
        assert requests
        assert answers
        try:
            _send((entry, rest), requests)
            answer: bytes | BaseException = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._close()
            return None
        return answer

    def _close(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            with contextlib.suppress(OSError), process:  # Leaving the block closes its pipes.
                pass


def _kill_forks_at_end(process: "subprocess.Popen[bytes]") -> None:
    process.wait()
    processes.kill(process)


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, protocol=5)
    pipe.flush()


@functools.lru_cache(maxsize=8)
def _unpickled(entry: bytes) -> Any:
    return pickle.loads(entry)


def _answer(entry: bytes, rest: bytes) -> bytes | BaseException:
    try:
        from twin.studies.days import Day, run_day

        return pickle.dumps(run_day(Day(_unpickled(entry), *pickle.loads(rest)), same_disk=False))
    except InputError as error:
        return InputError(*error.problems)
    except BaseException:
        return RuntimeError(f"a worker could not run a day:\n{traceback.format_exc()}")


def _listen(pipe: int, requests: "queue.SimpleQueue[tuple[bytes, bytes]]") -> None:
    """Pass on each request. The pipe closes however the worker ends, and then this process ends too."""
    with contextlib.suppress(EOFError, pickle.UnpicklingError), os.fdopen(pipe, "rb") as file:
        while True:
            requests.put(pickle.load(file))
    processes.end_self()


def _serve() -> None:
    answers, requests = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[tuple[bytes, bytes]]()
    os.dup2(2, 1)  # What a controller prints goes to the worker's log.
    faulthandler.enable()
    threading.Thread(target=_listen, args=[processes.take_input(), requests], daemon=True).start()
    with contextlib.suppress(queue.Empty, BrokenPipeError):
        while True:
            _send(_answer(*requests.get(timeout=_IDLE_SECONDS)), answers)
    processes.end_self()


if __name__ == "__main__":
    _serve()
