"""The state that the plant owns: switch positions, damage and outages. Events, commands and relays change it."""

from collections.abc import Iterable, Iterator

import numpy as np

from scenarios.arrays import Bools, frozen
from scenarios.events import BEFOREHAND, TANK, Change, effective
from scenarios.scenario import Scenario
from simulators.signals import Event, Observation, observed_outages, tripped_lines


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

    @classmethod
    def observed(cls, scenario: Scenario, observation: Observation) -> "NetworkState":
        """Return the state that an observation shows."""
        state = cls(scenario.under(observed_outages(scenario, observation)))
        closed = np.array([name in observation.closed_lines for name in scenario.feeder.line_names], bool)
        state.closed, state.operations_left = state.now.after_trips(closed), observation.switch_operations_left
        state.tripped = tripped_lines(scenario, observation)
        return state

    @property
    def workable(self) -> Bools:
        """By line: whether a controller can move it. One that has tripped can be closed even if it has no switch."""
        return self.now.switchable | self.tripped

    def begin(self, period: int) -> list[Event]:
        """Let the scenario's events of `period` happen. Return them, the lines that trip, and new announcements."""
        scenario, minute = self._scenario, period * self._scenario.time.period_minutes
        if not scenario.events:
            return []
        told = set(scenario.announced(period - 1))
        # After some draws an event finds nothing to change, such as the return of a generator that never failed.
        changes = effective(self.outages, (each for each in scenario.events if each.period == period))
        log = []
        for change in changes:
            known = change in told or change.notice == BEFOREHAND
            log.append(self._entry(minute, change.kind, change, "as announced" if known else "without warning"))
        log += self.undergo(changes, minute) if changes else ()
        for change in scenario.announced(period):
            if period == 0 or change not in told:
                due = change.period * scenario.time.period_minutes
                reason = f"{change.kind} at {scenario.time.clock(due)} (minute {due:g})"
                log.append(self._entry(minute, "announcement", change, reason))
        return log

    def undergo(self, changes: Iterable[Change], minute: float) -> list[Event]:
        """Damage, repair, take out of service or bring back, whatever the cause. Return the lines that trip."""
        self.outages = self.outages.after(changes)
        self.now = self._scenario.under(self.outages)
        self.tripped = self.tripped & ~self.outages.lines
        return [
            Event(
                minute,
                "line_tripped",
                name,
                "it is damaged" if self.outages.lines[line] else "it would join two substations",
            )
            for line, name in self._move(self.now.after_trips(self.closed))
        ]

    def switch(self, closed: Bools, minute: float) -> list[Event]:
        """Carry out switching that the referee has allowed. Return its operations."""
        worked = [
            Event(minute, "line_closed" if closed[line] else "line_opened", name, "by the controller")
            for line, name in self._move(closed)
        ]
        self.operations_left -= len(worked)
        self.tripped = self.tripped & ~closed
        return worked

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
