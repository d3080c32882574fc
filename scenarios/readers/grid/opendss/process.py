"""The child process in which OpenDSS runs.

The engine is native code, and never runs in the user's own process. Odd values can crash it or keep it busy. It also
keeps a pointer to the environment variables, and crashes in any thread that first calls it after those have changed.
"""

import atexit
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

from scenarios import limits

T = TypeVar("T")

_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"
_idle: dict[int, "EngineProcess"] = {}
"""At most one, by the id of the process that started it, so that a fork does not share its parent's."""


class LostError(RuntimeError):
    """The child has crashed, or was ended."""


class LateError(LostError):
    """The child was ended because its time was up."""


class EngineProcess:
    """Runs functions of importable modules, one at a time, in an empty working directory."""

    def __init__(self) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="twin-opendss-", ignore_cleanup_errors=True)
        self.folder = Path(self._folder.name).resolve()
        """For files that both sides use."""
        (self.folder / "empty").mkdir()
        self._child = subprocess.Popen(
            [sys.executable, "-c", _CHILD, *(str(Path(entry).absolute()) for entry in sys.path)],
            cwd=self.folder / "empty",
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
        self._parent, self._in_step = os.getpid(), True
        self._script: object = None

    @classmethod
    def borrow(cls, script: object = None) -> "EngineProcess":
        """Return a process that has run no script but this one. One script can then do no harm to another's figures."""
        process = _idle.pop(os.getpid(), None)
        if process and (process._child.poll() is not None or (script and process._script not in (None, script))):
            process.close()
            process = None
        process = process or cls()
        process._script = script or process._script
        return process

    def release(self) -> None:
        """Keep it for the next borrower, since starting one takes most of a second."""
        if self._parent == os.getpid() and not (self._in_step and _idle.setdefault(self._parent, self) is self):
            self.close()

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """Return what the function returns, or raise what it raises. Raises `LostError`."""
        assert self._child.stdin
        assert self._child.stdout
        late = threading.Event()

        def end() -> None:
            late.set()
            self._child.kill()

        self._in_step, timer = False, threading.Timer(limits.DSS_SECONDS.most, end)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(pickle.dumps((function, arguments)), self._child.stdin)
            self._child.stdin.flush()
            returned, answer = pickle.load(self._child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            if late.is_set():
                raise LateError(limits.DSS_SECONDS.cause(subject="OpenDSS")) from None
            raise LostError("OpenDSS crashed") from None
        finally:
            timer.cancel()
        self._in_step = True
        if not returned:
            raise answer
        return cast(T, answer)

    def close(self) -> None:
        self._child.kill()
        with suppress(OSError), self._child:
            self._in_step = False
        self._folder.cleanup()


@atexit.register
def _close_idle() -> None:
    if process := _idle.pop(os.getpid(), None):
        process.close()


def _serve() -> None:
    """Be the child. It ends as soon as its parent does, even if the engine is busy."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _limit_resources()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What the engine prints must not get among the answers.
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    # opendssdirect imports pandas where it can, which would double the time to start.
    sys.modules["pandas"] = cast(Any, None)
    with suppress(ImportError):
        import opendssdirect  # noqa: F401
    del sys.modules["pandas"]
    while True:
        try:
            function, arguments = pickle.loads(requests.get())
            answer = pickle.dumps((True, function(*arguments)))
        except Exception as error:
            error.add_note(f"In the process that runs OpenDSS:\n{traceback.format_exc()}")
            answer = pickle.dumps((False, error))
        answers.write(answer)
        answers.flush()


def _limit_resources() -> None:
    """A platform may not have every limit."""
    if sys.platform != "win32":
        import resource

        for kind, most in ((resource.RLIMIT_AS, limits.DSS_MEMORY.most), (resource.RLIMIT_CORE, 0)):
            with suppress(ValueError, OSError):
                resource.setrlimit(kind, (most, most))
