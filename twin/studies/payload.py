"""A controller, and any simulators that are attached, packed for a process that makes them afresh for each day."""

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
from twin.cosim.attached import Attachment
from twin.plugins.attachment import attachment_of
from twin.plugins.loader import is_path, source_loader, split
from twin.plugins.recipe import Recipe
from twin.plugins.spec import Origin, Spec
from twin.remote.proxy import RemoteController
from twin.studies.copies import (
    Copy,
    copied,
    digest,
    files_of,
    imported_afresh,
    modules_of,
    restore,
    users_file,
    with_imports,
)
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
    attach: bytes | None = None
    """The function that attaches simulators, or else its name and folder; pickled."""

    @contextlib.contextmanager
    def opened(self, scenario: Scenario, *, same_disk: bool) -> Iterator[tuple[Controller, Attachment | None]]:
        """Give a controller, and what is to be attached. Neither has seen a day. Raises `InputError`."""
        if self.origin.built_in and not self.attach:
            yield self._loaded(self.pickled), None
            return
        if same_disk:
            self._check_unchanged()
        with contextlib.nullcontext() if same_disk else self._laid_out() as root, imported_afresh(self.files):
            with _on_a_worker(root):
                given, folder = self._loaded(self.attach) if self.attach else (None, self.folder)
                attach, own = attachment_of(*_moved_name(given, folder, root)), self._loaded(self.pickled)
                if not self.origin.built_in:
                    given, folder = _moved_name(own.controller, own.folder, root)
                    own = Recipe(replace(own, controller=given, folder=folder)).build(scenario)
            yield own, attach

    def _loaded(self, pickled: bytes) -> Any:
        try:
            for module, data in self.constants.items():
                restore(importlib.import_module(module), pickle.loads(data))
            return pickle.loads(pickled)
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


def pack(
    spec: Spec, scenario: Scenario, send: Sequence[Path], progress: Progress, attach: Attachment | None = None
) -> Payload:
    """Build the controller once, which trains it if need be and shows its mistakes. Raises `InputError`."""
    if attach is None:
        return _controller(spec, scenario, send, progress)
    # Its modules must be those last imported, and a controller from another folder would put them away.
    attach = attachment_of(attach.text or attach.function, attach.folder) or attach
    function, folder = attach.function, attach.folder.resolve()
    copy = copied((_absolute(attach.text, folder) if attach.text else function, folder), function)
    files = _sources(copy, attach.text, function, folder) | _read(send)
    sent = digest((attach.text or function, copy.constants, _contents(files, folder)), function)
    payload = _controller(spec, scenario, send, progress)
    return replace(
        payload,
        attach=copy.pickled,
        identity=[*payload.identity, sent],
        files=files | dict(payload.files),
        constants=_pickled(copy.constants) | dict(payload.constants),
        folder=folder if payload.origin.built_in else payload.folder,
    )


def _controller(spec: Spec, scenario: Scenario, send: Sequence[Path], progress: Progress) -> Payload:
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
    kind, folder = type(controller), spec.folder.resolve()
    text = spec.controller if isinstance(spec.controller, str) else None
    copy = copied(replace(spec, controller=_absolute(text, folder) if text else spec.controller, folder=folder), kind)
    files = _sources(copy, text, kind, folder) | _read(send)
    remote = controller if isinstance(controller, RemoteController) else None
    counted = files | _read([path for path in map(Path, remote.program if remote else ()) if os.path.isfile(path)])  # noqa: PTH113
    sent = digest((spec.controller, spec.options, copy.constants, _contents(counted, folder)), kind)
    # The copy holds a script's class whole, and the rest of the script may change, for one to ask for more samples.
    identity = [spec.name, policy, sent, None if kind.__module__ == "__main__" else origin.source_sha256]
    return Payload(
        origin=origin,
        pickled=copy.pickled,
        provenance=known | {"sent_sha256": sent},
        identity=identity,
        files=files,
        constants=_pickled(copy.constants),
        folder=folder,
        one_at_a_time=bool(remote and not remote.program),
    )


def _moved(path: Path, root: Path) -> Path:
    return root.joinpath(*path.parts[1:])


def _moved_name(given: Any, folder: Path, root: Path | None) -> tuple[Any, Path]:
    """Return what names a plug-in, and its folder, once its files lie under `root`."""
    if root is None:
        return given, folder
    source, name = split(given) if isinstance(given, str) else ("", "")
    return f"{_moved(Path(source), root)}:{name}" if is_path(source) else given, _moved(folder, root)


@contextlib.contextmanager
def _on_a_worker(root: Path | None) -> Iterator[None]:
    """A plug-in under `root` was built on the user's machine before, so an error is this one's."""
    try:
        yield
    except InputError as error:
        if root is None:
            raise
        mend = "That happened on a worker. Install there what it imports, and name what it reads with --send."
        raise InputError(*(replace(problem, mend=mend) for problem in error.problems)) from None


def _absolute(text: str, folder: Path) -> str:
    source, name = split(text)
    return f"{(folder / os.path.expanduser(source)).resolve()}:{name}" if is_path(source) else text  # noqa: PTH111 (as in finding)


def _sources(copy: Copy, text: str | None, code: object, folder: Path) -> dict[Path, bytes]:
    """Return the user's files that a class or a function rests on. `text` names it, if it was given by name."""
    if text is None:
        return with_imports(copy.sources)
    source = split(_absolute(text, folder))[0]
    own = [Path(source)] if is_path(source) else files_of(source)
    return with_imports([*copy.sources, *own]) | _plug_in_files(code)


def _contents(files: Mapping[Path, bytes], folder: Path) -> list[tuple[str, bytes]]:
    return sorted((os.path.relpath(path, folder), hashlib.sha256(data).digest()) for path, data in files.items())


def _pickled(constants: Mapping[str, object]) -> dict[str, bytes]:
    return {module: pickle.dumps(data) for module, data in constants.items()}


def _plug_in_files(code: object) -> dict[Path, bytes]:
    """Return the source of a plug-in that is not installed, and of what it imports. Another plug-in's is left out."""
    own = modules_of(code)[0]
    loaded = {
        Path(loader.path).resolve(): loader.source
        for name, module in list(sys.modules.items())
        if (loader := source_loader(module)) and (module is own or not name.startswith("twin_plugin_"))
    }
    files = list(filter(None, map(users_file, modules_of(code))))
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
