"""The data of a run, and how it is written to a folder."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from scenarios.files import Changes, check_writable, provisionally
from scenarios.loading.export import resolved_files
from scenarios.scenario import Scenario
from twin.results.folder import (
    SUMMARY_FILE,
    TRACEBACKS_FILE,
    refuse_to_overwrite,
    summary_bytes,
    table_bytes,
    unfinished,
)

RELEASED_COLUMNS = {
    "periods": "minute period clock demand_kw planned_served_kw served_kw shed_planned_kw shed_emergency_kw "
    "planned_generators_kw generators_kw planned_renewables_kw renewables_kw planned_v2g_kw v2g_kw "
    "planned_substation_kw substation_kw planned_losses_kw losses_kw planned_shed_kw shed_kw "
    "planned_renewables_curtailed_kw renewables_curtailed_kw planned_shedding_cost shedding_cost curtailment_cost "
    "travel_cost v2g_compensation departed arrived vehicle_hours en_route switch_operations rejected",
    "buses": "minute bus vm_pu va_degree p_kw q_kvar demand_kw served_kw shed_planned_kw shed_emergency_kw island",
    "lines": "minute line from_bus to_bus closed loading_percent p_kw",
    "generators": "minute generator p_kw q_kvar set_point_kw",
    "renewables": "minute renewable available_kw p_kw",
    "stations": "minute station offered_kw p_kw price_per_kwh plugged queued sessions declined balked gave_up",
    "roads": "minute road from_node to_node vehicles entry_queue outflow",
    "events": "minute kind target reason",
}
"""The tables and columns that every folder of format 1 has. Later releases write more."""


PHASE_TYPES = {"minute": "float64", "bus": "object", "phase": "int64", "vm_pu": "float64", "va_degree": "float64"}


CREW_TYPES = {"minute": "float64", **dict.fromkeys(("crew", "activity", "target", "node", "road"), "str")}
CREW_TYPES |= dict.fromkeys(("road_share", "worked_minutes"), "float64")


def no_phases() -> pd.DataFrame:
    return pd.DataFrame(columns=list(PHASE_TYPES)).astype(PHASE_TYPES)


def no_crews() -> pd.DataFrame:
    return pd.DataFrame(columns=list(CREW_TYPES)).astype(CREW_TYPES)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RunData:
    """What a run's folder holds, and what a report draws. Each DataFrame is saved as the CSV file of its name."""

    scenario: Scenario
    summary: dict[str, Any]
    periods: pd.DataFrame
    buses: pd.DataFrame
    lines: pd.DataFrame
    generators: pd.DataFrame
    renewables: pd.DataFrame
    stations: pd.DataFrame
    batteries: pd.DataFrame
    roads: pd.DataFrame
    events: pd.DataFrame
    crews: pd.DataFrame = field(default_factory=no_crews)
    phases: pd.DataFrame = field(default_factory=no_phases)
    """It has rows, and is saved, only if the flow was unbalanced."""
    tracebacks: str = ""
    """The controller's own traceback for each of its errors and missed deadlines; the text of tracebacks.txt."""


TABLES = tuple(each.name for each in fields(RunData) if each.type is pd.DataFrame and each.name != "phases")
"""Those that every run saves."""
PHASES_FILE = "phases.csv"


class Total(NamedTuple):
    planned: float | None
    """None unless the controller stated a plan in every period."""
    delivered: float


def total(run: RunData, column: str) -> Total:
    """Sum a column of the table of periods. A power becomes an energy."""
    plan, factor = run.periods.get(f"planned_{column}"), run.scenario.time.period_hours if column.endswith("_kw") else 1
    planned = None if plan is None or plan.isna().any() else float(plan.sum()) * factor
    return Total(planned, float(run.periods[column].sum()) * factor)


def prepare(folder: Path, scenario: Scenario) -> None:
    """Make sure that a run can be written to `folder`, and that nothing but an earlier run would be lost."""
    check_writable(folder)
    files = (SUMMARY_FILE, TRACEBACKS_FILE, *(f"{table}.csv" for table in TABLES), *resolved_files(scenario))
    paths = [folder / name for name in (*files, *[PHASES_FILE] * bool(scenario.feeder.phases))]
    replaceable = bool(_earlier_summary(folder))
    taken = [path for path in paths if path.is_dir() or (path.exists() and not replaceable)]
    taken += [parent for parent in {path.parent for path in paths} if parent.is_file()]
    refuse_to_overwrite(folder, [str(path.relative_to(folder)) for path in taken], "run")


@contextmanager
def written(folder: Path, run: RunData) -> Iterator[bool]:
    """Write every file of a run but its report, or else none, and give whether they replace an earlier run.

    That run is put back if the block raises `WriteError`. Raises `InputError`.
    """
    prepare(folder, run.scenario)
    earlier = _earlier_summary(folder)
    with provisionally(_changes(folder, run, bool(earlier.get("phases")))):
        yield bool(earlier)


def _changes(folder: Path, run: RunData, had_phases: bool) -> Changes:
    summary = run.summary
    # Until the last file is in place the summary says so, and even after a kill no mix of two runs can pass for one.
    heading = {"format": summary["format"], "status": "writing", "provenance": summary["provenance"]}
    yield from unfinished(folder, heading)
    yield from ((folder / f"{name}.csv", table_bytes(getattr(run, name))) for name in TABLES)
    if len(run.phases) or had_phases:
        yield folder / PHASES_FILE, table_bytes(run.phases) if len(run.phases) else None
    yield folder / TRACEBACKS_FILE, run.tracebacks.encode(errors="backslashreplace") or None
    yield from ((folder / name, content) for name, content in resolved_files(run.scenario).items())
    yield folder / SUMMARY_FILE, summary_bytes(summary)


def _earlier_summary(folder: Path) -> dict[str, Any]:
    """Return the summary of the run that the folder holds, or nothing."""
    try:
        summary = json.loads((folder / SUMMARY_FILE).read_bytes())
        return summary if "v2g-twin" in summary["provenance"]["versions"] and summary.get("kind") != "study" else {}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}
