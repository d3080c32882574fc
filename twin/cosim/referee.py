"""Turn a controller's action into commands for the plant, refusing the parts that cannot be carried out."""

import dataclasses
import math
import reprlib
from collections.abc import Collection, Mapping, Set
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.errors import suggest
from scenarios.scenario import Scenario
from simulators.network_state import SwitchingRefusedError, logged, switch
from simulators.signals import Action, Event, GridCommand, Plan, TrafficCommand
from twin.cosim.faults import Fault
from twin.tracebacks import described

HUGE = 1e12
_ROUNDING = 1e-6


class RefusedError(Exception):
    """The message gives the reason."""


def shown(value: object) -> str:
    """Return a short form of a value of any size."""
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def entries(given: object) -> list[tuple[Any, Any]]:
    if not isinstance(given, Mapping | pd.Series):
        raise RefusedError(f"it must be a dict, not {type(given).__name__}")
    if isinstance(given, pd.Series) and given.index.has_duplicates:
        raise RefusedError(f"it has {shown(given.index[given.index.duplicated()][0])} twice")
    return list(given.items())


def number(key: object, value: object, low: float, high: float) -> float:
    """Values that pass a limit by a solver's rounding are taken at the limit."""
    plain: Any = value[()] if type(value) is np.ndarray and not value.ndim else value
    if isinstance(plain, Real | Decimal | np.bool_):
        real = math.inf if isinstance(plain, int) and plain > 2 * HUGE else float(plain)
        if low - _ROUNDING <= real <= high + _ROUNDING:
            return math.inf if real > HUGE else float(min(max(real, low), high))
    raise RefusedError(f"{shown(value)} for {shown(key)} is not a number from {low:g} to {high:g}")


def listed(given: object, what: str) -> list[Any]:
    """An iterator is refused, as it may never end."""
    if not isinstance(given, Collection) or isinstance(given, str | bytes | Mapping) or not getattr(given, "ndim", 1):
        raise RefusedError(f"it takes a list of {what}, not {shown(given)}")
    return sorted(given, key=str) if isinstance(given, Set) else list(given)


def shares(pair: object, given: object, routes: int) -> Floats:
    values: Floats = np.array([number(pair, each, 0, 1) for each in listed(given, "shares")])
    if len(values) != routes or abs(values.sum() - 1) > 1e-3:
        raise RefusedError(f"{shown(pair)} takes {routes} shares, one for each route, that add up to 1")
    if isinstance(given, Set) and routes > 1:
        raise RefusedError(f"the shares of {shown(pair)} are a set, which has no order")
    values /= values.sum()
    return values


@dataclass(frozen=True, kw_only=True)
class Orders:
    """What holds for one period. Nothing in it is shared with the action, which its controller may yet change."""

    grid: GridCommand
    traffic: TrafficCommand
    plan: Plan | None
    events: tuple[Event, ...]
    operations: int
    rejected: bool
    decision_seconds: float
    fault: Fault | None = None
    """Why the controller gave no action, if it gave none."""

    @property
    def refusals(self) -> Mapping[str, str]:
        """By lever: why it was not carried out."""
        refused = {event.target: event.reason for event in self.events if event.kind == "refused"}
        return MappingProxyType({"action": self.fault.cause} if self.fault else refused)


