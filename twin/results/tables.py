"""The tidy tables of a run."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from simulators.signals import Event, GridReading, Plan
from twin.cosim.parts import Step


def shedding_per_hour(scenario: Scenario, grid: GridReading) -> float:
    costs = scenario.settings.costs
    weighted_kw = grid.shed_planned_kw + costs.emergency_factor * grid.shed_emergency_kw
    return costs.shed_per_kwh * float(scenario.priority @ weighted_kw)


def curtailment_per_hour(scenario: Scenario, grid: GridReading) -> float:
    return scenario.settings.costs.curtail_per_kwh * float((grid.available_kw - grid.renewable_kw).sum())


_Column = str | Callable[[Step], object]
"""The dotted name of a step's array, or a function that gives one."""

_BUSES: dict[str, _Column] = {
    "vm_pu": "grid.vm_pu",
    "va_degree": "grid.va_degree",
    "p_kw": "grid.injection_kw",
    "q_kvar": "grid.injection_kvar",
    "demand_kw": "grid.demand_kw",
    "served_kw": "grid.served_kw",
    "shed_planned_kw": "grid.shed_planned_kw",
    "shed_emergency_kw": "grid.shed_emergency_kw",
    "island": "grid.island",
}
_LINES: dict[str, _Column] = {
    "closed": "grid.closed",
    "loading_percent": "grid.loading_percent",
    "p_kw": "grid.line_kw",
}
_GENERATORS: dict[str, _Column] = {
    "p_kw": "grid.generator_kw",
    "q_kvar": "grid.generator_kvar",
    "set_point_kw": "orders.grid.generator_kw",
}
_RENEWABLES: dict[str, _Column] = {"available_kw": "grid.available_kw", "p_kw": "grid.renewable_kw"}
_STATIONS: dict[str, _Column] = {
    "offered_kw": "traffic.offered_kw",
    "p_kw": "grid.station_kw",
    "price_per_kwh": "orders.traffic.price_per_kwh",
    "plugged": lambda step: [len(station.minutes_left) for station in step.traffic.stations],
    "queued": lambda step: [station.queued for station in step.traffic.stations],
    **{count: f"traffic.{count}" for count in ("sessions", "declined", "balked", "gave_up")},
}
_ROADS: dict[str, _Column] = {
    "vehicles": "traffic.road_vehicles",
    "entry_queue": "traffic.road_entry_queue",
    "outflow": "traffic.road_outflow",
}
_PLANNED = [field.name for field in dataclasses.fields(Plan)]


def tables(scenario: Scenario, steps: Sequence[Step], last: Event | None = None) -> dict[str, pd.DataFrame]:
    """Return each table by its name. `last` is an event after the last step: the one that stopped the run."""
    settings, feeder, roads = scenario.settings, scenario.feeder, scenario.traffic.network
    lines: dict[str, Sequence[object]] = {"line": feeder.line_names}
    lines |= {end: [getattr(line, end) for line in feeder.lines] for end in ("from_bus", "to_bus")}
    ways: dict[str, Sequence[object]] = {"road": roads.road_names}
    spelt = str if roads.has_named_nodes else int
    ways |= {end: [spelt(getattr(road, end)) for road in roads.roads] for end in ("from_node", "to_node")}
    counts = dict.fromkeys(("plugged", "queued", "sessions", "declined", "balked", "gave_up"), int)
    return {
        "periods": _periods(scenario, steps),
        "buses": _by_step(steps, {"bus": list(feeder.bus_index)}, _BUSES).astype({"island": "Int64"}),
        "lines": _by_step(steps, lines, _LINES),
        "generators": _by_step(steps, {"generator": [each.name for each in settings.generators]}, _GENERATORS),
        "renewables": _by_step(steps, {"renewable": [each.name for each in settings.renewables]}, _RENEWABLES),
        "stations": _by_step(steps, {"station": [each.name for each in settings.stations]}, _STATIONS).astype(counts),
        "roads": _by_step(steps, ways, _ROADS),
        "events": _events(scenario, steps, last),
    }


