"""What the switches allow now, and what they will allow after each event that is known."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from controller.model.configuration import Configuration
from scenarios.arrays import Bools, Ints
from scenarios.scenario import Scenario
from simulators.signals import Observation


@dataclass(frozen=True, eq=False)
class Switchgear:
    """The switches at the start of a period."""

    scenario: Scenario
    period: int
    present: Configuration
    """After the events of `period`. A damaged line counts as open."""
    stuck: Bools
    """Damaged, yet reported closed. Such a line carries nothing, but no loop may be closed through it."""
    operations_left: int

    @classmethod
    def initial(cls, scenario: Scenario) -> "Switchgear":
        present = after_events(scenario, Configuration.initial(scenario), 0)
        return cls(scenario, 0, present, np.zeros_like(scenario.damaged), scenario.settings.grid.max_switch_operations)

    @classmethod
    def observed(cls, scenario: Scenario, observation: Observation, committed: tuple[bool, ...]) -> "Switchgear":
        """`scenario` must hold the events that the observation tells of."""
        closed = np.array([name in observation.closed_lines for name in scenario.feeder.line_names], bool)
        damaged = scenario.outages(observation.period).lines
        present = Configuration(tuple((closed & ~damaged).tolist()), committed)
        return cls(scenario, observation.period, present, closed & damaged, observation.switch_operations_left)

    @property
    def switchable(self) -> Bools:
        return self.scenario.during(self.period).switchable

    @cached_property
    def spans(self) -> list[range]:
        """The rest of the day, cut at each event."""
        starts = sorted({self.period, *(each.period for each in self.scenario.events if each.period > self.period)})
        return [range(*ends) for ends in pairwise([*starts, self.scenario.time.periods])]

    def at(self, period: int) -> "Switchgear":
        """Return the switches as they will stand in `period` if none is worked until then."""
        present = self.present
        for span in self.spans[1:]:
            if span.start <= period:
                present = after_events(self.scenario, present, span.start)
        return replace(self, period=period, present=present)

    def moved(self, configuration: Configuration) -> "Switchgear":
        left = self.operations_left - configuration.operations_from(self.present)
        return replace(self, present=configuration, operations_left=left)

    def mended(self, configuration: Configuration) -> Configuration:
        """Return `configuration` with the lines that cannot be switched left as they are."""
        closed = np.where(self.switchable, configuration.closed, self.present.closed).astype(bool)
        if self.scenario.events:
            closed = self.scenario.during(self.period).after_trips(closed)
        return replace(configuration, closed=tuple(closed.tolist()))

    def radial(self, configuration: Configuration) -> bool:
        """Whether it has no loop but those that the network's file has closed."""
        closed = np.array(configuration.closed, bool) | self.stuck
        return not self.scenario.during(self.period).new_loop(closed)

    def allowed(self, configuration: Configuration) -> Bools:
        """Return, by period from the present one, whether the lines may stand like this."""
        by_span = [
            configuration.closed == gear.present.closed
            or (gear.mended(configuration) == configuration and gear.radial(configuration))
            for gear in self._ahead
        ]
        return np.repeat(by_span, list(map(len, self.spans)))

    def variants(self, configurations: Sequence[Configuration]) -> list[Configuration]:
        """Return the present configuration, then these, then what each span makes of them; all allowed at some time."""
        wanted = [self.present, *configurations]
        if self.scenario.events:
            wanted += [each for gear in self._ahead for each in (gear.present, *map(gear.mended, wanted))]
        return [each for each in dict.fromkeys(wanted) if self.allowed(each).any()]

    def tripped_operations(self, candidates: Sequence[Configuration]) -> dict[int, Ints]:
        """Return the operations from each candidate to each, for the periods ahead that begin with an event."""
        by_period = {}
        for span in self.spans[1:]:
            left = np.array([after_events(self.scenario, each, span.start).closed for each in candidates], bool)
            wanted = np.array([each.closed for each in candidates], bool)
            by_period[span.start - self.period] = (left[:, None] != wanted).sum(axis=2)
        return by_period

    def operations(self, path: Iterable[Configuration]) -> int:
        """Return how many operations it takes to go through `path` from the present state."""
        starts, count = {span.start for span in self.spans[1:]}, 0
        for period, (before, after) in enumerate(pairwise([self.present, *path]), start=self.period):
            count += after.operations_from(after_events(self.scenario, before, period) if period in starts else before)
        return count

    def feasible(self, path: Iterable[Configuration]) -> tuple[Configuration, ...]:
        """Return `path` mended, with the switches held wherever a step would be refused."""
        steps, gear, starts = [], self, {span.start for span in self.spans[1:]}
        for period, meant in enumerate(path, start=self.period):
            gear = gear.at(period) if period in starts else gear
            if meant != gear.present:
                wanted = gear.mended(meant)
                operations = wanted.operations_from(gear.present)
                refused = operations and (operations > gear.operations_left or not gear.radial(wanted))
                gear = gear.moved(replace(wanted, closed=gear.present.closed) if refused else wanted)
            steps.append(gear.present)
        return tuple(steps)

    @cached_property
    def _ahead(self) -> list["Switchgear"]:
        return [self.at(span.start) for span in self.spans]


def after_events(scenario: Scenario, configuration: Configuration, period: int) -> Configuration:
    """Return what protection and repairs make of `configuration` at the start of `period`."""
    if not scenario.events:
        return configuration
    now = scenario.during(period)
    repaired = scenario.outages(period - 1).lines & ~now.damaged
    closed = now.after_trips(np.array(configuration.closed, bool), repaired if repaired.any() else None)
    return replace(configuration, closed=tuple(closed.tolist()))
