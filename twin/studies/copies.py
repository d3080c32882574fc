"""Copy what a user made in Python for another process, with the source files that it rests on, and hash it."""

import ast
import contextlib
import dis
import functools
import hashlib
import io
import os
import sys
import sysconfig
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple, TypeVar

import cloudpickle
import numpy as np

from scenarios.errors import bad_input
from twin.installation import PACKAGES
from twin.plugins.loader import source_loader
from twin.tracebacks import described

_DEEPEST = 8
_CACHED = type(functools.cache(len))
_OURS = ("twin", "__main__", *PACKAGES)
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


class Copy(NamedTuple):
    pickled: bytes
    sources: list[Path]
    """The user's files that it imports."""
    constants: dict[str, dict[str, object]]
    """The plain data in those modules, which a script may have set since it imported them."""


def copied(value: object, kind: Any) -> Copy:
    """Pickle `value` and find the user's modules that it needs.

    `kind` is the controller's class, or the function that attaches. Raises `InputError`.
    """
    with _by_value(kind), io.BytesIO() as file:
        copier = _Copier(file)
        copier.dump(value)
        modules = {name: sys.modules.get(name) for name in sorted(copier.imports)}
        sources = [path for name, module in modules.items() for path in (*files_of(name), users_file(module)) if path]
        constants = {name: _plain_data(module) for name, module in modules.items() if module and users_file(module)}
        return Copy(file.getvalue(), sources, constants)


def digest(value: object, kind: Any) -> str:
    """Return a hash that every process finds for an equal value, wherever in a script or notebook its code stands."""
    with _by_value(kind):
        return _Hasher().of(value)


def restore(module: ModuleType, constants: Mapping[str, object]) -> None:
    """Set a module's plain data where it differs. The rest is left, as other code may hold the same list or dict."""
    own = _plain_data(module)
    for name, value in constants.items():
        if name not in own or _Hasher().of(own[name]) != _Hasher().of(value):
            setattr(module, name, value)


def modules_of(kind: object) -> list[ModuleType | None]:
    """Return the module that defines a function, or those of a class and its bases."""
    return [sys.modules.get(getattr(each, "__module__", "")) for each in getattr(kind, "__mro__", [kind])]


def users_file(module: ModuleType | None) -> Path | None:
    """Return the source file of a module that is neither installed, nor the twin's, nor the running script."""
    file = vars(module).get("__file__") if module else None
    if not module or not str(file).endswith(".py") or module.__name__.partition(".")[0] in _OURS:
        return None
    return None if _is_installed(Path(str(file))) else Path(str(file)).resolve()


def files_of(name: str) -> list[Path]:
    """Return the user's files that `import name` would run."""
    folders = (Path(entry).resolve() for entry in map(str, sys.path))
    found = (_files_in(folder, name) for folder in folders if not _is_installed(folder))
    return [] if name.partition(".")[0] in _OURS else next(filter(None, found), [])


def with_imports(paths: Iterable[Path]) -> dict[Path, bytes]:
    """Return these sources and all the user's that they import, be it only inside a method that has yet to run."""
    sources, waiting = dict[Path, bytes](), list(paths)
    while waiting:
        if (path := waiting.pop()) not in sources:
            with contextlib.suppress(OSError, SyntaxError, ValueError):
                sources[path] = path.read_bytes()
                waiting += _imported_by(path, sources[path])
    return sources


@contextlib.contextmanager
def imported_afresh(sources: Collection[Path]) -> Iterator[None]:
    """Set aside the modules of a plug-in's folder and the single files among `sources`, with all that they remember."""
    stems = {path.stem for path in sources}

    def taken_out() -> dict[str, ModuleType]:
        return {
            name: sys.modules.pop(name)
            for name, module in list(sys.modules.items())
            if source_loader(module) or (name in stems and users_file(module))
        }

    before = taken_out()
    try:
        yield
    finally:
        taken_out()
        sys.modules.update(before)


