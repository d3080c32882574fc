"""The controllers that installed distributions offer. Listing them imports none."""

import warnings
from importlib.metadata import EntryPoint, entry_points

from controller import registry
from scenarios.errors import InputWarning

GROUP = "twin.controllers"


def installed() -> dict[str, list[EntryPoint]]:
    """Return them by name. Two distributions may use one name for different classes."""
    found: dict[str, dict[str, EntryPoint]] = {}
    for point in entry_points(group=GROUP):
        found.setdefault(point.name, {})[point.value] = point
    return {name: list(points.values()) for name, points in sorted(found.items())}


def warn_if_hidden(name: str) -> None:
    for point in installed().get(name, []) if name in registry.BUILT_IN else []:
        message = f"the entry point '{name}' is hidden by the built-in controller; give it as {point.value}"
        warnings.warn(message, InputWarning, stacklevel=2)
