"""What a user asks for, as a small value that another process can build the same controller from."""

import datetime
import math
import os
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np

from controller import registry
from controller.interface import Controller
from scenarios.errors import bad_input

if TYPE_CHECKING:
    from controller.store.policy import Policy

GivenController: TypeAlias = "str | type[Controller] | Controller | Policy"
GivenPolicy: TypeAlias = "Policy | str | os.PathLike[str]"
_DEEPEST = 8


@dataclass(frozen=True)
class Spec:
    controller: str | type[Controller] | Controller
    """A built-in name, `FILE.py:Class`, `module:Class` or an entry point's name; or a class or an object."""
    options: Mapping[str, object] = field(default_factory=dict)
    """The constructor's keyword arguments."""
    policy: "Policy | Path | None" = None
    folder: Path = field(default_factory=Path.cwd)
    """Where files and modules are looked for: the folder that was current when the user named them."""

    def __post_init__(self) -> None:
        if not isinstance(self.options, Mapping) or not all(isinstance(key, str) for key in self.options):
            cause = f"{reprlib.repr(self.options)} is not a dict with names for keys"
            raise bad_input("", "options", cause, 'Write options={"name": value}.')
        object.__setattr__(self, "options", dict(self.options))

    @classmethod
    def of(
        cls,
        controller: "GivenController | None",
        options: Mapping[str, object] | None = None,
        policy: "GivenPolicy | None" = None,
    ) -> "Spec":
        """Return the spec for the arguments of `twin.run`. A policy alone stands for the controller that follows it."""
        if policy is None and not isinstance(controller, str | type | Controller | None) and _is_policy(controller):
            controller, policy = None, controller
        checked = None if policy is None else checked_policy("policy", policy)
        if controller is None and checked is not None:
            method = (registry.read_policy(checked) if isinstance(checked, Path) else checked).method
            controller = registry.TRAINABLE[method].controller
        # Whatever is no controller is refused when the spec is built.
        given: Any = "rddp" if controller is None else controller
        return cls(given, {} if options is None else options, checked)

    @property
    def name(self) -> str:
        given = self.controller
        return given if isinstance(given, str) else (given if isinstance(given, type) else type(given)).__name__


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Where a controller came from."""

    name: str
    built_in: str | None = None
    """Its name in the registry, if it was built from there."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """As JSON can hold them."""
    source_sha256: str | None = None
    """Of the file that defines a plug-in's class."""


def checked_policy(place: str, given: object) -> "Policy | Path":
    """Return a policy as it is, and the name of its file as a path. Raises `InputError` for anything else."""
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if _is_policy(given):
        return given
    mend = "Give what twin.train returned, or the path of its file."
    raise bad_input("", place, f"{reprlib.repr(given)} is not a path or a policy", mend)


def recordable(value: object, depth: int = 0) -> Any:
    """Return a copy that is strict JSON. What JSON has no form for becomes text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if isinstance(value, Mapping) and depth < _DEEPEST:
        return {str(key): recordable(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, list | tuple) and depth < _DEEPEST:
        return [recordable(entry, depth + 1) for entry in value]
    return str(value) if isinstance(value, os.PathLike | datetime.date | datetime.time) else reprlib.repr(value)


def _is_policy(given: object) -> "TypeGuard[Policy]":
    # The import loads the solvers, which most commands do not need.
    from controller.store.policy import Policy

    return isinstance(given, Policy)
