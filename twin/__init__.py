"""A co-simulation twin for restoring power after a disaster with vehicle-to-grid.

The imports of the form `name as name` are the public API. Editors and type checkers read them as they stand. At run
time each is made when its name is first used, so that `twin --help` does not wait for the solvers.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from twin.installation import check_not_shadowed

check_not_shadowed()

if TYPE_CHECKING:
    from controller.interface import Controller as Controller
    from controller.store.policy import Policy as Policy
    from scenarios.errors import InputError as InputError
    from scenarios.errors import InputWarning as InputWarning
    from scenarios.files import WriteError as WriteError
    from scenarios.loading import load as load
    from scenarios.scenario import Scenario as Scenario
    from simulators.signals import Action as Action
    from simulators.signals import Announcement as Announcement
    from simulators.signals import CrewReading as CrewReading
    from simulators.signals import Forecast as Forecast
    from simulators.signals import Observation as Observation
    from simulators.signals import Operation as Operation
    from simulators.signals import Plan as Plan
    from simulators.signals import Positions as Positions
    from simulators.signals import PossibleEvent as PossibleEvent
    from simulators.signals import StationReading as StationReading
    from twin.cosim.entities import Entities as Entities
    from twin.cosim.standalone import GridSimulator as GridSimulator
    from twin.cosim.standalone import TrafficSimulator as TrafficSimulator
    from twin.learning import make_env as make_env
    from twin.planning import planned_action as planned_action
    from twin.planning import planning_model as planning_model
    from twin.remote.proxy import RemoteController as RemoteController
    from twin.reports.api import Snapshot as Snapshot
    from twin.reports.api import figures as figures
    from twin.reports.api import snapshot as snapshot
    from twin.reports.api import write_charts as write_charts
    from twin.reports.api import write_report as write_report
    from twin.result import Result as Result
    from twin.result import load_results as load_results
    from twin.results.study import Study as Study
    from twin.runner import RunFailedError as RunFailedError
    from twin.runner import run as run
    from twin.studies.runner import study as study
    from twin.studies.stress import stress as stress
    from twin.trainer import train as train
    from twin.trial import Trial as Trial
    from twin.trial import try_action as try_action
else:
    _MODULES = {
        alias.asname: node.module
        for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.asname
    }
    __all__ = sorted(_MODULES)

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'twin' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)

    def __dir__() -> list[str]:
        return __all__
