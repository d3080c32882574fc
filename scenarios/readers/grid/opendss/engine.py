"""Runs rebuilt commands in OpenDSS, and lays a failure at the command that caused it.

Only `in_engine` and `inspected` are for the user's process. The rest runs in the child that `process` starts.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar, cast

from scenarios import limits
from scenarios.errors import WHOLE_FILE, bad_input
from scenarios.readers.grid.opendss.commands import Script
from scenarios.readers.grid.opendss.process import EngineProcess, LateError, LostError

T = TypeVar("T")

_CHECK_VALUES = "Check the values here, and those of the elements that they refer to."


@dataclass(frozen=True)
class _Failure:
    """The engine did not finish."""

    cause: str
    mend: str = _CHECK_VALUES


def in_engine(function: Callable[[], T]) -> T:
    """Return what a function of an importable module gives in the engine's process. Raises `InputError`."""
    if not find_spec("opendssdirect"):
        mend = 'Run `pip install ".[opendss]"` in the project\'s folder.'
        raise bad_input("OpenDSS feeder", WHOLE_FILE, "the package opendssdirect.py is not installed", mend)
    process = EngineProcess.borrow()
    try:
        return process.call(function)
    finally:
        process.release()


def inspected(script: Script, inspect: Callable[[Any], T]) -> T:
    """Run the script and then `inspect(engine)` in the engine's process, and return the result.

    `inspect` is a function of an importable module, and its errors pass through. An error, a crash or a hang of the
    engine raises `InputError` at the command that was running.
    """
    texts = tuple(each.text for each in script.commands)
    process, answer = EngineProcess.borrow(texts), cast("T | _Failure", _Failure("OpenDSS crashed"))
    (progress := process.folder / "progress").write_bytes(b"")
    try:
        answer = process.call(_inspect, texts, inspect, progress)
    except LateError as error:
        answer = _Failure(str(error), limits.DSS_SECONDS.mend)
    except LostError:
        pass
    finally:
        begun = progress.stat().st_size
        # An engine that has failed may have damaged its memory.
        (process.close if isinstance(answer, _Failure) else process.release)()
    if not isinstance(answer, _Failure):
        return answer
    if 0 < begun <= len(script.commands):
        raise script.commands[begun - 1].error(answer.cause, answer.mend)
    mend = answer.mend.replace(_CHECK_VALUES, "Check that OpenDSS itself can solve the feeder.")
    raise next(iter(script.files.values())).error(None, answer.cause, mend)


@cache
def locked_engine() -> Any:
    """Return this process's engine, which opens no editor or window, runs no program and keeps to its directory.

    These settings do not stop a script from writing files. There is one engine, since opendssdirect never frees any.
    """
    import opendssdirect

    # Without this, making an engine moves the process to the directory in which OpenDSS was imported.
    opendssdirect.Basic.AllowChangeDir(False)
    engine = opendssdirect.NewContext()
    engine.Basic.AllowEditor(False)
    engine.Basic.AllowForms(False)
    engine.Basic.AllowDOScmd(False)
    return engine


def compiled(commands: Iterable[str]) -> Any:
    """Return the engine, with nothing in it but what these commands build."""
    engine = locked_engine()
    engine.Basic.ClearAll()
    for command in commands:
        engine.Text.Command(command)
    return engine


def _inspect(commands: Iterable[str], inspect: Callable[[Any], T], progress_file: Path) -> T | _Failure:
    """A byte is added to the progress file before each step, so its size tells where a crash came."""
    engine = compiled(())
    try:
        with progress_file.open("wb", buffering=0) as progress:
            for command in commands:
                progress.write(b".")
                engine.Text.Command(command)
            progress.write(b".")
        answer = inspect(engine)
        # Some values damage the engine's memory, which shows only when the circuit is freed.
        engine.Basic.ClearAll()
    except engine.DSSException as error:
        return _failure(str(error.args[-1]))
    except UnicodeDecodeError:
        return _Failure("OpenDSS answers with garbled text")
    except MemoryError:
        return _failure("Out of memory")
    return answer


def _failure(message: str) -> _Failure:
    if "out of memory" in message.lower():
        return _Failure(limits.DSS_MEMORY.cause(subject="OpenDSS"), limits.DSS_MEMORY.mend)
    if "Max Control Iterations" in message:
        return _Failure("the controls do not settle", "Widen their bands, or put Set controlmode=off before Solve.")
    gist = message.partition("Error Description:")[2].partition("Probable Cause:")[0] or message
    return _Failure(f"OpenDSS reports: {' '.join(gist.split())[:300].rstrip('.')}")