class _Copier(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that notes each module which unpickling, or running the code, would import."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.imports: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED:
            if value.__module__ == "__main__":  # It would go by its name, which no worker knows.
                return _cached, (value.__wrapped__, value.cache_parameters())
            self.imports.add(str(value.__module__))
        reduced = super().reducer_override(value)
        if isinstance(value, ModuleType):
            self.imports.add(value.__name__)
        elif isinstance(value, CodeType):
            self.imports |= {each.argval for each in dis.get_instructions(value) if each.opname == "IMPORT_NAME"} - {""}
        elif isinstance(value, type | FunctionType) and reduced is NotImplemented:
            self.imports.add(str(value.__module__))
        elif isinstance(value, type) and len(reduced) > 2:
            # With its tag, a class would be unpickled into the original, and cut off from the script's variables.
            make, (*arguments, _tag, extra), *rest = reduced
            return (make, (*arguments, None, extra), *rest)
        return reduced


class _Hasher(_Copier):
    """A pickler that leaves out the order of sets, which strings are shared, and where code was typed."""

    def __init__(self) -> None:
        self._file, self._hash = io.BytesIO(), hashlib.sha256()
        super().__init__(self._file)

    def of(self, value: object) -> str:
        self.dump(value)
        return hashlib.sha256(self._hash.digest() + self._file.getvalue()).hexdigest()

    def persistent_id(self, value: Any) -> object:
        if type(value) is str:
            self._hash.update(ascii(value).encode())
            return 0
        if type(value) in (set, frozenset):
            plain = all(isinstance(each, str | int | float | tuple) for each in value)
            return [type(value), *(sorted(value, key=repr) if plain else value)]
        if isinstance(value, CodeType):
            names = (value.co_names, value.co_varnames, value.co_freevars)
            return (value.co_code, value.co_exceptiontable, value.co_consts, *names)
        return [value.__name__] if isinstance(value, TypeVar) else None

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, FunctionType) and reduced is not NotImplemented:
            reduced[2][1].pop("_cloudpickle_submodules", None)  # These follow what happens to be imported.
        elif isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
            for incidental in ("__slotnames__", "__firstlineno__"):
                reduced[2][0].pop(incidental, None)
        return reduced


@contextlib.contextmanager
def _by_value(kind: Any) -> Iterator[None]:
    """Pickle with the code of a function, or of a class and its bases, as far as a worker could not import it."""
    modules = {module for module in modules_of(kind) if users_file(module)}
    with contextlib.ExitStack() as registered:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            registered.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            yield
        except Exception as error:
            what, mend = "controller", "Give its class and plain options, or open its files and connections in reset."
            if not isinstance(kind, type):
                what, mend = "function", "Open its files and connections inside it."
            cause = f"this {what} cannot be copied for each day ({described(error)})"
            raise bad_input("", getattr(kind, "__name__", "attach"), cause, mend) from error


def _cached(function: Callable[..., object], parameters: Mapping[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def _plain_data(module: ModuleType) -> dict[str, object]:
    return {name: value for name, value in vars(module).items() if not name.startswith("_") and _is_plain(value)}


def _is_plain(value: object, depth: int = 0) -> bool:
    if type(value) in (list, tuple, dict):
        parts: Any = value.items() if isinstance(value, dict) else value
        return depth < _DEEPEST and all(_is_plain(part, depth + 1) for part in parts)
    return type(value) in (bool, int, float, str, type(None)) or isinstance(value, np.number | np.ndarray)


def _imported_by(path: Path, source: bytes) -> Iterator[Path]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from files_of(alias.name)
        elif isinstance(node, ast.ImportFrom):
            package = path.joinpath(*[".."] * node.level).resolve()
            for name in (".".join(filter(None, (node.module, alias.name))) for alias in node.names):
                yield from _files_in(package, name) if node.level else files_of(name)


def _files_in(folder: Path, name: str) -> list[Path]:
    parts = name.split(".")
    stems = (folder.joinpath(*parts[: depth + 1]) for depth in range(len(parts)))
    paths = (path for stem in stems for path in (stem / "__init__.py", stem.with_suffix(".py")))
    return list(filter(os.path.isfile, paths))


def _is_installed(path: Path) -> bool:
    return path.is_relative_to(_STANDARD_LIBRARY) or bool({"site-packages", "dist-packages"} & set(path.parts))
