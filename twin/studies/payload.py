"""A controller packed for another process, which makes a fresh one from it for each day."""

import contextlib
import hashlib
import importlib
import os
import pickle
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from controller.interface import Controller, Progress, Trained
from scenarios.errors import WHOLE_FILE, InputError, bad_input
from scenarios.files import OTHER_TEMPORARY_FOLDER, temporary_folder, write_files
from scenarios.scenario import Scenario
from twin.plugins.loader import is_path, source_loader, split
from twin.plugins.recipe import Recipe
from twin.plugins.spec import Origin, Spec
from twin.remote.proxy import RemoteController
from twin.studies.copies import copied, digest, files_of, imported_afresh, restore, users_file, with_imports
from twin.tracebacks import described

SEND_MEND = "Give a file or a folder that the plug-in reads."


@dataclass(frozen=True, kw_only=True)
class Payload:
    """All that a worker needs to make the controller."""

    origin: Origin
    pickled: bytes
    """A built-in controller with its policy, or the spec of any other."""
    provenance: Mapping[str, Any]
    identity: Sequence[object]
    """All that shapes its decisions, as far as can be seen, and nothing else."""
    files: Mapping[Path, bytes] = field(default_factory=dict)
    """The plug-in's source and what it reads."""
    constants: Mapping[str, bytes] = field(default_factory=dict)
    """By module: its plain data as the study found it, pickled."""
    folder: Path = Path()
    one_at_a_time: bool = False
    """Whether all its days go to one program that is already running."""

    @contextlib.contextmanager
    def opened(self, scenario: Scenario, *, same_disk: bool) -> Iterator[Controller]:
        """Give a controller that has seen no day. Raises `InputError`."""
        if self.origin.built_in:
            yield self._loaded()
        elif same_disk:
            self._check_unchanged()
            with imported_afresh(self.files):
                yield Recipe(self._loaded()).build(scenario)
        else:
            with self._laid_out() as root, imported_afresh(self.files):
                yield _built_elsewhere(self._loaded(), root, scenario)

    def _loaded(self) -> Any:
        try:
            for module, data in self.constants.items():
                restore(importlib.import_module(module), pickle.loads(data))
            return pickle.loads(self.pickled)
        except Exception as error:
            mend = "Install what it imports on every worker, and name what it reads with --send."
            raise bad_input("", self.origin.name, f"a worker cannot unpack it ({described(error)})", mend) from error

    def _check_unchanged(self) -> None:
        for path, content in self.files.items():
            with contextlib.suppress(OSError):
                if path.read_bytes() == content:
                    continue
            mend = "Restore it to resume, or run the study anew."
            raise bad_input(path, WHOLE_FILE, "this file has changed since the study began", mend)

    @contextlib.contextmanager
    def _laid_out(self) -> Iterator[Path]:
        """Lay the files out under a new root as they lay on the user's disk, so that relative paths hold."""
        with contextlib.ExitStack() as stack:
            root = Path(stack.enter_context(temporary_folder())).resolve()
            files = {str(_moved(path, root)): content for path, content in self.files.items()}
            write_files(root, files, OTHER_TEMPORARY_FOLDER)
            _moved(self.folder, root).mkdir(parents=True, exist_ok=True)
            stack.enter_context(contextlib.chdir(_moved(self.folder, root)))
            for folder in {str(_moved(path.parent, root)) for path in self.files if path.stem in self.constants}:
                sys.path.append(folder)
                stack.callback(sys.path.remove, folder)
            yield root


def pack(spec: Spec, scenario: Scenario, send: Sequence[Path], progress: Progress) -> Payload:
    """Build the controller once, which trains it if need be and shows its mistakes. Raises `InputError`."""
    recipe = Recipe(spec)
    controller, origin = recipe.build(scenario, progress), recipe.origin
    policy = controller.policy_provenance() if isinstance(controller, Trained) else None
    known = {
        "controller": spec.name,
        "options": dict(origin.options),
        "source_sha256": origin.source_sha256,
        "policy": policy,
    }
    if origin.built_in:
        pickled = pickle.dumps(controller, protocol=5)
        return Payload(origin=origin, pickled=pickled, provenance=known, identity=[known])
    kind, named, folder = type(controller), isinstance(spec.controller, str), spec.folder.resolve()
    source, name = split(spec.name) if named else ("", "")
    file = (folder / os.path.expanduser(source)).resolve() if is_path(source) else None  # noqa: PTH111 (as in finding)
    copy = copied(replace(spec, controller=f"{file}:{name}" if file else spec.controller, folder=folder), kind)
    own = [file] if file else files_of(source) if named else []
    files = with_imports([*copy.sources, *own]) | (_plug_in_files(kind) if named else {}) | _read(send)
    remote = controller if isinstance(controller, RemoteController) else None
    counted = files | _read([path for path in map(Path, remote.program if remote else ()) if os.path.isfile(path)])  # noqa: PTH113
    contents = sorted((os.path.relpath(path, folder), hashlib.sha256(data).digest()) for path, data in counted.items())
    sent = digest((spec.controller, spec.options, copy.constants, contents), kind)
    # The copy holds a script's class whole, and the rest of the script may change, for one to ask for more samples.
    identity = [spec.name, policy, sent, None if kind.__module__ == "__main__" else origin.source_sha256]
    return Payload(
        origin=origin,
        pickled=copy.pickled,
        provenance=known | {"sent_sha256": sent},
        identity=identity,
        files=files,
        constants={module: pickle.dumps(data) for module, data in copy.constants.items()},
        folder=folder,
        one_at_a_time=bool(remote and not remote.program),
    )


def _moved(path: Path, root: Path) -> Path:
    return root.joinpath(*path.parts[1:])


def _built_elsewhere(spec: Spec, root: Path, scenario: Scenario) -> Controller:
    """Build a plug-in from its files under `root`. It was built on the user's machine, so an error is this one's."""
    source, name = split(spec.controller) if isinstance(spec.controller, str) else ("", "")
    controller = f"{_moved(Path(source), root)}:{name}" if is_path(source) else spec.controller
    try:
        return Recipe(replace(spec, controller=controller, folder=_moved(spec.folder, root))).build(scenario)
    except InputError as error:
        mend = "That happened on a worker. Install there what it imports, and name what it reads with --send."
        raise InputError(*(replace(problem, mend=mend) for problem in error.problems)) from None


def _plug_in_files(kind: type) -> dict[Path, bytes]:
    """Return the source of a plug-in that is not installed, and of what it imports. Another plug-in's is left out."""
    own = sys.modules.get(kind.__module__)
    loaded = {
        Path(loader.path).resolve(): loader.source
        for name, module in list(sys.modules.items())
        if (loader := source_loader(module)) and (module is own or not name.startswith("twin_plugin_"))
    }
    files = [file for each in kind.__mro__ if (file := users_file(sys.modules.get(each.__module__)))]
    return with_imports([*files, *loaded]) | loaded if source_loader(own) else with_imports(files)


def _read(paths: Sequence[Path]) -> dict[Path, bytes]:
    """Return the content of the files, and of all files in the folders."""
    files = {}
    for given in paths:
        inside = [path for path in given.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
        for path in inside if given.is_dir() else [given]:
            try:
                files[Path(os.path.normpath(path.absolute()))] = path.read_bytes()
            except OSError as error:
                raise bad_input(path, "--send", f"the file cannot be read ({error.strerror})", SEND_MEND) from None
    return files
