"""The state that the plant owns: switch positions, damage and outages. Events, commands and relays change it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType

import numpy as np

from scenarios.arrays import Bools, frozen
from scenarios.events import BEFOREHAND, TANK, Change, effective
from scenarios.scenario import Scenario
from simulators.signals import Event, Observation, Operation, after_operations, observed_outages, tripped_lines

_NOTHING: Mapping[int, str] = MappingProxyType({})
_INSTANT_MINUTES = 1e-6


class NetworkState:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.now = scenario
        """The scenario as things stand: its `damaged`, `switchable` and `substations` are the present ones."""
        self.outages = scenario.outages()
        self.closed = scenario.initially_closed
        self.tripped: Bools = np.zeros_like(self.closed)
        """By line: opened by its relay, and neither closed nor damaged since."""
        self.operations_left = scenario.settings.grid.max_switch_operations
        self.under_way: tuple[Operation, ...] = ()
        self.switched_minute = -math.inf
        """When an operation last moved a line."""

    @classmethod
    def observed(cls, scenario: Scenario, observation: Observation) -> "NetworkState":
        """Return the state that an observation shows."""
        state = cls(scenario.under(observed_outages(scenario, observation)))
        closed = np.array([name in observation.closed_lines for name in scenario.feeder.line_names], bool)
        state.closed, state.operations_left = state.now.after_trips(closed), observation.switch_operations_left
        state.tripped, state.under_way = tripped_lines(scenario, observation), observation.switching
        return state

    @property
    def workable(self) -> Bools:
        """By line: whether a controller can move it. One that has tripped can be closed even if it has no switch."""
        return self.now.switchable | self.tripped

    @property
    def ordered(self) -> Bools:
        """The lines that will be closed once the operations under way are done."""
        return after_operations(self.now, self.closed, self.under_way)

    def begin(self, period: int, repaired: Mapping[int, str] = _NOTHING) -> list[Event]:
        """Let the events of `period` happen. Return them, the lines that trip, and new announcements.

        They follow the repairs that crews have finished. `repaired` has the name of the crew for each of those lines.
        """
        scenario, minute = self._scenario, period * self._scenario.time.period_minutes
        repairs = {Change(period, "line", line, 1.0): crew for line, crew in repaired.items()}
        log = [self._entry(minute, change.kind, change, f"by crew {crew}") for change, crew in repairs.items()]
        log += self.undergo(repairs, minute) if repairs else ()
        if not scenario.events:
            return log
        told = set(scenario.announced(period - 1))
        # After some draws an event finds nothing to change, such as the return of a generator that never failed.
        changes = effective(self.outages, (each for each in scenario.events if each.period == period))
        for change in changes:
            reason = "as announced" if change in told or change.notice == BEFOREHAND else "without warning"
            by_storm = change in (scenario.storm_damage or ())
            log.append(self._entry(minute, change.kind, change, "by the storm" if by_storm else reason))
        log += self.undergo(changes, minute) if changes else ()
        for change in scenario.announced(period):
            if period == 0 or change not in told:
                due = change.period * scenario.time.period_minutes
                reason = f"{change.kind} at {scenario.time.clock(due)} (minute {due:g})"
                log.append(self._entry(minute, "announcement", change, reason))
        return log

    def undergo(self, changes: Iterable[Change], minute: float) -> list[Event]:
        """Damage, repair, take out of service or bring back, whatever the cause. Return the lines that trip."""
        was_damaged, self.outages = self.outages.lines, self.outages.after(changes)
        self.now = self._scenario.under(self.outages)
        self.tripped = self.tripped & ~self.outages.lines
        repaired = was_damaged & ~self.outages.lines
        loop = "it would make a loop with a repaired line" if repaired.any() else "it would join two substations"
        return [
            Event(minute, "line_tripped", name, "it is damaged" if self.outages.lines[line] else loop)
            for line, name in self._move(self.now.after_trips(self.closed, repaired if repaired.any() else None))
            if not self.closed[line]
        ]

    def switch(self, closed: Bools, minute: float) -> list[Event]:
        """Order switching that the referee has allowed. Return the operations that are carried out at once."""
        step, names = self._scenario.time.grid_step_minutes, self._scenario.feeder.line_names
        due = minute + step * math.ceil(self._scenario.settings.grid.switching_minutes / step - _INSTANT_MINUTES)
        moving = np.flatnonzero(closed != self.ordered).tolist()
        self.under_way += tuple(Operation(due, names[line], bool(closed[line])) for line in moving)
        self.operations_left -= len(moving)
        return self.work(minute)

    def work(self, minute: float) -> list[Event]:
        """Carry out the operations that are due, and return them."""
        if not (due := [each for each in self.under_way if each.minute <= minute + _INSTANT_MINUTES]):
            return []
        self.under_way, self.switched_minute = self.under_way[len(due) :], minute
        closed, meant = after_operations(self.now, self.closed, due), {each.line for each in due}
        self.tripped = self.tripped & ~closed
        return [
            Event(minute, "line_closed" if closed[line] else "line_opened", name, "by the controller")
            if name in meant
            else Event(minute, "line_tripped", name, "it would make a loop with a line that has just closed")
            for line, name in self._move(closed)
        ]

    def trip(self, line: int) -> None:
        """Open a line by its relay, which takes no operation."""
        opened = np.arange(len(self.closed)) == line
        self.closed, self.tripped = frozen(self.closed & ~opened), self.tripped | opened

    def _move(self, closed: Bools) -> Iterator[tuple[int, str]]:
        moved, self.closed = np.flatnonzero(closed != self.closed).tolist(), frozen(closed)
        return ((line, self._scenario.feeder.line_names[line]) for line in moved)

    def _entry(self, minute: float, kind: str, change: Change, reason: str) -> Event:
        left = f", leaving {100 * change.share:g}% of its capacity" if 0 < change.share < 1 else ""
        if change.element == TANK:
            left = ", filling the tank" if change.litres is None else f", bringing {change.litres:g} l"
        return Event(minute, kind, self._scenario.names(change.element)[change.index], reason + left)
