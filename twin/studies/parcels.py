"""A controller packed for another process, which makes a fresh one from it for each day."""

import contextlib
import hashlib
import os
import pickle
import re
import sys
import sysconfig
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from controller.interface import Controller, Trained
from controller.progress import Progress
from scenarios.errors import WHOLE_FILE, InputError, bad_input
from scenarios.scenario import Scenario
from twin.plugins.building import Recipe
from twin.plugins.finding import is_path, split
from twin.plugins.importing import source_loader
from twin.plugins.spec import Origin, Spec
from twin.shadowing import PACKAGES
from twin.studies.design import write_files
from twin.tracebacks import described

_LIBRARIES = tuple(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib"))
_CLASS_TAG = re.compile(rb"\x8c\x20[0-9a-f]{32}")
"""cloudpickle gives a class a random tag in each process."""


@dataclass(frozen=True, kw_only=True)
class Parcel:
    name: str
    origin: Origin
    pickled: bytes
    """A built-in controller with its policy, or the spec of any other."""
    identity: Mapping[str, Any]
    """All that shapes its decisions, as far as can be seen."""
    files: Mapping[Path, bytes] = field(default_factory=dict)
    """The plug-in's source and what it reads."""

    @contextlib.contextmanager
    def opened(self, scenario: Scenario, *, same_disk: bool) -> Iterator[Controller]:
        """Give a controller that has seen no day. Raises `InputError`."""
        try:
            content: Controller | Spec = pickle.loads(self.pickled)
        except Exception as error:
            mend = "Install what it imports on every worker."
            raise bad_input("", self.name, f"a worker cannot unpack it ({described(error)})", mend) from error
        if isinstance(content, Controller):
            yield content
        elif same_disk:
            self._check_unchanged()
            yield Recipe(content).build(scenario)
        else:
            with tempfile.TemporaryDirectory(prefix="twin-", ignore_cleanup_errors=True) as folder:
                spec = self._unpacked(content, Path(folder).resolve())
                with contextlib.chdir(spec.folder):
                    yield _built_elsewhere(spec, scenario)

    def _check_unchanged(self) -> None:
        for path, content in self.files.items():
            with contextlib.suppress(OSError):
                if path.read_bytes() == content:
                    continue
            mend = "Restore it to resume, or run the study anew."
            raise bad_input(path, WHOLE_FILE, "this file has changed since the study began", mend)

    def _unpacked(self, spec: Spec, root: Path) -> Spec:
        """Lay the files out under `root` as they lay on the user's disk, so that relative paths hold."""

        def moved(path: Path) -> Path:
            return root.joinpath(*path.parts[1:])

        write_files(root, {str(moved(path)): content for path, content in self.files.items()})
        moved(spec.folder).mkdir(parents=True, exist_ok=True)
        source, name = split(spec.controller) if isinstance(spec.controller, str) else ("", "")
        controller = f"{moved(Path(source))}:{name}" if is_path(source) else spec.controller
        return replace(spec, controller=controller, folder=moved(spec.folder))


def _built_elsewhere(spec: Spec, scenario: Scenario) -> Controller:
    """It has been built on the user's machine, so what fails here is what this one lacks."""
    try:
        return Recipe(spec).build(scenario)
    except InputError as error:
        mend = "That happened on a worker. Install there what it imports, and name what it reads with --send."
        raise InputError(*(replace(problem, mend=mend) for problem in error.problems)) from None


def pack(spec: Spec, scenario: Scenario, send: Sequence[Path], progress: Progress) -> Parcel:
    """Build the controller once, which trains it if need be and shows its mistakes. Raises `InputError`."""
    recipe = Recipe(spec)
    controller, origin = recipe.build(scenario, progress), recipe.origin
    identity: dict[str, Any] = {
        "controller": spec.name,
        "options": dict(origin.options),
        "source_sha256": origin.source_sha256,
        "policy": controller.policy_provenance() if isinstance(controller, Trained) else None,
    }
    if origin.built_in:
        return Parcel(name=spec.name, origin=origin, pickled=pickle.dumps(controller, protocol=5), identity=identity)
    named = spec.controller if isinstance(spec.controller, str) else ""
    files = (_imported_files(type(controller)) if named else {}) | _read(send)
    source, name = split(named)
    whole_path = f"{(spec.folder / os.path.expanduser(source)).resolve()}:{name}"  # noqa: PTH111 (as in finding)
    sent = replace(spec, controller=whole_path if is_path(source) else spec.controller, folder=spec.folder.resolve())
    pickled = _by_value(sent, type(controller))
    parts = [_CLASS_TAG.sub(b"", _by_value((spec.controller, spec.options), type(controller))), *sorted(files.values())]
    identity["sent_sha256"] = hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()
    return Parcel(name=spec.name, origin=origin, pickled=pickled, identity=identity, files=files)


def _imported_files(kind: type) -> dict[Path, bytes]:
    """Return the source of a plug-in that is not installed, and of what it has imported from its folder."""
    own = sys.modules.get(kind.__module__)
    if not source_loader(own):
        return _read([Path(str(own.__file__))]) if own and _is_the_users(own) else {}
    folder = kind.__module__.partition(".")[0]
    return {
        Path(loader.path).resolve(): loader.source
        for name, module in list(sys.modules.items())
        if (loader := source_loader(module)) and (name.startswith(folder) or not name.startswith("twin_plugin_"))
    }


def _read(paths: Sequence[Path]) -> dict[Path, bytes]:
    files = {}
    for given in paths:
        inside = [path for path in given.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
        for path in inside if given.is_dir() else [given]:
            try:
                files[path.absolute()] = path.read_bytes()
            except OSError as error:
                cause = f"the file cannot be read ({error.strerror})"
                raise bad_input(path, "--send", cause, "Give a file or a folder that the plug-in reads.") from None
    return files


def _by_value(value: object, kind: type) -> bytes:
    """Pickle with the code of each of the controller's classes that a worker could not import."""
    modules = {module for each in kind.__mro__ if (module := sys.modules.get(each.__module__))}
    with contextlib.ExitStack() as registered:
        for module in filter(_is_the_users, modules):
            cloudpickle.register_pickle_by_value(module)
            registered.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(value))
        except Exception as error:
            cause = f"this controller cannot be copied for each day ({described(error)})"
            mend = "Give its class and plain options, or open its files and connections in reset."
            raise bad_input("", kind.__name__, cause, mend) from error


def _is_the_users(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    ours = module.__name__.partition(".")[0] in ("twin", "__main__", *PACKAGES)
    return bool(file) and not ours and not any(Path(str(file)).is_relative_to(folder) for folder in _LIBRARIES)
