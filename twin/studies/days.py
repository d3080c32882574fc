"""One day of a study: what a worker is given, and what it gives back."""

import hashlib
import json
import threading
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from scenarios.devices import READINGS
from scenarios.errors import InputWarning, bad_input, warn
from scenarios.scenario import Scenario
from twin.cosim.faults import Rules
from twin.cosim.world import Setup
from twin.installation import code_digest
from twin.result import Result
from twin.results.resilience import Curves, Service
from twin.results.study import flattened
from twin.results.summary import versions
from twin.runner import attempt
from twin.studies.payload import Payload

CRASHED = "the worker's process died twice in this day; the controller may have crashed it or used up its memory"
BY_PERIOD = ("cost.social", "cost.violations", "cost.score")
"""The costs that a day can give back period by period."""
_SOCIAL_COSTS = [*(f"{reading.cost}_cost" for _, reading in READINGS if reading.cost), "travel_cost"]
_ONE_AT_A_TIME = threading.RLock()
"""Days in two threads would share the current folder and the plug-in's modules, and spoil each other's times."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Entry:
    """One controller on one scenario: all that its days have in common."""

    scenario: Scenario
    payload: Payload
    rules: Rules
    grid_solver: str
    code: str = field(default_factory=code_digest)
    versions: Mapping[str, str] = field(default_factory=versions)

    @cached_property
    def key(self) -> str:
        """A hash that two entries share only if they give the same figures on the same day."""
        parts = [self.scenario.fingerprint, self.payload.identity, vars(self.rules), self.grid_solver]
        text = json.dumps([*parts, self.code, self.versions], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]


class Day(NamedTuple):
    entry: Entry
    plant: str
    seed: int
    errors: tuple[tuple[str, tuple[float, ...]], ...] = ()
    """The entries of `uncertainty.day`, where they are not to be sampled."""
    cost: str | None = None
    """Which of `BY_PERIOD` to give back, if any."""

    @property
    def key(self) -> tuple[str, str, int]:
        return self.entry.key, self.plant, self.seed


class Outcome(NamedTuple):
    status: str
    error: str | None
    figures: dict[str, Any]
    """Empty unless the day finished: the cost of half a day is no day's cost."""
    tracebacks: str = ""
    warnings: tuple[str, ...] = ()
    cost_by_period: tuple[float, ...] = ()
    """The cost that the day asked for, in each period."""
    curves: Curves = Curves()
    """Empty unless the day finished."""


def run_day(day: Day, *, same_disk: bool = True) -> Outcome:
    """Run the day and return its figures.

    Raises `InputError` where the fault is not the day's, and `KeyboardInterrupt`.
    """
    entry = day.entry
    if entry.code != code_digest():
        mend = "Install the same release on every machine, and start its workers again."
        raise bad_input("", "--scheduler", "a worker runs other code of v2g-twin than this study", mend)
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default", InputWarning)
        if other := [f"{name} {own}" for name, own in versions().items() if entry.versions.get(name) != own]:
            warn(f"a worker has {', '.join(other)}, so its figures may differ")
        result = day_result(day, same_disk=same_disk)
    summary, said = result.summary, tuple(dict.fromkeys(str(each.message) for each in caught))
    figures = flattened(summary) if summary["status"] == "finished" else {}
    costs = _cost_by_period(result, day.cost) if day.cost else ()
    curves = Service(result.scenario, result.buses).curves() if figures else Curves()
    return Outcome(summary["status"], summary["error"], figures, result.tracebacks, said, costs, curves)


def day_result(day: Day, *, same_disk: bool = True) -> Result:
    """Run the day under a fresh controller, and return all its tables."""
    entry = day.entry
    scenario = entry.scenario.with_day(dict(day.errors)) if day.errors else entry.scenario
    with entry.payload.opened(entry.scenario, same_disk=same_disk) as (controller, attach):
        setup = Setup(day.seed, day.plant, entry.grid_solver, entry.rules, attach)
        result, failure = attempt(scenario, controller, entry.payload.origin, setup)
    if failure and failure.interrupted:
        raise failure.error
    return result


def _cost_by_period(result: Result, cost: str) -> tuple[float, ...]:
    periods, weight = result.periods, result.scenario.settings.costs.compensation_weight
    social, violations = periods[_SOCIAL_COSTS].sum(axis=1), periods["violations_cost"]
    score = social + violations + weight * periods["v2g_compensation"]
    return tuple(dict(zip(BY_PERIOD, (social, violations, score), strict=True))[cost])
