"""How well people were served: the shares of load kept alive, and the hours spent waiting."""

import numpy as np
import pandas as pd

from scenarios.scenario import Scenario


def critical_buses(scenario: Scenario) -> list[int]:
    """Return the loaded buses of the highest priority. Where all have one priority, that is all of them."""
    loaded = {
        bus.id: rank for bus, rank in zip(scenario.feeder.buses, scenario.priority, strict=True) if bus.load_kw > 0
    }
    highest = max(loaded.values(), default=0)
    return [bus for bus, rank in loaded.items() if rank == highest]


def load_served(scenario: Scenario, buses: pd.DataFrame) -> dict[str, float | None]:
    """Return the share of the demand that was served: critical, weighted by priority, and all. None if none was due."""
    energy = (
        buses.groupby("bus")[["served_kw", "demand_kw"]].sum().reindex(list(scenario.feeder.bus_index), fill_value=0)
    )
    loaded = energy["demand_kw"].to_numpy() > 0
    critical = energy.index.isin(critical_buses(scenario)).astype(float)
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
