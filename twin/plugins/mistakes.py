"""Point at the place in a user's code where a mistake lies."""

import inspect
from typing import Any

from scenarios.errors import WHOLE_FILE, InputError, bad_input
from twin.tracebacks import culprit, described, own_traceback


def where(code: Any) -> tuple[str, str]:
    """Return the file and the line of a class or a function; else its name."""
    name = getattr(code, "__qualname__", type(code).__name__)
    try:
        return inspect.getfile(code), f"line {inspect.getsourcelines(code)[1]}"
    except (OSError, TypeError, SyntaxError):
        return "", name


def raised(error: BaseException, source: str, doing: str, mend: str) -> InputError:
    """Return the error for an exception from a user's code, placed at their innermost line."""
    frame = culprit(own_traceback(error).stack)
    file, place = (frame.filename, f"line {frame.lineno}") if frame else (source, WHOLE_FILE)
    return bad_input(file, place, f"{doing} raised {described(error).rstrip('.')}", mend)