def _by_step(
    steps: Sequence[Step], labels: Mapping[str, Sequence[object]], columns: Mapping[str, _Column]
) -> pd.DataFrame:
    """Return a row for each grid step and element."""
    elements = len(next(iter(labels.values())))
    table: dict[str, object] = {"minute": np.repeat([step.grid.minute for step in steps], elements)}
    rows = np.tile(np.arange(elements), len(steps))
    table |= {str(name): column.array.take(rows) for name, column in pd.DataFrame(labels).items()}
    for name, column in columns.items():
        read = attrgetter(column) if isinstance(column, str) else column
        table[name] = np.array([read(step) for step in steps]).ravel()
    return pd.DataFrame(table)


def _events(scenario: Scenario, steps: Sequence[Step], last: Event | None) -> pd.DataFrame:
    events: list[Event] = []
    for number, step in enumerate(steps):
        events += (*(() if number % scenario.time.steps_per_period else step.orders.events), *step.grid.events)
    events += [last] if last else []
    return pd.DataFrame(map(dataclasses.astuple, events), columns=[field.name for field in dataclasses.fields(Event)])


def _periods(scenario: Scenario, steps: Sequence[Step]) -> pd.DataFrame:
    """Powers are means over the period; costs and counts are its totals."""
    time, costs = scenario.time, scenario.settings.costs
    firsts = steps[:: time.steps_per_period]

    def mean(read: Callable[[Step], Floats | float]) -> Floats:
        readings = np.array([read(step) for step in steps])
        totals = readings.sum(axis=1) if readings.ndim > 1 else readings
        means: Floats = totals.reshape(-1, time.steps_per_period).mean(axis=1)
        return means

    def total(name: str) -> Floats:
        return mean(attrgetter(f"traffic.{name}")) * time.steps_per_period

    powers = {name: name for name in ("demand_kw", "served_kw", "shed_planned_kw", "shed_emergency_kw")}
    powers |= {"generators_kw": "generator_kw", "renewables_kw": "renewable_kw", "v2g_kw": "station_kw"}
    powers |= {name: name for name in ("substation_kw", "losses_kw")}
    table = {name: mean(attrgetter(f"grid.{reading}")) for name, reading in powers.items()}
    table["shed_kw"] = table["shed_planned_kw"] + table["shed_emergency_kw"]
    table["renewables_curtailed_kw"] = mean(lambda step: step.grid.available_kw - step.grid.renewable_kw)
    table["shedding_cost"] = time.period_hours * mean(lambda step: shedding_per_hour(scenario, step.grid))
    table["curtailment_cost"] = time.period_hours * mean(lambda step: curtailment_per_hour(scenario, step.grid))
    table["travel_cost"] = costs.travel_per_vehicle_hour * total("vehicle_hours")
    paid_per_hour = mean(lambda step: step.grid.station_kw * step.orders.traffic.price_per_kwh)
    table["v2g_compensation"] = time.period_hours * paid_per_hour
    table |= {name: total(name) for name in ("departed", "arrived", "vehicle_hours")}
    table["en_route"] = np.array(
        [step.traffic.en_route for step in steps[time.steps_per_period - 1 :: time.steps_per_period]]
    )
    minutes = [step.grid.minute for step in firsts]
    columns: dict[str, object] = {
        "minute": minutes,
        "period": range(len(firsts)),
        "clock": list(map(time.clock, minutes)),
    }
    for name, delivered in table.items():
        if name in _PLANNED:
            columns[f"planned_{name}"] = np.array([getattr(step.orders.plan, name, np.nan) for step in firsts], float)
        columns[name] = delivered
    columns["switch_operations"] = [step.orders.operations for step in firsts]
    columns["rejected"] = [step.orders.rejected for step in firsts]
    return pd.DataFrame(columns)
