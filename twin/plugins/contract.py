"""Hold a user's class and its options to what the twin will ask of them."""

import inspect
import reprlib
from collections.abc import Mapping

from controller.interface import Controller
from scenarios.errors import InputError, Problem, bad_input, suggest
from twin.plugins.mistakes import where

_ARGUMENTS = {"act": ("observation",), "reset": ("scenario", "seed")}


def controller_class(found: object) -> type[Controller]:
    """Return the class of `found`, which is a class or an object. Raises `InputError` unless it is complete."""
    kind = found if isinstance(found, type) else type(found)
    if not issubclass(kind, Controller):
        if isinstance(found, type) or hasattr(found, "act"):
            cause = f"{kind.__name__} is not a subclass of twin.Controller"
            raise bad_input(*where(kind), cause, f"Write `class {kind.__name__}(twin.Controller):`.")
        file, place = where(found) if inspect.isfunction(found) else ("", "controller")
        cause = f"{getattr(found, '__name__', reprlib.repr(found))} is not a controller"
        raise bad_input(file, place, cause, "Give a name, a subclass of twin.Controller, or an instance of one.")
    if missing := sorted(kind.__abstractmethods__):
        mend = f"Write {_header(missing[0])} in it." if missing[0] in _ARGUMENTS else "Write it, or name another class."
        raise bad_input(*where(kind), f"{kind.__name__} has no method {' or '.join(missing)}", mend)
    return kind


def check_options(kind: type[Controller], options: Mapping[str, object]) -> None:
    try:
        parameters = inspect.signature(kind).parameters.values()
    except ValueError:  # A constructor written in C has no signature, and will speak for itself.
        return
    named = {each.name: each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)}
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters)
    unknown = [] if takes_any else [key for key in options if key not in named]
    missing = [key for key, each in named.items() if each.default is each.empty and key not in options]
    mistakes = [
        (f"has no option '{key}'", suggest(key, named) if named else "Leave it out, or add it to __init__.")
        for key in unknown
    ] + [(f"needs the option '{key}'", f"Give --option {key}=VALUE, or give it a default.") for key in missing]
    if mistakes:
        file, place = where(kind)
        raise InputError(*(Problem(file, place, f"{kind.__name__} {cause}", mend) for cause, mend in mistakes))


def check_methods(controller: Controller) -> None:
    for name, arguments in _ARGUMENTS.items():
        method = getattr(controller, name)
        if not callable(method):
            raise bad_input(*where(type(controller)), f"{name} is not a method", f"Write {_header(name)}.")
        if inspect.iscoroutinefunction(method) or inspect.isgeneratorfunction(method):
            cause = f"{name} is async or yields, so calling it would not run it"
            raise bad_input(*where(method), cause, f"Write a plain {_header(name)} that returns.")
        try:
            inspect.signature(method, follow_wrapped=False).bind(*arguments)
        except TypeError as error:
            cause = f"it cannot be called as {name}({', '.join(arguments)}): {error}"
            raise bad_input(*where(method), cause, f"Write {_header(name)}.") from None
        except ValueError:  # It has no signature to check.
            continue


def _header(method: str) -> str:
    return f"`def {method}(self, {', '.join(_ARGUMENTS[method])})`"
