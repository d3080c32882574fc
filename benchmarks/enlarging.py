"""Write ieee33 out again with more periods, vehicles, roads, buses or batteries, and all else as it was."""

from pathlib import Path

import numpy as np

import twin
from tests.builders import write

_APART = 100
"""Between the ids of one copy and the next."""


def enlarged(
    folder: Path, span: slice, periods: int = 1, vehicles: int = 1, roads: int = 1, buses: int = 1, batteries: int = 0
) -> Path:
    """Return the scenario file for the periods in `span`, with so many `batteries`. The other arguments are factors.

    More periods repeat the span. More vehicles get wider roads and more plugs. More roads are copies of the district,
    with their own routes, that share the trips out. More buses are copies of the feeder, each with its own damage,
    generators and renewables. The stations stay in the first copy.
    """
    base = twin.load("ieee33")

    def profile(values: np.ndarray) -> list[float]:
        return np.tile(values[span], periods).tolist()

    settings = base.settings.model_dump(mode="json", exclude_defaults=True)
    for site, available_kw in zip(settings["renewables"], base.renewable_kw.T, strict=True):
        site["forecast"] = profile(available_kw / site["capacity_kw"])
    for station in settings["stations"]:
        station["plugs"] *= vehicles
    feeders = _feeders(base, settings, buses)
    feeders["grid"] |= {"load_profile": profile(base.load_factor)}
    scales = dict.fromkeys(("demand_scale", "capacity_scale"), vehicles / roads)
    return write(
        folder,
        periods=len(profile(base.load_factor)),
        **feeders,
        **_districts(base, roads),
        roads={"v2g_share": base.v2g_share, "demand_profile": profile(base.demand_factor), **scales},
        stations=settings["stations"],
        batteries=[
            {"name": f"battery{n}", "bus": 24 - 2 * n, "p_max_kw": 100, "energy_kwh": 400, "initial_kwh": 200}
            for n in range(batteries)
        ],
        uncertainty=settings["uncertainty"],
        planning={"training_passes": 2},
    )


def _districts(base: twin.Scenario, copies: int) -> dict[str, object]:
    offsets, traffic = range(0, copies * _APART, _APART), base.traffic
    return {
        "links": [
            (road.from_node + offset, road.to_node + offset, road.capacity_per_hour, road.free_flow_minutes)
            for offset in offsets
            for road in traffic.network.roads
        ],
        "trips": {
            (pair.origin + offset, pair.destination + offset): pair.trips_per_hour
            for offset in offsets
            for pair in traffic.pairs
        },
    }


def _feeders(base: twin.Scenario, settings: dict, copies: int) -> dict[str, object]:
    loads, priority, lines, damaged = {}, {}, [], []
    sources = {"generators": [], "renewables": []}
    for offset in range(0, copies * _APART, _APART):
        for bus, weight in zip(base.feeder.buses, base.priority.tolist(), strict=True):
            loads[bus.id + offset], priority[str(bus.id + offset)] = (bus.load_kw, bus.load_kvar), weight
        for line, is_damaged in zip(base.feeder.lines, base.damaged, strict=True):
            ends = (line.from_bus + offset, line.to_bus + offset)
            lines.append((*ends, line.r_pu, line.x_pu, line.rating_kva or 0, line.closed))
            damaged += ["{}-{}".format(*ends)] * int(is_damaged)
        for kind, copied in sources.items():
            copied += [
                each | {"name": f"{each['name']}_{offset}", "bus": each["bus"] + offset} for each in settings[kind]
            ]
    operations = copies * base.settings.grid.max_switch_operations
    grid = {"damaged_lines": damaged, "load_priority": priority, "max_switch_operations": operations}
    return {"loads": loads, "lines": lines, "grid": grid, **sources}
