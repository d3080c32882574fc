"""Import a user's code as it now is on disk, without letting its folder hide anything that is installed."""

import hashlib
import importlib
import importlib.util
import linecache
import os
import sys
from importlib import machinery
from pathlib import Path
from types import CodeType, ModuleType

_FOLDER_PACKAGE = "twin_plugin_"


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


class _Neighbourhood:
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


_NEIGHBOURHOOD = _Neighbourhood()


def import_file(path: Path) -> ModuleType:
    """Run the file afresh, as a module whose name no file in another folder has."""
    _NEIGHBOURHOOD.enter(path.parent)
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


def import_module(name: str, folder: Path) -> ModuleType:
    """Import a module from `folder` if that has it, and else from those installed."""
    top, *rest = name.split(".")
    stem = folder.joinpath(top, *rest)
    if not any(map(os.path.isfile, (stem.with_suffix(".py"), stem / "__init__.py"))):
        return importlib.import_module(name)
    if not _is_loaded_from(top, folder) or source_loader(sys.modules[top]):
        _NEIGHBOURHOOD.enter(folder)
    if _is_loaded_from(top, folder) or (top not in sys.modules and _lies_in(importlib.util.find_spec(top), folder)):
        return importlib.import_module(name)
    return importlib.import_module(f"{_package_of(folder)}.{name}")


def source_loader(module: object) -> SourceLoader | None:
    """Return the loader of a module that was read from a plug-in's folder."""
    loader = vars(module).get("__loader__") if type(module) is ModuleType else None  # A lazy module is left asleep.
    return loader if isinstance(loader, SourceLoader) else None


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
    sys.path_importer_cache[str(folder)] = machinery.FileFinder(
        str(folder),
        (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES),
        (SourceLoader, machinery.SOURCE_SUFFIXES),
    )
