"""What the switches allow now, which damage and repair can make differ from the scenario."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from controller.model.configuration import Configuration
from scenarios.arrays import Bools
from scenarios.scenario import Scenario
from simulators.signals import Observation


@dataclass(frozen=True, eq=False)
class Switchgear:
    scenario: Scenario
    present: Configuration
    """A damaged line counts as open."""
    switchable: Bools
    stuck: Bools
    """Damaged, yet reported closed. Such a line carries nothing, but no loop may be closed through it."""
    operations_left: int

    @classmethod
    def observed(cls, scenario: Scenario, observation: Observation, committed: tuple[bool, ...]) -> "Switchgear":
        feeder, listed = scenario.feeder, scenario.settings.grid.switchable_lines
        closed, damaged = (
            np.array([name in names for name in feeder.line_names], bool)
            for names in (observation.closed_lines, observation.damaged_lines)
        )
        has_switch = np.full(len(closed), listed is None)
        if listed is not None:
            has_switch[[line for line in map(feeder.find_line, listed) if line is not None]] = True
        present = Configuration(tuple((closed & ~damaged).tolist()), committed)
        return cls(scenario, present, has_switch & ~damaged, closed & damaged, observation.switch_operations_left)

    def mended(self, configuration: Configuration) -> Configuration:
        """Return `configuration` with the lines that cannot be switched left as they are."""
        closed = np.where(self.switchable, configuration.closed, self.present.closed).astype(bool)
        return replace(configuration, closed=tuple(closed.tolist()))

    def radial(self, configuration: Configuration) -> bool:
        closed = np.array(configuration.closed, bool) | self.stuck
        return not self.scenario.feeder.find_loop(closed, self.scenario.substations)

    def operations(self, path: Iterable[Configuration]) -> int:
        """Return how many operations it takes to go through `path` from the present state."""
        steps = [self.present, *path]
        return sum(after.operations_from(before) for before, after in pairwise(steps))

    def feasible(self, path: Iterable[Configuration]) -> tuple[Configuration, ...]:
        """Return `path` mended, with the switches held wherever a step would be refused."""
        steps, before, left = [], self.present, self.operations_left
        for wanted in map(self.mended, path):
            operations = wanted.operations_from(before)
            if operations and (operations > left or not self.radial(wanted)):
                before = replace(wanted, closed=before.closed)
            else:
                before, left = wanted, left - operations
            steps.append(before)
        return tuple(steps)
