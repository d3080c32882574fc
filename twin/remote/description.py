"""What a remote controller is told of the scenario.

Each part is named here, so that a table added to the scenario is not sent until someone has judged that it gives
nothing of the day away.
"""

from dataclasses import asdict
from typing import Any

from scenarios.devices import LISTED
from scenarios.scenario import Scenario
from scenarios.settings.general import SESSIONS_OPTIONS
from twin.remote.messages import to_json

_OF_THE_GRID = {
    "voltage_pu",
    "max_switch_operations",
    "switching_minutes",
    "load_blocks",
    "cold_load_factor",
    "cold_load_minutes",
}


def describe(scenario: Scenario) -> Any:
    """Return the equipment, the limits and the prices, as JSON values. Forecasts come with each observation."""
    settings, feeder, traffic = scenario.settings, scenario.feeder, scenario.traffic
    roads = traffic.network
    lines = zip(feeder.line_names, feeder.lines, scenario.initially_closed, scenario.switchable, strict=True)
    description = {
        "name": scenario.name,
        "time": settings.time.model_dump(),
        "grid": settings.grid.model_dump(include=_OF_THE_GRID),
        "protection": settings.protection.model_dump(),
        "buses": [asdict(bus) | {"priority": each} for bus, each in zip(feeder.buses, scenario.priority, strict=True)],
        "lines": [
            {"name": name, **asdict(line), "closed": closed, "switchable": switchable}
            for name, line, closed, switchable in lines
        ],
        "substations": scenario.substations,
        **{kind.table: [each.described() for each in scenario.devices(kind)] for kind in LISTED},
        "roads": [{"name": name, **asdict(road)} for name, road in zip(roads.road_names, roads.roads, strict=True)],
        "pairs": traffic.pairs,
        "routes": traffic.routes,
        "v2g_share": scenario.v2g_share,
        "drivers": settings.drivers.model_dump(exclude={"sessions", *SESSIONS_OPTIONS}),
        "uncertainty": settings.uncertainty.model_dump(
            include={"renewable_std", "demand_std", "load_std", "persistence"}
        ),
        "costs": settings.costs.model_dump(),
        "crews": [crew.model_dump() for crew in settings.crews],
        "repairs": scenario.worksites
        and {
            "hours": dict(zip(feeder.line_names, scenario.worksites.hours, strict=True)),
            "nodes": dict(zip(feeder.line_names, scenario.worksites.nodes, strict=True)),
            "spread": settings.repairs.spread,
        },
        "communication": settings.communication.model_dump(),
        "load_profiles": scenario.bus_profiles,
    }
    return to_json(description)
