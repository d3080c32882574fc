"""Point at a user's own code: their frames of a traceback without the twin's, and the line where a mistake lies."""

import inspect
import sysconfig
from collections.abc import Iterable
from itertools import dropwhile, takewhile
from pathlib import Path
from traceback import FrameSummary, StackSummary, TracebackException
from typing import Any

from scenarios.errors import WHOLE_FILE, InputError, bad_input

_ROOT = Path(__file__).parents[1]
# The package `controller` is left out: to a built-in controller its frames are its own.
_OURS = tuple(_ROOT / package for package in ("twin", "simulators", "scenarios"))
_LIBRARIES = tuple(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib"))


def own_frames(frames: Iterable[FrameSummary]) -> StackSummary:
    """Return the frames from where the twin called the user's code to where that called the twin."""
    frames = (frame for frame in frames if not _is_importing(frame))
    own: list[FrameSummary] = list(takewhile(lambda frame: not _is_ours(frame), dropwhile(_is_ours, frames)))
    return StackSummary.from_list(own)


def own_traceback(error: BaseException) -> TracebackException:
    """Return the traceback of `error` and of those chained to it, each cut down to the user's frames."""
    whole = TracebackException.from_exception(error)
    pending = [whole]
    while pending:
        each = pending.pop()
        each.stack = own_frames(each.stack)
        pending += filter(None, (each.__cause__, each.__context__, *(each.exceptions or ())))
    return whole


def culprit(frames: StackSummary) -> FrameSummary | None:
    """Return the frame to look at first: the innermost outside any library, else the outermost."""
    written = [frame for frame in frames if not (_is_within(frame, _LIBRARIES) or frame.filename.startswith("<"))]
    return written[-1] if written else next(iter(frames), None)


def described(error: BaseException) -> str:
    """Return the type and the message of `error`."""
    try:
        message = str(error)
    except Exception:
        message = "(its message cannot be read)"
    return f"{type(error).__name__}: {message}" if message else type(error).__name__


def source_place(code: Any) -> tuple[str, str]:
    """Return the file and the line of a class or a function, or no file and its name."""
    name = getattr(code, "__qualname__", type(code).__name__)
    try:
        return inspect.getfile(code), f"line {inspect.getsourcelines(code)[1]}"
    except (OSError, TypeError, SyntaxError):
        return "", name


def users_mistake(error: BaseException, source: str, doing: str, mend: str) -> InputError:
    """Return the error for an exception from a user's code, placed at their innermost line."""
    frame = culprit(own_traceback(error).stack)
    file, place = (frame.filename, f"line {frame.lineno}") if frame else (source, WHOLE_FILE)
    return bad_input(file, place, f"{doing} raised {described(error).rstrip('.')}", mend)


def _is_ours(frame: FrameSummary) -> bool:
    return _is_within(frame, _OURS)


def _is_importing(frame: FrameSummary) -> bool:
    return frame.filename.startswith("<frozen importlib") or _is_within(frame, [_LIBRARIES[0] / "importlib"])


def _is_within(frame: FrameSummary, folders: Iterable[Path]) -> bool:
    return any(map(Path(frame.filename).is_relative_to, folders))
