"""Runs rebuilt commands in OpenDSS.

The engine is native code, and odd values can crash it or keep it busy. So a script first runs in a child process, with
limits on time and memory.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, cast

from scenarios import limits
from scenarios.errors import WHOLE_FILE, InputError, bad_input, noting_warnings, warn
from scenarios.readers.grid.opendss.commands import Script

T = TypeVar("T")

_CHILD = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _serve; _serve(sys.argv[1])"
_CHECK_VALUES = "Check the values here, and those of the elements that they refer to."


@dataclass(frozen=True)
class _Failure:
    """The engine did not finish."""

    cause: str
    mend: str = _CHECK_VALUES


def new_engine() -> Any:
    """Return an empty engine that opens no editor or window, runs no program and leaves the working directory alone.

    OpenDSS keeps these settings for the whole process. They do not stop a script from writing files. opendssdirect
    never frees an engine, so call `engine.Basic.ClearAll()` to free its circuit when that is no longer needed.
    """
    try:
        import opendssdirect
    except ImportError:
        mend = 'Run `pip install ".[opendss]"` in the project\'s folder.'
        raise bad_input("OpenDSS feeder", WHOLE_FILE, "the package opendssdirect.py is not installed", mend) from None
    # Without this, making an engine moves the process to the directory in which OpenDSS was imported.
    opendssdirect.Basic.AllowChangeDir(False)
    engine = opendssdirect.NewContext()
    engine.Basic.AllowEditor(False)
    engine.Basic.AllowForms(False)
    engine.Basic.AllowDOScmd(False)
    return engine


def compiled(commands: Iterable[str]) -> Any:
    """Return a new engine that has run `commands` in this process. They must have passed `inspected`."""
    engine = new_engine()
    for command in commands:
        engine.Text.Command(command)
    return engine


def inspected(script: Script, inspect: Callable[[Any], T]) -> T:
    """Run the script and then `inspect(engine)` in a child process, and return the result.

    `inspect` is a function of an importable module, and its input errors and notices pass through. An error, a crash
    or a hang of the engine raises `InputError` at the command that was running. Any other exception is a fault of
    ours, and raises `RuntimeError`.
    """
    with tempfile.TemporaryDirectory(prefix="twin-opendss-", ignore_cleanup_errors=True) as name:
        folder = Path(name).resolve()
        (folder / "request").write_bytes(pickle.dumps(([each.text for each in script.commands], inspect)))
        (folder / "progress").touch()
        answer, notices = _answer(folder)
        begun = (folder / "progress").stat().st_size
    for notice in notices:
        warn(notice)
    if isinstance(answer, InputError):
        raise answer
    if not isinstance(answer, _Failure):
        return cast(T, answer)
    if 0 < begun <= len(script.commands):
        raise script.commands[begun - 1].error(answer.cause, answer.mend)
    mend = answer.mend.replace(_CHECK_VALUES, "Check that OpenDSS itself can solve the feeder.")
    raise next(iter(script.files.values())).error(None, answer.cause, mend)


def _answer(folder: Path) -> tuple[object, list[str]]:
    """Run the child on the request in `folder`, and return its answer and its notices."""
    (folder / "empty").mkdir()
    try:
        child = subprocess.run(
            [sys.executable, "-c", _CHILD, str(folder), *(str(Path(entry).absolute()) for entry in sys.path)],
            cwd=folder / "empty",
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            timeout=limits.DSS_SECONDS.most,
            check=False,
        )
    except subprocess.TimeoutExpired:
        return _Failure(limits.DSS_SECONDS.cause(subject="OpenDSS"), limits.DSS_SECONDS.mend), []
    if (folder / "answer").exists():
        return cast(tuple[object, list[str]], pickle.loads((folder / "answer").read_bytes()))
    if child.returncode == 1 and b"Traceback" in child.stderr:
        raise RuntimeError(f"The process that runs OpenDSS failed:\n{child.stderr.decode(errors='replace')}")
    return _Failure("OpenDSS crashed, or ran out of memory"), []


def _serve(name: str) -> None:
    """Be the child. A byte is added to the progress file before each step, so its size tells where a crash came."""
    folder = Path(name)
    _limit_resources()
    # opendssdirect imports pandas where it can, which would double the time to start.
    sys.modules["pandas"] = cast(Any, None)
    engine = new_engine()
    del sys.modules["pandas"]
    commands, inspect = pickle.loads((folder / "request").read_bytes())
    with (folder / "progress").open("wb", buffering=0) as progress, noting_warnings() as notices:
        try:
            for command in commands:
                progress.write(b".")
                engine.Text.Command(command)
            progress.write(b".")
            answer = inspect(engine)
            # Some values damage the engine's memory, which shows only when the circuit is freed.
            engine.Basic.ClearAll()
        except InputError as error:
            answer = error
        except engine.DSSException as error:
            answer = _failure(str(error.args[-1]))
        except UnicodeDecodeError:
            answer = _Failure("OpenDSS answers with garbled text")
        except MemoryError:
            answer = _failure("Out of memory")
    (folder / "draft").write_bytes(pickle.dumps((answer, notices)))
    (folder / "draft").replace(folder / "answer")
    # An engine that has failed may crash or hang while it is freed.
    os._exit(0)


def _failure(message: str) -> _Failure:
    if "out of memory" in message.lower():
        return _Failure(limits.DSS_MEMORY.cause(subject="OpenDSS"), limits.DSS_MEMORY.mend)
    if "Max Control Iterations" in message:
        return _Failure("the controls do not settle", "Widen their bands, or put Set controlmode=off before Solve.")
    gist = message.partition("Error Description:")[2].partition("Probable Cause:")[0] or message
    return _Failure(f"OpenDSS reports: {' '.join(gist.split())[:300].rstrip('.')}")


def _limit_resources() -> None:
    """The limit on processor time ends a child whose parent was killed. A platform may not have every limit."""
    if sys.platform != "win32":
        import resource

        for kind, most in (
            (resource.RLIMIT_AS, limits.DSS_MEMORY.most),
            (resource.RLIMIT_CPU, 2 * limits.DSS_SECONDS.most),
            (resource.RLIMIT_CORE, 0),
        ):
            with suppress(ValueError, OSError):
                resource.setrlimit(kind, (most, most))
