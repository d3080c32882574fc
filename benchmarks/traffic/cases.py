"""One hour of trips on a road network, and then time for the roads to empty."""

import tempfile
from pathlib import Path
from typing import Any

import tomli_w

import twin
from scenarios.builtin import builtin_path

EVEN = {"drivers.behaviour": "ideal"}
"""Departures at an even pace, as the other simulators are given them."""
FIXED_ROUTES = {"format": 1}


def one_hour(roads: dict[str, Any], hours: int, overrides: dict[str, object], **tables: object) -> twin.Scenario:
    """Return a scenario of so many `hours` on these `roads`. It needs a feeder, which no benchmark here simulates."""
    grid = {"network": str(builtin_path("ieee33").with_name("feeder.m")), "substation": "available"}
    roads = roads | {"demand_profile": [1] * 4 + [0] * 4 * (hours - 1), "routes_per_pair": 1}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "one_hour.toml"
        path.write_text(
            tomli_w.dumps({"format": 2, "time": {"periods": 4 * hours}, "grid": grid, "roads": roads} | tables)
        )
        return twin.load(path, overrides)


def sioux_falls(
    folder: Path, scale: float, hours: int = 2, overrides: dict[str, object] | None = None
) -> twin.Scenario:
    """Return this share of the published trips. `folder` holds the TNTP files."""
    files = {"network": str(folder / "SiouxFalls_net.tntp"), "demand": str(folder / "SiouxFalls_trips.tntp")}
    return one_hour(files | {"time_unit": "min", "demand_scale": scale}, hours, overrides or {})
