"""The figures of summary.json."""

import math
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from controller.interface import Clairvoyant, Controller, Trained
from scenarios.devices import TOTALS
from scenarios.scenario import Scenario
from simulators.grid.violations import PHASE_TROUBLES
from twin.cosim.faults import ERROR, LATE, Fault
from twin.cosim.foresight import ORACLE, controller_seed
from twin.cosim.parts import Step
from twin.cosim.world import Setup
from twin.plugins.spec import Origin
from twin.results.accounts import accounts
from twin.results.alerts import STRANDED_MINUTES
from twin.results.damage import damage_figures
from twin.results.resilience import Service
from twin.results.stocks import stock_figures
from twin.surrogates.plant import Plant

FORMAT = 1

_LIBRARIES = ("v2g-twin", "mosaik", "pandapower", "power-grid-model", "simpy", "pyomo", "highspy", "numpy", "scipy")


def figures(scenario: Scenario, steps: Sequence[Step], tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Return what was measured. A figure of which there is no reading is None."""
    periods, stations = tables["periods"], tables["stations"]
    voltages = tables["phases" if len(tables["phases"]) else "buses"]["vm_pu"]
    seconds = [step.orders.decision_seconds for step in steps[:: scenario.time.steps_per_period]]

    def total(column: str) -> float:
        return float(periods[column].sum())

    counted = accounts(scenario, steps, periods)
    overpaid = stations["price_per_kwh"] > scenario.dearest_shedding_per_kwh
    return {
        "energy_kwh": counted["energy_kwh"],
        "cost": counted["cost"],
        **{each.name: total(each.name) for each in TOTALS},
        **stock_figures(scenario, steps, tables),
        "load_served": load_served(scenario, tables["buses"]),
        "resilience": Service(scenario, tables["buses"]).figures(),
        **damage_figures(scenario, tables["events"]),
        "waiting_hours": waiting_hours(scenario, stations, tables["roads"]),
        "voltage_pu": {"min": _known(voltages.min()), "max": _known(voltages.max())},
        "vehicles": {
            "departed": total("departed"),
            "arrived": _known(periods["arrived"].sum(skipna=False)),
            "en_route": _known(steps[-1].traffic.en_route) if steps else 0.0,
            "vehicle_hours": total("vehicle_hours"),
            "v2g_sessions": int(stations["sessions"].sum()),
            "released": _known(sum(step.traffic.released for step in steps)),
            "stranded": _known(_stranded(scenario, tables["roads"])),
        },
        "violations": counted["violations"],
        **_phase_figures(scenario, steps),
        "unrated_lines": scenario.feeder.unrated_lines,
        "protection_trips": counted["protection_trips"],
        "blackouts": sum(step.grid.blackout for step in steps),
        "gridlock_minutes": _known(sum(step.traffic.gridlock_minutes for step in steps)),
        "overloaded_roads": len(scenario.road_overload.roads),
        "overpaid_kwh": float(stations["p_kw"][overpaid].sum()) * scenario.time.grid_step_minutes / 60,
        "switch_operations": int(total("switch_operations")),
        "rejected_actions": int(total("rejected")),
        "decision_seconds": {
            "mean": sum(seconds) / len(seconds) if seconds else None,
            "max": max(seconds, default=None),
        },
    }


def _phase_figures(scenario: Scenario, steps: Sequence[Step]) -> dict[str, Any]:
    """Only the run of an unbalanced feeder has any. `phases` is None if it was solved as a balanced one."""
    if not scenario.feeder.phases:
        return {}
    solved = [step.grid for step in steps if step.grid.phase_vm_pu is not None]
    if not solved:
        return {"phases": None, "balanced_steps": len(steps)}
    voltages = (grid.phase_vm_pu for grid in solved if grid.phase_vm_pu is not None)
    spread_pu = np.fmax.reduce([np.fmax.reduce(np.fmax.reduce(pu, 1) - np.fmin.reduce(pu, 1)) for pu in voltages])
    counts = {kind: sum(kind in grid.phase_troubles for grid in solved) for kind in PHASE_TROUBLES}
    return {"phases": {"spread_pu": _known(spread_pu), **counts}, "balanced_steps": 0}


def load_served(scenario: Scenario, buses: pd.DataFrame) -> dict[str, float | None]:
    """Return the share of the demand that was served: critical, weighted by priority, and all. None if none was due.

    Cold load is left out, or switching a load off and on would raise its share.
    """
    if "cold_load_kw" in buses:
        buses = buses.assign(**{name: buses[name] - buses["cold_load_kw"] for name in ("served_kw", "demand_kw")})
    energy = (
        buses.groupby("bus")[["served_kw", "demand_kw"]].sum().reindex(list(scenario.feeder.bus_index), fill_value=0)
    )
    loaded = energy["demand_kw"].to_numpy() > 0
    critical = energy.index.isin(scenario.critical_buses).astype(float)
    weights = {"critical": critical, "weighted": scenario.priority, "all": np.ones(len(energy))}
    shares: dict[str, float | None] = {}
    for name, weight in weights.items():
        served, due = (float((loaded * weight * energy[column].to_numpy()).sum()) for column in energy)
        shares[name] = min(served / due, 1.0) if due else None
    return shares


def waiting_hours(scenario: Scenario, stations: pd.DataFrame, roads: pd.DataFrame) -> dict[str, float]:
    """Return the vehicle-hours in queues for a plug, and for entering a road, as counted after each grid step."""
    hours = scenario.time.grid_step_minutes / 60
    return {"stations": float(stations["queued"].sum()) * hours, "roads": float(roads["entry_queue"].sum()) * hours}


def _stranded(scenario: Scenario, roads: pd.DataFrame) -> float:
    """Return the vehicles that one road has held up for `STRANDED_MINUTES` at the end, if first in is first out."""
    if roads.empty:
        return 0.0
    free_flow = np.array([road.free_flow_minutes for road in scenario.traffic.network.roads])
    vehicles, queued, outflow = (
        roads[column].to_numpy(float).reshape(-1, len(free_flow)) for column in ("vehicles", "entry_queue", "outflow")
    )
    left = outflow.cumsum(axis=0)
    minutes_ago = scenario.time.grid_step_minutes * np.arange(len(left))[::-1, None]
    due = minutes_ago >= free_flow + STRANDED_MINUTES
    # A driver may give up a queue for another road, so the count of those who came can fall again.
    came = np.minimum.accumulate((left + vehicles + queued)[::-1])[::-1]
    stranded = float(np.maximum((came * due).max(axis=0) - left[-1], 0).sum())
    return 0.0 if stranded < 0.5 else stranded


def _known(reading: float) -> float | None:
    return None if math.isnan(reading) else float(reading)


def fault_counts(faults: Sequence[Fault]) -> dict[str, int]:
    kinds = [fault.kind for fault in faults]
    return {"controller_errors": kinds.count(ERROR), "missed_deadlines": kinds.count(LATE)}


def oracle_bounds(controller: Controller, origin: Origin) -> dict[str, float | None] | None:
    bounds = controller.bounds() if origin.built_in == ORACLE and isinstance(controller, Clairvoyant) else None
    return {name: float(cost) if math.isfinite(cost) else None for name, cost in bounds.items()} if bounds else None


def provenance(
    scenario: Scenario, controller: Controller, origin: Origin, setup: Setup, plant: Plant
) -> dict[str, Any]:
    return {
        "scenario": scenario.name,
        "fingerprint": scenario.fingerprint,
        "seed": setup.seed,
        "controller_seed": controller_seed(scenario, setup.seed, origin.built_in),
        "controller": origin.name,
        "options": dict(origin.options),
        "source_sha256": origin.source_sha256,
        "on_error": setup.rules.on_error,
        "deadline_seconds": setup.rules.deadline_seconds,
        "policy": controller.policy_provenance() if isinstance(controller, Trained) else None,
        "plant": plant.name,
        "grid_solver": plant.flow.name,
        "versions": dict(versions()),
    }


@cache
def versions() -> Mapping[str, str]:
    libraries = [*_LIBRARIES, *["opendssdirect.py"] * bool(find_spec("opendssdirect"))]
    return {"python": platform.python_version()} | {library: version(library) for library in libraries}
