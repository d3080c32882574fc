"""Check what a user gives to the API or the command line, whatever its type. Each check raises `InputError`."""

import math
import os
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any, TypeGuard

from scenarios.errors import bad_input, suggest
from scenarios.files import path_of as path_of
from scenarios.loading import load
from scenarios.scenario import Scenario

AnyPath = str | os.PathLike[str]


def scenario_of(given: Scenario | AnyPath) -> Scenario:
    """Return a scenario as it is, or load the one that is named."""
    if isinstance(given, Scenario):
        return given
    return load(given if isinstance(given, str) else path_of("scenario", given))


def listed(given: object) -> list[Any]:
    """Return as a list what may be given as none, one or several."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]


def whole(flag: str, given: object, least: int, most: float = math.inf, cause: str = "cannot be used") -> int:
    if not (is_number(given) and isinstance(given, Integral) and least <= given <= most):
        span = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise bad_input("", flag, f"{given!r} {cause}", f"Give a whole number {span}.")
    return int(given)


def check_choice(flag: str, given: object, choices: Collection[str], what: str) -> None:
    if not isinstance(given, str) or given not in choices:
        raise bad_input("", flag, f"there is no {what} {given!r}", suggest(given, choices))


def is_number(given: object) -> TypeGuard[float]:
    return isinstance(given, Real) and not isinstance(given, bool)
