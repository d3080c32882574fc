"""Judge a controller's action: which parts of it the plant can carry out, and why it cannot carry out the others.

Values are read in whatever containers and number types the controller happened to use.
"""

import dataclasses
import math
import reprlib
from collections.abc import Collection, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from types import MappingProxyType
from typing import Any, cast

import numpy as np
import pandas as pd

from scenarios.arrays import Bools, Floats
from scenarios.devices import LEVERS, released_first
from scenarios.devices.kind import HUGE, Lever, value_of
from scenarios.devices.loads import LOADS
from scenarios.errors import suggest_key
from scenarios.scenario import Scenario
from simulators.network_state import NetworkState
from simulators.signals import CREW_LEVER, NO_LINE, ROUTE_LEVERS, Action, Event, Levers, Plan
from twin.cosim.faults import Fault
from twin.tracebacks import described

_ROUNDING = 1e-6
_NUMBERS = (float, Real, Decimal, np.bool_)
_JUDGED_FIRST = ("generator_kw", "generator_kvar", "voltage_pu", "renewable_limit_kw", "load_share", "station_limit_kw")
"""It sets the order of a period's refusals in events.csv."""


class RefusedError(Exception):
    """The message gives the reason."""


@dataclass(frozen=True, kw_only=True)
class Orders:
    """What holds for one period. Nothing in it is shared with the action, which its controller may yet change."""

    closed: Bools
    """Once all the switching that has been ordered is done."""
    operations: int
    levers: Levers
    plan: Plan | None
    events: tuple[Event, ...]
    """What happened at the start of the period. The referee gives only its refusals."""
    decision_seconds: float = 0.0
    fault: Fault | None = None
    """Why the controller gave no action, if it gave none."""

    @property
    def rejected(self) -> bool:
        return any(event.kind == "refused" for event in self.events)

    @property
    def refusals(self) -> Mapping[str, str]:
        """By lever: why it was not carried out."""
        refused = {event.target: event.reason for event in self.events if event.kind == "refused"}
        return MappingProxyType({"action": self.fault.cause} if self.fault else refused)


class Referee:
    """It keeps no state and moves nothing. A lever is judged as a whole: if refused, it stays and the others move."""

    def __init__(self, scenario: Scenario) -> None:
        self._traffic, self._bus_id = scenario.traffic, scenario.feeder.bus_id
        self._levers = {lever.name: lever for _, lever in LEVERS}
        self._ranges = {lever.name: _ranges(lever, scenario.devices(kind)) for kind, lever in LEVERS}
        self._parts = ("switching", *released_first(self._ranges, _JUDGED_FIRST), *ROUTE_LEVERS, CREW_LEVER, "plan")
        self._crews = {crew.name: position for position, crew in enumerate(scenario.settings.crews)}

    def judge(self, action: object, network: NetworkState, levers: Levers, minute: float = 0.0) -> Orders:
        """Return the orders that follow from `action`, where the switches and the `levers` stand as given."""
        refused, closed, settings, plan = {}, network.ordered, dict(levers), None
        if not isinstance(action, Action):
            returned = f"the class {action.__name__}" if isinstance(action, type) else type(action).__name__
            refused["action"] = f"act returned {returned}, not an Action"
            action = Action()
        for part in self._parts:
            try:
                if part == "switching":
                    lines = (listed(names, "line names") for names in (action.open_lines, action.close_lines))
                    closed = switched(network, *lines)
                elif part == CREW_LEVER:
                    settings[part] = self._sent(network, levers[part], action.crew_targets)
                elif part == "plan":
                    plan = _plan(action.plan)
                else:
                    settings[part] = self._moved(part, levers[part], getattr(action, part))
            except RefusedError as refusal:
                refused[part] = str(refusal)
            except (Exception, SystemExit) as error:  # Reading a user's container or number runs the user's code.
                refused[part] = f"reading it raised {described(error)}"
        return Orders(
            closed=closed,
            operations=int((closed != network.ordered).sum()),
            levers=settings,
            plan=plan,
            events=tuple(Event(minute, "refused", part, " ".join(reason.split())) for part, reason in refused.items()),
        )

    def _moved(self, name: str, present: Floats, given: object) -> Floats:
        values = present.astype(float)
        lever = self._levers.get(name)
        known: Mapping[Any, Any] = self._ranges[name] if lever else self._traffic.pair_index
        by_bus = lever in LOADS.levers
        for spelt, value in entries(given):
            if (key := self._bus_id(spelt) if by_bus else spelt) not in known:
                raise RefusedError(f"there is no {shown(key)}. {suggest_key(key, known)}")
            if lever:
                position, low, high = known[key]
                values[position] = 0 if lever.may_be_zero and _is_zero(value) else number(key, value, low, high)
            else:
                routes = self._traffic.pairs[known[key]].routes
                values[list(routes)] = _shares(key, value, len(routes))
        return values

    def _sent(self, network: NetworkState, present: Floats, given: object) -> Floats:
        """Naming the line that a crew was last sent to is no change, even once that line is whole."""
        targets, feeder = present.astype(float), network.now.feeder
        for crew, name in entries(given):
            if crew not in self._crews:
                raise RefusedError(f"there is no crew {shown(crew)}. {suggest_key(crew, self._crews)}")
            line = NO_LINE if name is None else feeder.find_line(name) if isinstance(name, str) else None
            if line is None:
                raise RefusedError(f"the feeder has no line {shown(name)}")
            if line not in (NO_LINE, present[self._crews[crew]]) and not network.outages.lines[line]:
                raise RefusedError(f"line {name} is not damaged")
            targets[self._crews[crew]] = line
        return targets


