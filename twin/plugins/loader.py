"""Find and import the class or function that a user's text names: an entry point, FILE.py:name or module:name.

A user's code is imported as it now is on disk, and its folder never hides anything that is installed.
"""

import hashlib
import importlib
import importlib.util
import inspect
import linecache
import os
import pkgutil
import sys
from collections.abc import Callable
from functools import partial
from importlib import machinery
from importlib.metadata import EntryPoint, entry_points
from operator import attrgetter
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple, TypeVar

from controller import registry
from scenarios.errors import WHOLE_FILE, bad_input, suggest, warn
from twin.installation import PACKAGES
from twin.tracebacks import users_mistake

_GROUP = "twin.controllers"
_Loaded = TypeVar("_Loaded")
_FOLDER_PACKAGE = "twin_plugin_"


class Sought(NamedTuple):
    """What a text is to name, for the wording of errors."""

    flag: str
    noun: str
    placeholder: str
    example: str
    fits: Callable[[object], bool]

    @property
    def forms(self) -> str:
        return f"One of your own is given as FILE.py:{self.placeholder} or module:{self.placeholder}."


def _is_controller(value: object) -> bool:
    # The import loads the scenario's libraries, for which `twin list` should not wait.
    from controller.interface import Controller

    return isinstance(value, type) and issubclass(value, Controller) and value.__module__ != Controller.__module__


CONTROLLER = Sought("--controller", "class", "Class", "a subclass of twin.Controller", _is_controller)
ATTACH = Sought("--attach", "function", "function", "`def attach(world, entities)`", inspect.isfunction)


class SourceLoader(machinery.SourceFileLoader):
    """Compiles the source each time. Cached bytecode would miss an edit of the same size within the same second."""

    source = b""
    """What was compiled."""

    def get_code(self, fullname: str) -> CodeType:
        self.source = self.get_data(self.path)
        linecache.cache.pop(self.path, None)
        if self.is_package(fullname):
            _watch(Path(self.path).parent)
        return compile(self.source, self.path, "exec", dont_inherit=True)

    @property
    def edited(self) -> bool:
        try:
            return self.get_data(self.path) != self.source
        except OSError:
            return True


class _PluginFolder:
    """The one folder whose files a plug-in can import by their plain names."""

    folder: Path | None = None
    added_to_path = False

    def enter(self, folder: Path) -> None:
        """Forget what came from another folder, and everything once a file has been edited."""
        loaders = {name: loader for name, module in list(sys.modules.items()) if (loader := source_loader(module))}
        edited = any(loader.edited for loader in loaders.values())
        for name in loaders:
            if edited or (folder != self.folder and not name.startswith(_FOLDER_PACKAGE)):
                del sys.modules[name]
        if self.added_to_path and str(self.folder) in sys.path:
            sys.path.remove(str(self.folder))
        self.folder, self.added_to_path = folder, str(folder) not in sys.path
        if self.added_to_path:
            sys.path.append(str(folder))  # Last, so that a user's random.py or controller.py hides nothing.
        importlib.invalidate_caches()
        _watch(folder)


_PLUGIN_FOLDER = _PluginFolder()


def find(text: str, folder: Path) -> object:
    """Return the controller that `text` names, having imported it. Raises `InputError`."""
    source, name = split(text)
    if source == text and (points := installed().get(text)):
        if len(points) > 1:
            cause = f"several installed entry points are called '{text}'"
            raise bad_input("", "--controller", cause, f"Give {' or '.join(point.value for point in points)}.")
        source, _, name = (part.strip() for part in points[0].value.partition("[")[0].partition(":"))
        return _member(_module(source, None, CONTROLLER), source, name, CONTROLLER)
    if source == text and not is_path(source):
        mend = f"{suggest(text, [*registry.BUILT_IN, *installed()])} {CONTROLLER.forms}"
        raise bad_input("", "--controller", f"there is no controller '{text}'", mend)
    return member(text, folder, CONTROLLER)


def member(text: str, folder: Path, sought: Sought) -> object:
    """Return what FILE.py:name or module:name names, having imported it. Raises `InputError`."""
    source, name = split(text)
    return _member((_file if is_path(source) else _module)(source, folder, sought), source, name, sought)


def split(text: str) -> tuple[str, str]:
    """Return the file or module, and the class if one is named. The colon of a Windows drive divides nothing."""
    source, colon, name = text.rpartition(":")
    if not colon or is_path(name):
        return text, ""
    return source, name


def is_path(text: str) -> bool:
    return text.lower().endswith((".py", ".ipynb")) or "/" in text or "\\" in text


def installed() -> dict[str, list[EntryPoint]]:
    """Return the controllers that installed distributions offer, by name, without importing any.

    Two distributions may use one name for different classes.
    """
    found: dict[str, dict[str, EntryPoint]] = {}
    for point in entry_points(group=_GROUP):
        found.setdefault(point.name, {})[point.value] = point
    return {name: list(points.values()) for name, points in sorted(found.items())}


def warn_if_hidden(name: str) -> None:
    for point in installed().get(name, []) if name in registry.BUILT_IN else []:
        message = f"the entry point '{name}' is hidden by the built-in controller; give it as {point.value}"
        warn(message, stacklevel=2)


def source_loader(module: object) -> SourceLoader | None:
    """Return the loader of a module that was read from a plug-in's folder."""
    loader = vars(module).get("__loader__") if type(module) is ModuleType else None  # A lazy module is left asleep.
    return loader if isinstance(loader, SourceLoader) else None


def source_sha256(code: object) -> str | None:
    """Hash the file that defines a class or a function. One that was typed into a notebook or a prompt has none."""
    module = sys.modules.get(getattr(code, "__module__", ""))
    if loader := source_loader(module):
        return hashlib.sha256(loader.source).hexdigest()
    try:
        return hashlib.sha256(Path(getattr(module, "__file__", None) or "").read_bytes()).hexdigest()
    except OSError:
        return None


