"""A short action vector, in which one entry turns the same dial of many devices. Zeros are still `hold`."""

from collections.abc import Collection, Mapping
from itertools import compress

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import bad_input
from scenarios.scenario import Scenario
from simulators.signals import ROUTE_LEVERS, Observation
from twin.learning.actions import Actions
from twin.learning.features import is_eventful
from twin.learning.groups import ALL, priority_classes, ties

FINE_LEVERS = (
    "generator_kvar",
    "voltage_pu",
    "renewable_limit_kw",
    *ROUTE_LEVERS,
    "station_limit_kw",
    "battery_kvar",
    "battery_voltage_pu",
)
"""These have an entry only if they are named. The plant balances reactive power and curtails a surplus by itself."""
_RECLOSE = "reclose"


class CompactActions(Actions):
    """It spreads its few entries over those of the full vector, and so holds no rule of its own for a good action."""

    def __init__(self, scenario: Scenario, levers: Collection[str] | None) -> None:
        super().__init__(scenario, levers)
        self._ties = ties(scenario)
        normal = compress(scenario.feeder.line_names, scenario.normally_closed)
        self._reclosable = frozenset(normal if is_eventful(scenario) or scenario.settings.protection.enabled else ())
        switches = dict.fromkeys(self._reclosable, _RECLOSE) | {line: line for line in self._ties}
        groups = {"switching": switches, "load_share": priority_classes(scenario)}
        shared: dict[int, str] = {}
        for lever, dials in list(self._parts.items()):
            if levers is None and lever in FINE_LEVERS:
                del self._parts[lever]
                continue
            for key, _, own in dials:
                if group := groups[lever].get(key) if lever in groups else ALL:
                    shared |= dict.fromkeys(range(own.start, own.stop), f"{lever}[{group}]")
        if not shared:
            mend = "Name other levers, or leave compact_actions out."
            raise bad_input(scenario.name, "levers", "the agent would have nothing to work", mend)
        size, self.names = len(self.names), tuple(dict.fromkeys(shared.values()))
        # An entry of the full vector that nothing turns reads the 0 that `_entries` appends.
        self._sources = np.full(size, len(self.names))
        self._sources[list(shared)] = [self.names.index(name) for name in shared.values()]

    def _entries(self, given: object) -> Floats:
        spread: Floats = np.append(super()._entries(given), 0)[self._sources]
        return spread

    def _wishes(self, scores: Mapping[str, float], observation: Observation) -> Mapping[str, float]:
        """Only a tie may open, so a normally closed line has a score only while it is open and asked to close."""
        closing = {each.line for each in observation.switching if each.closes}
        dropped_out = self._reclosable - observation.closed_lines - closing
        return {
            line: score for line, score in scores.items() if line in self._ties or (score > 0 and line in dropped_out)
        }
