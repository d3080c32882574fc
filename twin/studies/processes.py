"""The processes that run days. Each ends with the one that started it, and takes along all that it has forked."""

import contextlib
import os
import signal
import subprocess
import sys
from typing import NoReturn

_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def start(module: str, *arguments: str, stdout: int) -> "subprocess.Popen[bytes]":
    """Run a module as a program of its own, so that no script needs a `__main__` guard, and Ctrl-C passes it by."""
    paths = os.pathsep.join(path or os.curdir for path in map(str, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", module, *arguments],
        env=dict.fromkeys(_ONE_THREAD, "1") | dict(os.environ) | {"PYTHONPATH": paths},
        stdin=subprocess.PIPE,
        stdout=stdout,
        start_new_session=True,
    )


def kill(process: "subprocess.Popen[bytes]") -> None:
    """Kill a process with all that it has forked, which would hold its pipes and connections open."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()


def take_input() -> int:
    """Return the pipe from the starter. A controller that asks for input then gets none, and does not hang."""
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    return pipe


def end_self() -> NoReturn:
    if sys.platform != "win32" and os.getpgrp() == os.getpid():
        os.killpg(os.getpid(), signal.SIGKILL)  # With whatever a controller has started.
    os._exit(0)
