"""Read a folder of results back, and refuse one that was harmed, with the place of the harm."""

import contextlib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scenarios.arrays import Floats
from scenarios.devices import LISTED
from scenarios.devices.kind import Kind
from scenarios.errors import WHOLE_FILE, InputWarning, bad_input, warn
from scenarios.loading import load
from scenarios.loading.export import RESOLVED_FILE
from scenarios.scenario import Scenario
from simulators.draws import drawn
from twin.results.folder import MEND, SUMMARY_FILE, TRACEBACKS_FILE, read_summary, read_table
from twin.results.run import CREW_TYPES, PHASE_TYPES, PHASES_FILE, RELEASED_COLUMNS, RunData
from twin.results.shapes import RunSummary, check_shape
from twin.results.study import Study, load_study
from twin.results.tables import phase_labels

_SUMMED = {
    "periods": "demand_kw served_kw shed_kw shed_planned_kw shed_emergency_kw generators_kw renewables_kw v2g_kw "
    "renewables_curtailed_kw substation_kw losses_kw shedding_cost",
    "buses": "demand_kw served_kw",
    "stations": "p_kw",
}
"""Of the released columns, those that a report adds up."""
_TYPES = {
    **dict.fromkeys(("clock", "line", "road", "kind", "target", "reason"), "text"),
    **dict.fromkeys(("closed", "rejected"), "bool"),
    **dict.fromkeys(("period", "bus", "from_bus", "to_bus", "from_node", "to_node", "switch_operations"), "int64"),
    "island": "Int64",
}
"""The columns that are not of floats. Those of a kind of device follow from its declaration."""


def read_results(folder: Path) -> RunData | Study:
    """Return the run or the study that was saved in `folder`. Raises `InputError`."""
    summary = read_summary(folder)
    return load_study(folder) if summary.get("kind") == "study" else _read_run(folder, summary)


def _read_run(folder: Path, summary: dict[str, Any]) -> RunData:
    check_shape(folder / SUMMARY_FILE, summary, RunSummary)
    scenario = _saved_scenario(folder, summary["provenance"].get("fingerprint"))
    scenario = drawn(scenario, summary["provenance"]["seed"])
    tables = _read_tables(folder, scenario) | {kind.table: _read_devices(folder, scenario, kind) for kind in LISTED}
    time, periods = scenario.time, summary["periods_simulated"]
    if not 0 <= periods <= time.periods:
        cause = f"the scenario has {time.periods:,} periods, so {periods:,} cannot have been run"
        raise bad_input(folder / SUMMARY_FILE, "periods_simulated", cause, MEND)
    _check_rows(folder / "periods.csv", tables["periods"], np.arange(periods) * time.period_minutes)
    steps = np.arange(periods * time.steps_per_period) * time.grid_step_minutes
    elements: list[tuple[str, str, Sequence[object]]] = [
        ("buses", "bus", list(scenario.feeder.bus_index)),
        ("lines", "line", scenario.feeder.line_names),
        ("roads", "road", scenario.traffic.network.road_names),
        *((kind.table, kind.name, scenario.names(kind.name)) for kind in LISTED),
    ]
    if summary.get("phases") and periods:
        types = {"bus": "text", "phase": "int64"}
        tables["phases"] = read_table(folder / PHASES_FILE, types, PHASE_TYPES)
        elements += [("phases", label, ids) for label, ids in phase_labels(scenario.feeder).items()]
    if crews := [crew.name for crew in scenario.settings.crews]:
        texts = {name: "text" for name, kind in CREW_TYPES.items() if kind == "str"}
        tables["crews"] = read_table(folder / "crews.csv", texts, CREW_TYPES)
        elements.append(("crews", "crew", crews))
    for name, label, ids in elements:
        path = folder / f"{name}.csv"
        _check_rows(path, tables[name], np.repeat(steps, len(ids)))
        tables[name][label] = _checked_ids(path, tables[name][label], list(ids) * len(steps))
    for name, columns in _summed(scenario).items():
        _check_filled(folder / f"{name}.csv", tables[name][columns])
    text = ""
    with contextlib.suppress(OSError):
        text = (folder / TRACEBACKS_FILE).read_bytes().decode(errors="replace")
    return RunData(scenario=scenario, summary=summary, tracebacks=text, **tables)