def switched(network: NetworkState, to_open: Sequence[str], to_close: Sequence[str]) -> Bools:
    """Return the lines closed afterwards, judging the switching as a whole. Raises `RefusedError`.

    Asking for the state that a line is already in is no operation.
    """
    now, closed, workable, allowed = network.now, network.ordered, network.workable, network.operations_left
    wanted: dict[int, bool] = {}
    for names, state in ((to_open, False), (to_close, True)):
        for name in names:
            line = now.feeder.find_line(name) if isinstance(name, str) else None
            if line is None:
                raise RefusedError(f"the feeder has no line {name!r}")
            if wanted.setdefault(line, state) != state:
                raise RefusedError(f"line {name} is to be both opened and closed")
            if state != closed[line] and not workable[line]:
                raise RefusedError(f"line {name} {'is damaged' if now.damaged[line] else 'has no switch'}")
    after = closed.copy()
    after[list(wanted)] = list(wanted.values())
    operations = int((after != closed).sum())
    if operations > allowed:
        raise RefusedError(f"it would pass the limit of operations: it takes {operations}, with {allowed} left")
    if operations and (loop := now.new_loop(after)):
        raise RefusedError(f"it would close a loop through {', '.join(loop)}")
    return after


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
    if type(value) is float and low <= value <= high and value <= HUGE:
        return value
    plain: Any = value[()] if type(value) is np.ndarray and not value.ndim else value
    if isinstance(plain, _NUMBERS):
        real = math.inf if isinstance(plain, int) and plain > 2 * HUGE else float(plain)
        if low - _ROUNDING <= real <= high + _ROUNDING:
            return math.inf if real > HUGE else float(min(max(real, low), high))
    raise RefusedError(f"{shown(value)} for {shown(key)} is not a number from {low:g} to {high:g}")


def listed(given: object, what: str) -> list[Any]:
    """An iterator is refused, as it may never end."""
    if type(given) in (list, tuple):
        return list(cast(Sequence[Any], given))
    if not isinstance(given, Collection) or isinstance(given, str | bytes | Mapping) or not getattr(given, "ndim", 1):
        raise RefusedError(f"it takes a list of {what}, not {shown(given)}")
    return sorted(given, key=str) if isinstance(given, Set) else list(given)


def _shares(pair: object, given: object, routes: int) -> Floats:
    """An empty list takes the advice back."""
    values: Floats = np.array([number(pair, each, 0, 1) for each in listed(given, "shares")])
    if not len(values):
        return np.zeros(routes)
    if len(values) != routes or abs((total := values.sum()) - 1) > 1e-3:
        raise RefusedError(f"{shown(pair)} takes {routes} shares, one for each route, that add up to 1")
    if isinstance(given, Set) and routes > 1:
        raise RefusedError(f"the shares of {shown(pair)} are a set, which has no order")
    values /= total
    return values


def _ranges(lever: Lever, devices: Sequence[Any]) -> dict[object, tuple[int, float, float]]:
    """Return, by each device's name, its position and the lever's range for it."""
    return {
        device.name: (position, value_of(lever.low, device), value_of(lever.high, device))
        for position, device in enumerate(devices)
    }


def _is_zero(value: object) -> bool:
    with suppress(RefusedError):
        return number("", value, 0, 0) == 0
    return False


def _plan(given: object) -> Plan | None:
    if given is None:
        return None
    if not isinstance(given, Plan):
        raise RefusedError(f"it must be a Plan, not {type(given).__name__}")
    names = (field.name for field in dataclasses.fields(Plan))
    return Plan(**{name: number(name, getattr(given, name), -HUGE, HUGE) for name in names})
