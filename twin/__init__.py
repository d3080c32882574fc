"""A co-simulation twin for restoring power after a disaster with vehicle-to-grid. The public API is `__all__`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twin.shadowing import check_not_shadowed

check_not_shadowed()

if TYPE_CHECKING:
    from controller.interface import Controller
    from scenarios.errors import InputError, InputWarning
    from scenarios.loading import load
    from scenarios.scenario import Scenario
    from simulators.signals import Action, Observation, Plan
    from twin.results.result import Result
    from twin.running import RunFailedError, run

__all__ = [
    "Action",
    "Controller",
    "InputError",
    "InputWarning",
    "Observation",
    "Plan",
    "Result",
    "RunFailedError",
    "Scenario",
    "load",
    "run",
]

# Names are imported when first used, so that `twin --help` does not wait for the solvers.
_HOMES = {
    "controller.interface": ("Controller",),
    "scenarios.errors": ("InputError", "InputWarning"),
    "scenarios.loading": ("load",),
    "scenarios.scenario": ("Scenario",),
    "simulators.signals": ("Action", "Observation", "Plan"),
    "twin.results.result": ("Result",),
    "twin.running": ("RunFailedError", "run"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'twin' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
