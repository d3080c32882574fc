"""Find the function that `attach` or `--attach` names, and hold it to the call that it will get."""

import inspect
import reprlib
from pathlib import Path
from typing import TypeAlias

from scenarios.errors import bad_input
from twin.cosim.attached import Attach, Attachment
from twin.plugins.loader import ATTACH, member, source_sha256
from twin.tracebacks import source_place

GivenAttach: TypeAlias = str | Attach | None


def attachment_of(given: GivenAttach, folder: Path | None = None) -> Attachment | None:
    """`given` is the function, FILE.py:function or module:function. Raises `InputError`."""
    if given is None:
        return None
    folder, text = folder or Path.cwd(), given if isinstance(given, str) else None
    function = given if text is None else member(text, folder, ATTACH)
    if not callable(function) or isinstance(function, type):
        cause = f"{text or reprlib.repr(function)} is not a function"
        raise bad_input("", ATTACH.flag, cause, f"Give a {ATTACH.example} that starts and connects your simulators.")
    if inspect.iscoroutinefunction(function) or inspect.isgeneratorfunction(function):
        cause = "it is async or yields, so calling it would not run it"
        raise bad_input(*source_place(function), cause, f"Write a plain {ATTACH.example}.")
    try:
        inspect.signature(function).bind("world", "entities")
    except (TypeError, ValueError) as error:
        cause = f"it cannot be called with a world and its entities: {error}"
        raise bad_input(*source_place(function), cause, f"Write {ATTACH.example}.") from None
    return Attachment(function, text, folder, source_sha256(function))
