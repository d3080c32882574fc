"""A co-simulation twin for restoring power after a disaster with vehicle-to-grid. The public API is `__all__`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twin.installation import check_not_shadowed

check_not_shadowed()

if TYPE_CHECKING:
    from controller.interface import Controller
    from scenarios.errors import InputError, InputWarning
    from scenarios.loading import load
    from scenarios.scenario import Scenario
    from simulators.signals import Action, Announcement, Forecast, Observation, Plan, Positions, StationReading
    from twin.learning import make_env
    from twin.remote.proxy import RemoteController
    from twin.reports.api import Snapshot, figures, snapshot, write_report
    from twin.result import Result, load_results
    from twin.results.study import Study
    from twin.runner import RunFailedError, run
    from twin.studies.runner import study
    from twin.studies.stress import stress
    from twin.trial import Trial, try_action

__all__ = [
    "Action",
    "Announcement",
    "Controller",
    "Forecast",
    "InputError",
    "InputWarning",
    "Observation",
    "Plan",
    "Positions",
    "RemoteController",
    "Result",
    "RunFailedError",
    "Scenario",
    "Snapshot",
    "StationReading",
    "Study",
    "Trial",
    "figures",
    "load",
    "load_results",
    "make_env",
    "run",
    "snapshot",
    "stress",
    "study",
    "try_action",
    "write_report",
]

# Names are imported when first used, so that `twin --help` does not wait for the solvers.
_HOMES = {
    "controller.interface": ("Controller",),
    "scenarios.errors": ("InputError", "InputWarning"),
    "scenarios.loading": ("load",),
    "scenarios.scenario": ("Scenario",),
    "simulators.signals": ("Action", "Announcement", "Forecast", "Observation", "Plan", "Positions", "StationReading"),
    "twin.learning": ("make_env",),
    "twin.remote.proxy": ("RemoteController",),
    "twin.reports.api": ("Snapshot", "figures", "snapshot", "write_report"),
    "twin.result": ("Result", "load_results"),
    "twin.runner": ("RunFailedError", "run"),
    "twin.studies.runner": ("study",),
    "twin.results.study": ("Study",),
    "twin.studies.stress": ("stress",),
    "twin.trial": ("Trial", "try_action"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'twin' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
