"""Turn a controller's action into commands for the plant, refusing the parts that cannot be carried out."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import suggest
from scenarios.scenario import Scenario
from simulators.grid.switching import SwitchingRefusedError, switch
from simulators.signals import Action, Event, GridCommand, Plan, TrafficCommand

_HUGE = 1e12
_ROUNDING = 1e-6


@dataclass(frozen=True, kw_only=True)
class Orders:
    """What holds for one period."""

    grid: GridCommand
    traffic: TrafficCommand
    plan: Plan | None
    events: tuple[Event, ...]
    operations: int
    rejected: bool
    decision_seconds: float


class _RefusedError(Exception):
    pass


class Referee:
    """Each lever is judged as a whole: one that is refused stays as it was, and the others take effect."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.grid = GridCommand.initial(scenario)
        self.traffic = TrafficCommand.initial(scenario)
        self.operations_left = scenario.settings.grid.max_switch_operations
        self._ranges = _ranges(scenario)

    def judge(self, action: object, minute: float, decision_seconds: float) -> Orders:
        refusals, before = [], self.grid.closed
        if not isinstance(action, Action):
            refusals.append(Event(minute, "refused", "action", f"act returned {type(action).__name__}, not an Action"))
            action = Action()
        plan = action.plan
        for lever in ("switching", *self._ranges, "route_shares", "ev_route_shares", "plan"):
            try:
                self._apply(lever, action)
            except (_RefusedError, SwitchingRefusedError) as refusal:
                refusals.append(Event(minute, "refused", lever, str(refusal)))
                plan = None if lever == "plan" else plan
        names, closed = self._scenario.feeder.line_names, self.grid.closed
        worked = [
            Event(minute, "line_closed" if closed[line] else "line_opened", names[line], "by the controller")
            for line in np.flatnonzero(closed != before)
        ]
        self.operations_left -= len(worked)
        return Orders(
            grid=self.grid,
            traffic=self.traffic,
            plan=plan,
            events=(*worked, *refusals),
            operations=len(worked),
            rejected=bool(refusals),
            decision_seconds=decision_seconds,
        )

    def _apply(self, lever: str, action: Action) -> None:
        if lever == "plan":
            _check_plan(action.plan)
        elif lever == "switching":
            lines = (_listed(action.open_lines, "line names"), _listed(action.close_lines, "line names"))
            closed = switch(self._scenario, self.grid.closed, *lines, self.operations_left)
            self.grid = dataclasses.replace(self.grid, closed=closed)
        elif hasattr(self.grid, lever):
            changes: dict[str, Any] = {lever: self._changed(lever, getattr(self.grid, lever), getattr(action, lever))}
            self.grid = dataclasses.replace(self.grid, **changes)
        else:
            changes = {lever: self._changed(lever, getattr(self.traffic, lever), getattr(action, lever))}
            self.traffic = dataclasses.replace(self.traffic, **changes)

    def _changed(self, lever: str, present: Floats, given: object) -> Floats:
        if not isinstance(given, Mapping):
            raise _RefusedError(f"it must be a dict, not {type(given).__name__}")
        values, traffic = present.copy(), self._scenario.traffic
        known: Mapping[Any, Any] = self._ranges.get(lever, traffic.pair_index)
        for key, value in given.items():
            if key not in known:
                raise _RefusedError(f"there is no {key!r}. {suggest(key, known)}")
            if lever in self._ranges:
                position, low, high = known[key]
                # A generator with a minimum is turned off by a set-point of 0.
                off = lever == "generator_kw" and isinstance(value, Real) and value == 0
                values[position] = 0 if off else _number(key, value, low, high)
            else:
                routes = traffic.pairs[known[key]].routes
                values[list(routes)] = _shares(key, value, len(routes))
        return values


def _ranges(scenario: Scenario) -> dict[str, dict[object, tuple[int, float, float]]]:
    """Return, by lever and key, the position in the command and the range of values."""
    settings = scenario.settings
    generators, stations = settings.generators, settings.stations
    listed: dict[str, list[tuple[object, float, float]]] = {
        "generator_kw": [(each.name, each.p_min_kw, each.p_max_kw) for each in generators],
        "generator_kvar": [(each.name, -each.q_limit_kvar, each.q_limit_kvar) for each in generators],
        "voltage_pu": [(each.name, 0.5, 1.5) for each in generators],
        "renewable_limit_kw": [(each.name, 0, math.inf) for each in settings.renewables],
        "load_share": [(bus.id, 0, 1) for bus in scenario.feeder.buses],
        "station_limit_kw": [(each.name, 0, math.inf) for each in stations],
        "v2g_invitations": [(each.name, 0, math.inf) for each in stations],
        "price_per_kwh": [(each.name, 0, _HUGE) for each in stations],
    }
    return {
        lever: {key: (position, low, high) for position, (key, low, high) in enumerate(entries)}
        for lever, entries in listed.items()
    }


def _number(key: object, value: object, low: float, high: float) -> float:
    """Values that pass a limit by a solver's rounding are taken at the limit."""
    number: Any = value
    if not isinstance(value, Real) or not low - _ROUNDING <= number <= high + _ROUNDING:
        raise _RefusedError(f"{value!r} for {key!r} is not a number from {low:g} to {high:g}")
    return math.inf if number > _HUGE else float(min(max(number, low), high))


def _listed(given: object, what: str) -> Sequence[Any]:
    if not isinstance(given, list | tuple | set | frozenset) and not (isinstance(given, np.ndarray) and given.ndim):
        raise _RefusedError(f"it takes a list of {what}, not {given!r}")
    return sorted(given, key=str) if isinstance(given, set | frozenset) else list(given)


def _shares(pair: object, given: object, routes: int) -> Floats:
    shares: Floats = np.array([_number(pair, share, 0, 1) for share in _listed(given, "shares")])
    if len(shares) != routes or abs(shares.sum() - 1) > 1e-3:
        raise _RefusedError(f"{pair!r} takes {routes} shares, one for each route, that add up to 1")
    shares /= shares.sum()
    return shares


def _check_plan(plan: object) -> None:
    if isinstance(plan, Plan):
        for name, value in vars(plan).items():
            _number(name, value, -_HUGE, _HUGE)
    elif plan is not None:
        raise _RefusedError(f"it must be a Plan, not {type(plan).__name__}")