def _saved_scenario(folder: Path, fingerprint: object) -> Scenario:
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # They were given when it was run.
        scenario = load(folder / RESOLVED_FILE)
    if scenario.fingerprint != fingerprint:
        message = f"{folder / RESOLVED_FILE} no longer has the fingerprint of the scenario that gave these results"
        warn(message, stacklevel=5)
    return scenario


def _read_tables(folder: Path, scenario: Scenario) -> dict[str, pd.DataFrame]:
    """Read the tables that belong to no kind of device."""
    types = _TYPES | dict.fromkeys(("from_node", "to_node") if scenario.traffic.network.has_named_nodes else (), "text")
    types |= dict.fromkeys(("bus", "from_bus", "to_bus", "island") if scenario.feeder.has_named_buses else (), "text")
    required = {name: RELEASED_COLUMNS[name].split() for name in ("periods", "buses", "lines", "roads", "events")}
    required["periods"] += [name for name in _summed(scenario)["periods"] if name not in required["periods"]]
    tables = {name: read_table(folder / f"{name}.csv", types, columns) for name, columns in required.items()}
    if scenario.feeder.has_named_buses:
        island = tables["buses"]["island"]
        tables["buses"]["island"] = island.astype("string").mask(island == "")
    return tables


def _read_devices(folder: Path, scenario: Scenario, kind: Kind[Any]) -> pd.DataFrame:
    """Read the table of a kind. A folder that is older than the kind has neither such devices nor their file."""
    path = folder / f"{kind.table}.csv"
    columns = ["minute", kind.name, *(each.column for each in kind.readings if each.column)]
    types = {kind.name: "text"} | {each.column: "int64" for each in kind.readings if each.column and each.count}
    released = RELEASED_COLUMNS.get(kind.table, "").split()
    if released or scenario.devices(kind) or path.exists():
        return read_table(path, types, released or columns)
    return pd.DataFrame(columns=columns, dtype=float).astype(types | {kind.name: str})


def _summed(scenario: Scenario) -> dict[str, list[str]]:
    """Return the columns that are added up, by table: those of format 1, and those of each later kind in the run."""
    summed = {name: columns.split() for name, columns in _SUMMED.items()}
    for kind in LISTED:
        if kind.table not in RELEASED_COLUMNS and scenario.devices(kind):
            summed[kind.table] = [each.column for each in kind.readings if each.column and each.energy]
            summed["periods"] += [f"{each.energy}_kw" for each in kind.readings if each.energy]
    return summed


def _check_rows(path: Path, table: pd.DataFrame, minutes: Floats) -> None:
    """Refuse a table that was cut short or sorted anew, which would put its figures at the wrong times."""
    if len(table) != len(minutes):
        raise bad_input(path, WHOLE_FILE, f"there are {len(table):,} rows, and the run had {len(minutes):,}", MEND)
    if len(wrong := np.flatnonzero(~np.isclose(table["minute"], minutes, rtol=1e-8))):
        raise bad_input(path, f"row {wrong[0] + 2}, minute", f"minute {minutes[wrong[0]]:g} belongs here", MEND)


def _check_filled(path: Path, table: pd.DataFrame) -> None:
    """Refuse an empty cell, which a total would skip without a word."""
    for row, column in np.argwhere(table.isna().to_numpy())[:1]:
        raise bad_input(path, f"row {row + 2}, {table.columns[column]}", "the cell is empty", MEND)


def _checked_ids(path: Path, found: "pd.Series", ids: list[object]) -> "pd.Series":
    """Return the names as the scenario spells them, since the first release did not mark a user's own apostrophe."""
    for row, (cell, wanted) in enumerate(zip(found.tolist(), ids, strict=True)):
        if wanted not in (cell, f"'{cell}"):
            raise bad_input(path, f"row {row + 2}, {found.name}", f"{cell!r} stands where {wanted!r} belongs", MEND)
    return pd.Series(ids, dtype=found.dtype)
