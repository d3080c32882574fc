"""The tidy tables of a run."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Bools
from scenarios.devices import LISTED, released_first
from scenarios.devices.kind import Kind
from scenarios.feeder import Feeder
from scenarios.scenario import Scenario
from simulators.signals import Event, Plan
from twin.cosim.entities import COLUMNS, Column
from twin.cosim.parts import Step
from twin.results.accounts import by_period, events_of
from twin.results.run import CREW_TYPES, RELEASED_COLUMNS, no_phases

_Column = Callable[[Step], Any]
"""Gives a step's array."""

_PLANNED = [field.name for field in dataclasses.fields(Plan)]


def tables(scenario: Scenario, steps: Sequence[Step], last: Event | None = None) -> dict[str, pd.DataFrame]:
    """Return each table by its name. `last` is an event after the last step: the one that stopped the run."""
    feeder, network = scenario.feeder, scenario.traffic.network
    lines: dict[str, Sequence[object]] = {"line": feeder.line_names}
    lines |= {end: [getattr(line, end) for line in feeder.lines] for end in ("from_bus", "to_bus")}
    roads: dict[str, Sequence[object]] = {"road": network.road_names}
    spelt = str if network.has_named_nodes else int
    roads |= {end: [spelt(getattr(road, end)) for road in network.roads] for end in ("from_node", "to_node")}
    buses = _by_step(steps, {"bus": list(feeder.bus_index)}, _columns("buses"))
    ids = pd.Series(list(feeder.bus_index)).convert_dtypes().array
    buses["island"] = ids.take(buses["island"].fillna(-1).to_numpy(np.intp), allow_fill=True)
    return {
        "periods": _periods(scenario, steps),
        "buses": buses,
        "phases": _phases(feeder, steps),
        "lines": _by_step(steps, lines, _columns("lines")),
        **{kind.table: _devices(scenario, steps, kind) for kind in LISTED},
        "roads": _by_step(steps, roads, _columns("roads")),
        "crews": _crews(scenario, steps),
        "events": _events(scenario, steps, last),
    }


def phase_labels(feeder: Feeder) -> dict[str, Sequence[object]]:
    """Return the bus and the phase of each row that phases.csv has for one grid step."""
    buses, phases = np.nonzero(feeder.phases.present) if feeder.phases else np.zeros((2, 0), np.intp)
    return {"bus": [feeder.buses[bus].id for bus in buses], "phase": (phases + 1).tolist()}


def _phases(feeder: Feeder, steps: Sequence[Step]) -> pd.DataFrame:
    """It has no rows unless the flow has phases."""
    if not (feeder.phases and steps and steps[0].grid.phase_vm_pu is not None):
        return no_phases()
    present = feeder.phases.present
    columns = {name: attrgetter(f"grid.phase_{name}") for name in ("vm_pu", "va_degree")}
    return _by_step(steps, phase_labels(feeder), {name: partial(_at, present, each) for name, each in columns.items()})


def _crews(scenario: Scenario, steps: Sequence[Step]) -> pd.DataFrame:
    """Each row has a crew as its grid step leaves it. What it does not have, such as a target, is empty text."""
    rows = [
        {"minute": step.grid.minute, "crew": crew.name}
        | {name: "" if value is None else value for name, value in vars(reading).items()}
        for step in steps
        for crew, reading in zip(scenario.settings.crews, step.traffic.crews, strict=True)
    ]
    return pd.DataFrame(rows, columns=list(CREW_TYPES)).astype(CREW_TYPES)


def _at(present: Bools, read: _Column, step: Step) -> Any:
    return read(step)[present]


def _columns(table: str) -> dict[str, _Column]:
    return {name: partial(_of_its_part, column) for name, column in COLUMNS[table].items()}


def _of_its_part(column: Column, step: Step) -> Any:
    return column.read(getattr(step, column.part))


def _devices(scenario: Scenario, steps: Sequence[Step], kind: Kind[Any]) -> pd.DataFrame:
    table = _by_step(steps, {kind.name: scenario.names(kind.name)}, _columns(kind.table))
    counts = {reading.column: int for reading in kind.readings if reading.column and reading.count}
    return table.astype(counts) if counts else table


def _by_step(
    steps: Sequence[Step], labels: Mapping[str, Sequence[object]], columns: Mapping[str, _Column]
) -> pd.DataFrame:
    """Return a row for each grid step and element."""
    elements = len(next(iter(labels.values())))
    table: dict[str, object] = {"minute": np.repeat([step.grid.minute for step in steps], elements)}
    rows = np.tile(np.arange(elements), len(steps))
    table |= {str(name): column.array.take(rows) for name, column in pd.DataFrame(labels).items()}
    table |= {name: np.array([read(step) for step in steps]).ravel() for name, read in columns.items()}
    return pd.DataFrame(table)


def _events(scenario: Scenario, steps: Sequence[Step], last: Event | None) -> pd.DataFrame:
    events = [*events_of(scenario, steps), *([last] if last else [])]
    columns = [field.name for field in dataclasses.fields(Event)]
    return pd.DataFrame(map(attrgetter(*columns), events), columns=columns)


def _periods(scenario: Scenario, steps: Sequence[Step]) -> pd.DataFrame:
    time = scenario.time
    firsts = steps[:: time.steps_per_period]
    table: dict[str, Any] = by_period(scenario, steps)
    table["en_route"] = np.array(
        [step.traffic.en_route for step in steps[time.steps_per_period - 1 :: time.steps_per_period]]
    )
    table["switch_operations"] = [step.orders.operations for step in firsts]
    table["rejected"] = [step.orders.rejected for step in firsts]
    minutes = [step.grid.minute for step in firsts]
    columns: dict[str, object] = {
        "minute": minutes,
        "period": range(len(firsts)),
        "clock": list(map(time.clock, minutes)),
    }
    for name in released_first(table, RELEASED_COLUMNS["periods"].split()):
        if name in _PLANNED:
            columns[f"planned_{name}"] = np.array([getattr(step.orders.plan, name, np.nan) for step in firsts], float)
        columns[name] = table[name]
    return pd.DataFrame(columns)
