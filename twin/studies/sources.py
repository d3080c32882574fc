"""The user's own code that a controller rests on: finding its files, and importing them anew for each day."""

import ast
import contextlib
import sys
import sysconfig
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from types import ModuleType

from twin.plugins.importing import source_loader
from twin.shadowing import PACKAGES

_OURS = ("twin", "__main__", *PACKAGES)
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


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


def _imported_by(path: Path, source: bytes) -> Iterator[Path]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from files_of(alias.name)
        elif isinstance(node, ast.ImportFrom):
            for name in (".".join(filter(None, (node.module, alias.name))) for alias in node.names):
                yield from (
                    _files_in(path.joinpath(*[".."] * node.level).resolve(), name) if node.level else files_of(name)
                )


def _files_in(folder: Path, name: str) -> list[Path]:
    parts = name.split(".")
    stems = (folder.joinpath(*parts[: depth + 1]) for depth in range(len(parts)))
    return [path for stem in stems for path in (stem / "__init__.py", stem.with_suffix(".py")) if _exists(path)]


def _exists(path: Path) -> bool:
    with contextlib.suppress(OSError):
        return path.is_file()
    return False


def _is_installed(path: Path) -> bool:
    return path.is_relative_to(_STANDARD_LIBRARY) or bool({"site-packages", "dist-packages"} & set(path.parts))
