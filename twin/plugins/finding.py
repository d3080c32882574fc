"""Find the class that a user's text names."""

import importlib
import os
import pkgutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from controller import registry
from controller.interface import Controller
from scenarios.errors import WHOLE_FILE, bad_input, suggest
from twin.plugins import entry_points
from twin.plugins.importing import import_file, import_module
from twin.plugins.mistakes import raised
from twin.shadowing import PACKAGES

_Loaded = TypeVar("_Loaded")
_FORMS = "A controller of your own is given as FILE.py:Class or module:Class."


def split(text: str) -> tuple[str, str]:
    """Return the file or module, and the class if one is named. The colon of a Windows drive divides nothing."""
    source, colon, name = text.rpartition(":")
    if not colon or is_path(name):
        return text, ""
    return source, name


def find(text: str, folder: Path) -> object:
    """Return what `text` names, having imported it. Raises `InputError`."""
    source, name = split(text)
    if source == text and (points := entry_points.installed().get(text)):
        if len(points) > 1:
            cause = f"several installed entry points are called '{text}'"
            raise bad_input("", "--controller", cause, f"Give {' or '.join(point.value for point in points)}.")
        source, _, name = (part.strip() for part in points[0].value.partition("[")[0].partition(":"))
        return _member(_module(source, None), source, name)
    if is_path(source):
        return _member(_file(source, folder), source, name)
    if source == text:
        names = [*registry.BUILT_IN, *entry_points.installed()]
        raise bad_input("", "--controller", f"there is no controller '{text}'", f"{suggest(text, names)} {_FORMS}")
    return _member(_module(source, folder), source, name)


def is_path(text: str) -> bool:
    return text.lower().endswith((".py", ".ipynb")) or "/" in text or "\\" in text


def _file(source: str, folder: Path) -> ModuleType:
    path = folder / os.path.expanduser(source)  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        beside = sorted(each.name for each in path.parent.glob("*.py")) if os.path.isdir(path.parent) else []  # noqa: PTH112
        mend = suggest(path.name, beside) if beside else f"Give the path from {folder}, or in full."
        raise bad_input(source, WHOLE_FILE, "there is no such file", mend)
    if path.suffix.lower() != ".py":
        raise bad_input(source, WHOLE_FILE, "this is not a .py file", "Put the class in one.")
    return _imported(partial(import_file, path.resolve()), source)


def _module(source: str, folder: Path | None) -> ModuleType:
    """An entry point has no `folder`: its module is the installed one, wherever the user stands."""
    if not all(part.replace("-", "_").isidentifier() for part in source.split(".")):
        raise bad_input("", "--controller", f"'{source}' is neither a .py file nor the name of a module", _FORMS)

    def load() -> ModuleType | None:
        try:
            return import_module(source, folder.resolve()) if folder else importlib.import_module(source)
        except ModuleNotFoundError as error:
            if f"{source}.".startswith(f"{error.name}."):
                return None
            raise

    if module := _imported(load, source):
        return module
    mend = "Install its distribution again."
    if folder:
        beside = [each.name for each in pkgutil.iter_modules([str(folder)])]
        mend = f"Install it, or give its file as FILE.py:Class. {suggest(source, beside) if beside else ''}".strip()
    raise bad_input("", "--controller", f"there is no module '{source}'", mend)


def _imported(load: Callable[[], _Loaded], source: str) -> _Loaded:
    try:
        return load()
    except SyntaxError as error:
        place = f"line {error.lineno}" if error.lineno else WHOLE_FILE
        cause = f"this is not valid Python ({error.msg})"
        raise bad_input(error.filename or source, place, cause, "Correct that line, or the one before.") from error
    except (Exception, SystemExit) as error:
        raise raised(error, source, "importing it", _mend(error)) from error


def _mend(error: BaseException) -> str:
    if isinstance(error, ImportError) and (package := (error.name or "").partition(".")[0]) in PACKAGES:
        return f"The name '{package}' is the twin's own; for a file of yours write `from .{package} import ...`."
    if isinstance(error, ModuleNotFoundError):
        return "Install that module where the twin is installed, or put its file beside this one."
    return 'Correct it. Code that is only for a script belongs under `if __name__ == "__main__":`.'


def _member(module: ModuleType, source: str, name: str) -> object:
    found: object = module
    try:
        for part in name.split("."):
            found = getattr(found, part)
    except AttributeError:
        classes = [key for key, value in vars(module).items() if _is_controller(value)]
        mend = "Write a subclass of twin.Controller in it."
        if classes:
            mend = suggest(name, classes) if name else f"Give {' or '.join(f'{source}:{each}' for each in classes)}."
        raise bad_input(
            source, WHOLE_FILE, f"it has no class '{name}'" if name else "no class is named", mend
        ) from None
    except Exception as error:  # A module may import its members only when they are asked for.
        raise raised(error, source, f"importing {name}", _mend(error)) from error
    return found


def _is_controller(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Controller) and value.__module__ != Controller.__module__
