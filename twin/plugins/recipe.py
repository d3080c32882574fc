"""Build the controller that a spec asks for, and hold a user's class and options to what the twin will ask of them."""

import inspect
import reprlib
from collections.abc import Mapping
from pathlib import Path

from controller import registry
from controller.interface import Controller, Progress, silent
from scenarios.errors import InputError, Problem, bad_input, suggest
from scenarios.scenario import Scenario
from twin.plugins.loader import find, source_sha256, warn_if_hidden
from twin.plugins.spec import Origin, Spec, recordable
from twin.tracebacks import source_place, users_mistake

_ARGUMENTS = {"act": ("observation",), "reset": ("scenario", "seed")}


class Recipe:
    """A spec whose class has been found and checked, so that most mistakes are told before anything is written.

    `Recipe(spec).build(scenario)` is all that a process needs to get from a spec to its controller. Both steps raise
    `InputError`.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        given, options = spec.controller, recordable(spec.options)
        if isinstance(given, str) and given in registry.BUILT_IN:
            warn_if_hidden(given)
            self.origin = Origin(name=given, built_in=given, options=options)
            return
        self._found = find(given, spec.folder) if isinstance(given, str) else given
        self._class = _controller_class(self._found)
        if spec.policy is not None:
            raise bad_input(spec.policy, "policy", "only a built-in controller takes a policy", "Leave it out.")
        if self._found is self._class:
            _check_options(self._class, spec.options)
        elif spec.options:
            cause = f"this {self._class.__name__} is already made, so it takes no options"
            raise bad_input("", "options", cause, "Give its class instead, or pass them to its constructor.")
        self.origin = Origin(name=spec.name, options=options, source_sha256=source_sha256(self._class))

    def build(self, scenario: Scenario, progress: Progress = silent) -> Controller:
        """Return a new controller, unless the spec holds an object. A built-in one may have to be trained first."""
        spec = self._spec
        if self.origin.built_in:
            policy = spec.policy
            if isinstance(policy, Path) and spec.folder != Path.cwd():
                policy = spec.folder / policy
            return registry.build(self.origin.built_in, scenario, policy, progress, spec.options)
        try:
            controller = self._found if isinstance(self._found, Controller) else self._class(**spec.options)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            mend = "Correct the options or the constructor." if spec.options else "Correct the constructor."
            raise users_mistake(error, spec.name, f"making a {self._class.__name__}", mend) from error
        _check_methods(controller)
        return controller


def _controller_class(found: object) -> type[Controller]:
    """Return the class of `found`, which is a class or an object. Raises `InputError` unless it is complete."""
    kind = found if isinstance(found, type) else type(found)
    if not issubclass(kind, Controller):
        if isinstance(found, type) or hasattr(found, "act"):
            cause = f"{kind.__name__} is not a subclass of twin.Controller"
            raise bad_input(*source_place(kind), cause, f"Write `class {kind.__name__}(twin.Controller):`.")
        file, place = source_place(found) if inspect.isfunction(found) else ("", "controller")
        cause = f"{getattr(found, '__name__', reprlib.repr(found))} is not a controller"
        raise bad_input(file, place, cause, "Give a name, a subclass of twin.Controller, or an instance of one.")
    if missing := sorted(kind.__abstractmethods__):
        mend = f"Write {_header(missing[0])} in it." if missing[0] in _ARGUMENTS else "Write it, or name another class."
        raise bad_input(*source_place(kind), f"{kind.__name__} has no method {' or '.join(missing)}", mend)
    return kind


def _check_options(kind: type[Controller], options: Mapping[str, object]) -> None:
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
        file, place = source_place(kind)
        raise InputError(*(Problem(file, place, f"{kind.__name__} {cause}", mend) for cause, mend in mistakes))


def _check_methods(controller: Controller) -> None:
    for name, arguments in _ARGUMENTS.items():
        method = getattr(controller, name)
        if not callable(method):
            raise bad_input(*source_place(type(controller)), f"{name} is not a method", f"Write {_header(name)}.")
        if inspect.iscoroutinefunction(method) or inspect.isgeneratorfunction(method):
            cause = f"{name} is async or yields, so calling it would not run it"
            raise bad_input(*source_place(method), cause, f"Write a plain {_header(name)} that returns.")
        try:
            inspect.signature(method, follow_wrapped=False).bind(*arguments)
        except TypeError as error:
            cause = f"it cannot be called as {name}({', '.join(arguments)}): {error}"
            raise bad_input(*source_place(method), cause, f"Write {_header(name)}.") from None
        except ValueError:  # It has no signature to check.
            continue


def _header(method: str) -> str:
    return f"`def {method}(self, {', '.join(_ARGUMENTS[method])})`"