class Referee:
    """Each lever is judged as a whole: one that is refused stays as it was, and the others take effect."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = self._now = scenario
        self.grid = GridCommand.initial(scenario)
        self.traffic = TrafficCommand.initial(scenario)
        self.operations_left = scenario.settings.grid.max_switch_operations
        self._ranges = _ranges(scenario)
        self._plan: Plan | None = None

    def judge(self, action: object, minute: float, decision_seconds: float, fault: Fault | None = None) -> Orders:
        happened = self._begin(round(minute / self._scenario.time.period_minutes))
        refused, before, self._plan = {}, self.grid.closed, None
        if not isinstance(action, Action):
            returned = f"the class {action.__name__}" if isinstance(action, type) else type(action).__name__
            refused["action"] = f"act returned {returned}, not an Action"
            action = Action()
        for lever in ("switching", *self._ranges, "route_shares", "ev_route_shares", "plan"):
            try:
                self._apply(lever, action)
            except (RefusedError, SwitchingRefusedError) as refusal:
                refused[lever] = str(refusal)
            except (Exception, SystemExit) as error:  # Reading a user's container or number runs the user's code.
                refused[lever] = f"reading it raised {described(error)}"
        refusals = [Event(minute, "refused", lever, " ".join(reason.split())) for lever, reason in refused.items()]
        names, closed = self._scenario.feeder.line_names, self.grid.closed
        worked = [
            Event(minute, "line_closed" if closed[line] else "line_opened", names[line], "by the controller")
            for line in np.flatnonzero(closed != before)
        ]
        self.operations_left -= len(worked)
        return Orders(
            grid=self.grid,
            traffic=self.traffic,
            plan=self._plan,
            events=(*happened, *worked, *refusals, *([fault.event] if fault else [])),
            operations=len(worked),
            rejected=bool(refusals),
            decision_seconds=decision_seconds,
            fault=fault,
        )

    def _begin(self, period: int) -> list[Event]:
        """The period's events come before its action."""
        if not self._scenario.events:
            return []
        self._now, before = self._scenario.during(period), self.grid.closed
        self.grid = dataclasses.replace(self.grid, closed=self._scenario.during(period).after_trips(before))
        return list(logged(self._scenario, period, before & ~self.grid.closed))

    def _apply(self, lever: str, action: Action) -> None:
        if lever == "plan":
            self._plan = _plan(action.plan)
        elif lever == "switching":
            lines = (listed(action.open_lines, "line names"), listed(action.close_lines, "line names"))
            closed = switch(self._now, self.grid.closed, *lines, self.operations_left)
            self.grid = dataclasses.replace(self.grid, closed=closed)
        elif hasattr(self.grid, lever):
            changes: dict[str, Any] = {lever: self._changed(lever, getattr(self.grid, lever), getattr(action, lever))}
            self.grid = dataclasses.replace(self.grid, **changes)
        else:
            changes = {lever: self._changed(lever, getattr(self.traffic, lever), getattr(action, lever))}
            self.traffic = dataclasses.replace(self.traffic, **changes)

    def _changed(self, lever: str, present: Floats, given: object) -> Floats:
        values, traffic = present.astype(float), self._scenario.traffic
        known: Mapping[Any, Any] = self._ranges.get(lever, traffic.pair_index)
        for key, value in entries(given):
            if key not in known:
                raise RefusedError(f"there is no {shown(key)}. {_nearest(key, known)}")
            if lever in self._ranges:
                position, low, high = known[key]
                off = lever == "generator_kw" and _is_off(value)
                values[position] = 0 if off else number(key, value, low, high)
            else:
                routes = traffic.pairs[known[key]].routes
                values[list(routes)] = shares(key, value, len(routes))
        return values


def _ranges(scenario: Scenario) -> dict[str, dict[object, tuple[int, float, float]]]:
    """Return, by lever and key, the position in the command and the range of values."""
    settings = scenario.settings
    generators, stations = settings.generators, settings.stations
    limits: dict[str, list[tuple[object, float, float]]] = {
        "generator_kw": [(each.name, each.p_min_kw, each.p_max_kw) for each in generators],
        "generator_kvar": [(each.name, -each.q_limit_kvar, each.q_limit_kvar) for each in generators],
        "voltage_pu": [(each.name, 0.5, 1.5) for each in generators],
        "renewable_limit_kw": [(each.name, 0, math.inf) for each in settings.renewables],
        "load_share": [(bus.id, 0, 1) for bus in scenario.feeder.buses],
        "station_limit_kw": [(each.name, 0, math.inf) for each in stations],
        "v2g_invitations": [(each.name, 0, math.inf) for each in stations],
        "price_per_kwh": [(each.name, 0, HUGE) for each in stations],
    }
    return {
        lever: {key: (position, low, high) for position, (key, low, high) in enumerate(keyed)}
        for lever, keyed in limits.items()
    }


def _nearest(key: object, known: Mapping[Any, Any]) -> str:
    if isinstance(key, str) and key in map(str, known):
        return f"Write {key} without quotes."
    return suggest(key, known)


def _is_off(set_point: object) -> bool:
    """A generator with a minimum is turned off by a set-point of 0."""
    try:
        return number("", set_point, 0, 0) == 0
    except RefusedError:
        return False


def _plan(given: object) -> Plan | None:
    if given is None:
        return None
    if not isinstance(given, Plan):
        raise RefusedError(f"it must be a Plan, not {type(given).__name__}")
    names = (field.name for field in dataclasses.fields(Plan))
    return Plan(**{name: number(name, getattr(given, name), -HUGE, HUGE) for name in names})
