"""A short observation vector, whose length does not grow with the buses, the roads or the devices."""

from collections import defaultdict
from typing import Literal

import numpy as np

from scenarios.scenario import Scenario
from simulators.signals import Observation
from twin.learning.features import Entry, Features, Vector
from twin.learning.groups import ALL, priority_classes, ties

_Extreme = Literal["lowest", "highest"]
_EXTREMES: dict[str, tuple[_Extreme, ...]] = {
    "voltage": ("lowest", "highest"),
    "lowest_phase": ("lowest",),
    "highest_phase": ("highest",),
    "loading": ("highest",),
    "switching": ("highest",),
    "worked": ("highest",),
}
_RARE = ("_due", "_tripped", "_reconnecting")
"""The endings of labels that tell of one element among many, which a mean would hide."""
_BY_CLASS = ("live", "served", "shed_emergency", "cold", "pick_up")
_KEPT = ("load", "ev_demand", "other_demand", "event_chance", "event_earliest", "event_latest")


class CompactFeatures(Features):
    """Each entry is a mean or an extreme of entries of the full vector."""

    def __init__(self, scenario: Scenario, forecast_periods: int) -> None:
        super().__init__(scenario, forecast_periods)
        self._classes, self._ties = priority_classes(scenario), ties(scenario)
        groups: dict[Entry, dict[int, float]] = defaultdict(dict)
        for place, entry in enumerate(self.entries):
            for key, weight in self._shares_in(entry):
                groups[Entry(entry.label, key)][place] = weight

        self._live = np.flatnonzero([entry.label == "live" for entry in self.entries])
        self._groups = [
            (group.key, np.array(list(own)), np.array(list(own.values())) / sum(own.values()))
            for group, own in groups.items()
        ]
        self.entries = tuple(groups)
        self.names = tuple(entry.name for entry in self.entries)

    def encode(self, observation: Observation) -> Vector:
        full, values = super().encode(observation), []
        live = full[self._live] > 0
        for key, places, weights in self._groups:
            own = full[places]
            if key == "lowest":  # Only voltages have a lowest, and that of a dark bus would hide all others.
                values.append(own[live].min() if live.any() else 0)
            else:
                values.append(own.max() if key == "highest" else min(own @ weights, 1))
        return np.array(values, np.float32)

    def _shares_in(self, entry: Entry) -> list[tuple[object, float]]:
        """Return the keys of the compact entries to which this one counts, and its weight in each."""
        label, key = entry
        if key is None or label in _KEPT:
            return [(key, 1)]
        if label in _EXTREMES or label.endswith(_RARE):
            return [(extreme, 1) for extreme in _EXTREMES.get(label, ("highest",))]
        if label in _BY_CLASS:
            peak_kw = self._scenario.loads[key].peak_kw
            return [(self._classes[key], peak_kw)] if peak_kw > 0 else []
        if label == "renewable":
            site, ahead = key
            return [((ALL, ahead), self._scenario.renewables[site].capacity_kw)]
        if label == "closed":
            return [(key if key in self._ties else "others", 1)]
        return [(ALL, 1)]
