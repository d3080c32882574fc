"""Give each controller of a study its label, options and policy."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from controller.interface import Controller
from scenarios.errors import bad_input, suggest
from twin.plugins.spec import Spec
from twin.studies.checks import listed, path_of

Given = str | type[Controller] | Controller
Controllers = Given | Iterable[Given] | Mapping[str, Given]


def labelled(
    controllers: Controllers,
    options: Mapping[str, Mapping[str, object]] | None = None,
    policies: Mapping[str, str | os.PathLike[str]] | None = None,
) -> dict[str, Spec]:
    """A label is the name before `=`, the key of a dict, or else the controller's own name. Raises `InputError`."""
    specs: dict[str, Spec] = {}
    for label, given in _pairs(controllers):
        if label in specs:
            mend = f"Give one a label of its own, as in other={Spec(given).name}."
            raise bad_input("", "--controllers", f"two controllers are called '{label}'", mend)
        specs[label] = Spec(given)
    if not specs:
        raise bad_input("", "--controllers", "no controller is named", "Give some, as in rddp,mpc,hold.")
    for label, own in _by_label("--option", options, specs).items():
        specs[label] = replace(specs[label], options=own)
    for label, path in _by_label("--policy", policies, specs).items():
        specs[label] = replace(specs[label], policy=path_of("policies", path))
    return specs


def _pairs(controllers: Controllers) -> list[tuple[str, Given]]:
    if isinstance(controllers, Mapping):
        return [(str(label), given) for label, given in controllers.items()]
    if isinstance(controllers, str):
        controllers = [part.strip() for part in controllers.split(",") if part.strip()]
    pairs: list[tuple[str, Given]] = []
    for given in listed(controllers):
        named = re.fullmatch(r"([\w -]+)=(.+)", given) if isinstance(given, str) else None
        pairs.append((named[1].strip(), named[2].strip()) if named else (Spec(given).name.rpartition(":")[2], given))
    return pairs


def _by_label(flag: str, given: Mapping[str, Any] | None, specs: Mapping[str, Spec]) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise bad_input("", flag, "this is not a dict", "Give one with the controllers' labels for keys.")
    for label in given or {}:
        if label not in specs:
            raise bad_input("", flag, f"the study has no controller '{label}'", suggest(label, specs))
    return given or {}
