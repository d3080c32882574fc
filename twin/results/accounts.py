"""The costs, energies and counts of whole periods. A run's summary and the rewards of Gymnasium both come from here.

Nothing here builds a table, so it is quick enough to call after every period.
"""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.devices import COSTS, ENERGIES, TOTALS
from scenarios.scenario import Scenario
from simulators.grid.protection import TRIP
from simulators.grid.violations import VIOLATIONS
from simulators.signals import Event
from twin.cosim.parts import Step

_SOCIAL_COSTS, _ENERGIES = (*COSTS, "travel"), (*ENERGIES, "substation", "losses")
_SUMMED = (
    *(f"{name}_cost" for name in (*_SOCIAL_COSTS, "violations")),
    *(f"{name}_kw" for name in _ENERGIES),
    "v2g_compensation",
)


def by_period(scenario: Scenario, steps: Sequence[Step]) -> dict[str, Floats]:
    """Return the measured columns of periods.csv. Powers are means over the period; costs and counts are its totals."""
    per_period, hours = scenario.time.steps_per_period, scenario.time.period_hours

    def mean(read: Callable[[Step], Floats | float]) -> Floats:
        readings = np.array([read(step) for step in steps])
        totals = np.add.reduce(readings, 1) if readings.ndim > 1 else readings
        means: Floats = np.add.reduce(totals.reshape(-1, per_period), 1) / per_period
        return means

    def total(name: str) -> Floats:
        return mean(attrgetter(f"traffic.{name}")) * per_period

    columns = {f"{name}_kw": mean(methodcaller("values", reading)) for name, reading in ENERGIES.items()}
    columns |= {name: mean(attrgetter(f"grid.{name}")) for name in ("substation_kw", "losses_kw")}
    columns["shed_kw"] = columns["shed_planned_kw"] + columns["shed_emergency_kw"]
    columns |= {f"{name}_cost": hours * mean(methodcaller("values", each)) for name, each in COSTS.items()}
    columns["travel_cost"] = scenario.settings.costs.travel_per_vehicle_hour * total("vehicle_hours")
    paid_per_hour = mean(lambda step: step.grid.devices["station_kw"] * step.grid.devices["price_per_kwh"])
    columns["v2g_compensation"] = hours * paid_per_hour
    columns["violations_cost"] = hours * mean(attrgetter("grid.violations_per_hour"))
    columns |= {sum_.name: hours * mean(methodcaller("values", each)) for sum_, each in TOTALS.items()}
    return columns | {name: total(name) for name in ("departed", "arrived", "vehicle_hours")}


def accounts(scenario: Scenario, steps: Sequence[Step], periods: pd.DataFrame | None = None) -> dict[str, Any]:
    """Return the summary's `cost`, `energy_kwh`, `violations` and `protection_trips` for the periods of these steps.

    `periods` is their table, if it has been built.
    """
    columns = by_period(scenario, steps) if periods is None else periods
    totals = dict(zip(_SUMMED, np.nansum([columns[name] for name in _SUMMED], axis=1).tolist(), strict=True))
    cost = {name: totals[f"{name}_cost"] for name in _SOCIAL_COSTS}
    social, paid, broken = sum(cost.values()), totals["v2g_compensation"], totals["violations_cost"]
    score = social + broken + scenario.settings.costs.compensation_weight * paid
    hours = scenario.time.period_hours
    return {
        "cost": cost
        | {"v2g_compensation": paid, "total": social - paid, "social": social, "violations": broken, "score": score},
        "energy_kwh": {name: totals[f"{name}_kw"] * hours for name in _ENERGIES},
        "violations": {kind: sum(kind in step.grid.violations for step in steps) for kind in VIOLATIONS},
        "protection_trips": sum(event.kind == TRIP for event in events_of(scenario, steps)),
    }


def events_of(scenario: Scenario, steps: Sequence[Step]) -> Iterator[Event]:
    """Yield all that happened, in order. The steps of a period share its orders, whose events come once."""
    per_period = scenario.time.steps_per_period
    for number, step in enumerate(steps):
        yield from () if number % per_period else step.orders.events
        yield from (*step.traffic.events, *step.grid.events)
