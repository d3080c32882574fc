"""The figures of a day that a study sums up, by their dotted names in a run's summary."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple


class Figure(NamedTuple):
    label: str
    unit: str
    worse: int = 1
    """1 where a higher figure is the worse, -1 where a lower one is."""
    low: float = 0.0
    high: float = math.inf
    """No day can have a figure outside these two."""


RANKED_BY = "cost.social"
FIGURES = {
    "cost.social": Figure("Social cost", "$"),
    "cost.total": Figure("Total cost", "$", low=-math.inf),
    "cost.shedding": Figure("Shedding cost", "$"),
    "cost.curtailment": Figure("Curtailment cost", "$"),
    "cost.travel": Figure("Travel cost", "$"),
    "cost.v2g_compensation": Figure("V2G compensation", "$"),
    "load_served.critical": Figure("Critical load served", "share", -1, high=1.0),
    "load_served.weighted": Figure("Load served, by priority", "share", -1, high=1.0),
    "load_served.all": Figure("All load served", "share", -1, high=1.0),
    "energy_kwh.served": Figure("Energy served", "kWh", -1),
    "energy_kwh.shed_planned": Figure("Planned shedding", "kWh"),
    "energy_kwh.shed_emergency": Figure("Emergency shedding", "kWh"),
    "energy_kwh.generators": Figure("Generators", "kWh"),
    "energy_kwh.renewables": Figure("Renewables", "kWh", -1),
    "energy_kwh.renewables_curtailed": Figure("Renewables curtailed", "kWh"),
    "energy_kwh.v2g": Figure("V2G energy", "kWh", -1),
    "energy_kwh.substation": Figure("Substation", "kWh", low=-math.inf),
    "energy_kwh.losses": Figure("Losses", "kWh"),
    "violations.voltage": Figure("Voltage violations", "grid steps"),
    "violations.line_loading": Figure("Overloads", "grid steps"),
    "violations.generator": Figure("Generator violations", "grid steps"),
    "voltage_pu.min": Figure("Lowest voltage", "pu", -1),
    "voltage_pu.max": Figure("Highest voltage", "pu"),
    "vehicles.vehicle_hours": Figure("Travel time", "vehicle-hours"),
    "vehicles.v2g_sessions": Figure("V2G sessions", "count", -1),
    "waiting_hours.stations": Figure("Waiting for a plug", "vehicle-hours"),
    "waiting_hours.roads": Figure("Waiting to enter a road", "vehicle-hours"),
    "switch_operations": Figure("Switch operations", "count"),
    "rejected_actions": Figure("Refused actions", "count"),
    "controller_errors": Figure("Controller errors", "count"),
    "missed_deadlines": Figure("Missed deadlines", "count"),
    "decision_seconds.mean": Figure("Mean decision time", "s"),
    "decision_seconds.max": Figure("Slowest decision", "s"),
    "wall_seconds": Figure("Time of a run", "s"),
}
TIMED = ("decision_seconds.mean", "decision_seconds.max", "wall_seconds")
"""Only these depend on the machine."""
_NO_FIGURES = ("format", "status", "error", "provenance")


def flattened(summary: Mapping[str, Any], prefix: str = "") -> dict[str, float]:
    """Return a run's figures under dotted names. Those of which there is no reading are left out."""
    figures: dict[str, float] = {}
    for name, value in summary.items():
        if isinstance(value, Mapping) and (prefix or name not in _NO_FIGURES):
            figures |= flattened(value, f"{prefix}{name}.")
        elif isinstance(value, int | float) and name not in _NO_FIGURES:
            figures[prefix + name] = value
    return figures