def _file(source: str, folder: Path, sought: Sought) -> ModuleType:
    path = folder / os.path.expanduser(source)  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        beside = sorted(each.name for each in path.parent.glob("*.py")) if os.path.isdir(path.parent) else []  # noqa: PTH112
        mend = suggest(path.name, beside) if beside else f"Give the path from {folder}, or in full."
        raise bad_input(source, WHOLE_FILE, "there is no such file", mend)
    if path.suffix.lower() != ".py":
        raise bad_input(source, WHOLE_FILE, "this is not a .py file", f"Put the {sought.noun} in one.")
    return _imported(partial(_import_file, path.resolve()), source)


def _module(source: str, folder: Path | None, sought: Sought) -> ModuleType:
    """Import a module by name. An entry point has no `folder`: its module is the installed one."""
    if not all(part.replace("-", "_").isidentifier() for part in source.split(".")):
        raise bad_input("", sought.flag, f"'{source}' is neither a .py file nor the name of a module", sought.forms)

    def load() -> ModuleType | None:
        try:
            return _import_module(source, folder.resolve()) if folder else importlib.import_module(source)
        except ModuleNotFoundError as error:
            if f"{source}.".startswith(f"{error.name}."):
                return None
            raise

    if module := _imported(load, source):
        return module
    mend = "Install its distribution again."
    if folder:
        beside = [each.name for each in pkgutil.iter_modules([str(folder)])]
        near = suggest(source, beside) if beside else ""
        mend = f"Install it, or give its file as FILE.py:{sought.placeholder}. {near}".strip()
    raise bad_input("", sought.flag, f"there is no module '{source}'", mend)


def _imported(load: Callable[[], _Loaded], source: str) -> _Loaded:
    try:
        return load()
    except SyntaxError as error:
        place = f"line {error.lineno}" if error.lineno else WHOLE_FILE
        cause = f"this is not valid Python ({error.msg})"
        raise bad_input(error.filename or source, place, cause, "Correct that line, or the one before.") from error
    except (Exception, SystemExit) as error:
        raise users_mistake(error, source, "importing it", _mend(error)) from error


def _mend(error: BaseException) -> str:
    if isinstance(error, ImportError) and (package := (error.name or "").partition(".")[0]) in PACKAGES:
        return f"The name '{package}' is the twin's own; for a file of yours write `from .{package} import ...`."
    if isinstance(error, ModuleNotFoundError):
        return "Install that module where the twin is installed, or put its file beside this one."
    return 'Correct it. Code that is only for a script belongs under `if __name__ == "__main__":`.'


def _member(module: ModuleType, source: str, name: str, sought: Sought) -> object:
    try:
        return attrgetter(name)(module)
    except AttributeError:
        mend = f"Write {sought.example} in it."
        if found := [key for key, value in vars(module).items() if sought.fits(value)]:
            mend = suggest(name, found) if name else f"Give {' or '.join(f'{source}:{each}' for each in found)}."
        cause = f"it has no {sought.noun} '{name}'" if name else f"no {sought.noun} is named"
        raise bad_input(source, WHOLE_FILE, cause, mend) from None
    except Exception as error:  # A module may import its members only when they are asked for.
        raise users_mistake(error, source, f"importing {name}", _mend(error)) from error


def _import_file(path: Path) -> ModuleType:
    """Run the file afresh, as a module whose name no file in another folder has."""
    _PLUGIN_FOLDER.enter(path.parent)
    name = f"{_package_of(path.parent)}.{path.stem.replace('.', '_')}"
    loader = SourceLoader(name, str(path))
    spec = importlib.util.spec_from_file_location(name, path, loader=loader)
    assert spec is not None
    # Dataclasses and pickle look a class's module up by its name.
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        loader.exec_module(module)
    except BaseException:
        sys.modules.pop(name, None)
        raise
    return module


def _import_module(name: str, folder: Path) -> ModuleType:
    """Import a module from `folder` if that has it, and else from those installed."""
    top, *rest = name.split(".")
    stem = folder.joinpath(top, *rest)
    if not any(map(os.path.isfile, (stem.with_suffix(".py"), stem / "__init__.py"))):
        return importlib.import_module(name)
    if not _is_loaded_from(top, folder) or source_loader(sys.modules[top]):
        _PLUGIN_FOLDER.enter(folder)
    if _is_loaded_from(top, folder) or (top not in sys.modules and _lies_in(importlib.util.find_spec(top), folder)):
        return importlib.import_module(name)
    return importlib.import_module(f"{_package_of(folder)}.{name}")


def _is_loaded_from(top: str, folder: Path) -> bool:
    return _lies_in(getattr(sys.modules.get(top), "__spec__", None), folder)


def _lies_in(spec: machinery.ModuleSpec | None, folder: Path) -> bool:
    if spec is None:
        return False
    places = spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else [])
    return any(Path(place).parent.resolve() == folder for place in places)


def _package_of(folder: Path) -> str:
    """Return the name of a package that holds the folder's files, whatever else has their plain names."""
    name = _FOLDER_PACKAGE + hashlib.sha256(bytes(folder)).hexdigest()[:8]
    spec = machinery.ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = [str(folder)]
    sys.modules[name] = importlib.util.module_from_spec(spec)
    return name


def _watch(folder: Path) -> None:
    """Have Python import the folder's files through `SourceLoader`."""
    sys.path_importer_cache[str(folder)] = machinery.FileFinder(
        str(folder),
        (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
        (SourceLoader, machinery.SOURCE_SUFFIXES),
    )
