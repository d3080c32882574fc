"""Build the controller that a spec asks for."""

import hashlib
import sys
from pathlib import Path

from controller import registry
from controller.interface import Controller, Progress, silent
from scenarios.errors import InputError, bad_input
from scenarios.scenario import Scenario
from twin.plugins import contract, entry_points
from twin.plugins.finding import find
from twin.plugins.importing import source_loader
from twin.plugins.mistakes import raised
from twin.plugins.spec import Origin, Spec, recordable


class Recipe:
    """A spec whose class has been found and checked, so that most mistakes are told before anything is written.

    `Recipe(spec).build(scenario)` is all that a process needs to get from a spec to its controller. Both steps raise
    `InputError`.
    """

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        given, options = spec.controller, recordable(spec.options)
        if isinstance(given, str) and given in registry.BUILT_IN:
            entry_points.warn_if_hidden(given)
            self.origin = Origin(built_in=given, options=options)
            return
        self._found = find(given, spec.folder) if isinstance(given, str) else given
        self._class = contract.controller_class(self._found)
        if spec.policy is not None:
            raise bad_input(spec.policy, "policy", "only a built-in controller takes a policy", "Leave it out.")
        if self._found is self._class:
            contract.check_options(self._class, spec.options)
        elif spec.options:
            cause = f"this {self._class.__name__} is already made, so it takes no options"
            raise bad_input("", "options", cause, "Give its class instead, or pass them to its constructor.")
        self.origin = Origin(options=options, source_sha256=_source_sha256(self._class))

    def build(self, scenario: Scenario, progress: Progress = silent) -> Controller:
        """Return a new controller, unless the spec holds an object. A built-in one may have to be trained first."""
        spec = self._spec
        if self.origin.built_in:
            policy = spec.folder / spec.policy if spec.policy and spec.folder != Path.cwd() else spec.policy
            return registry.build(self.origin.built_in, scenario, policy, progress, spec.options)
        try:
            controller = self._found if isinstance(self._found, Controller) else self._class(**spec.options)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            mend = "Correct the options or the constructor." if spec.options else "Correct the constructor."
            raise raised(error, spec.name, f"making a {self._class.__name__}", mend) from error
        contract.check_methods(controller)
        return controller


def _source_sha256(kind: type) -> str | None:
    """A class that was typed into a notebook or a prompt has no file."""
    module = sys.modules.get(kind.__module__)
    if loader := source_loader(module):
        return hashlib.sha256(loader.source).hexdigest()
    try:
        return hashlib.sha256(Path(getattr(module, "__file__", None) or "").read_bytes()).hexdigest()
    except OSError:
        return None
