"""Load a scenario: read its file and the files that it names, and check that they fit together."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from scenarios import limits
from scenarios.arrays import Floats, frozen
from scenarios.builtin import BUILT_IN, builtin_path
from scenarios.devices import LISTED
from scenarios.errors import WHOLE_FILE, bad_input, noting_warnings, warn, warn_of
from scenarios.feeder import Feeder
from scenarios.loading.document import Document
from scenarios.loading.events import add_events
from scenarios.loading.grid import check_buses, named_lines, read_feeder, standing_mesh, warn_of_limits
from scenarios.loading.history import read_histories
from scenarios.loading.loader import Loader
from scenarios.loading.loads import load_priority, load_profiles
from scenarios.loading.profiles import factor_values, forecast_kw
from scenarios.loading.restoration import add_crews, add_storm
from scenarios.loading.roads import read_traffic
from scenarios.loading.sessions import read_sessions
from scenarios.readers.text import read_text
from scenarios.roads import Traffic
from scenarios.scenario import Scenario
from scenarios.settings.networks import Roads

_MULTIPLIERS = ("capacity_scale", "demand_scale", "demand_profile", "v2g_share", "wave_speed_share")
_OF_TRAFFIC = [("roads", key) for key in Roads.model_fields if key not in _MULTIPLIERS]
"""The keys that must be right before the files of the roads are read."""


def load(source: str | os.PathLike[str], overrides: Mapping[str, object] | None = None) -> Scenario:
    """Load a built-in scenario by name, or a TOML file.

    `overrides` maps dotted keys to values, as `--set` does: `{"costs.emergency_factor": 1}`. Raises `InputError`.
    """
    path = builtin_path(source) if isinstance(source, str) and source in BUILT_IN else Path(source)
    mend = f"Give a TOML file, or a built-in scenario: {', '.join(BUILT_IN)}."
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
        mend = " ".join([*(f"Did you mean '{each}'?" for each in sorted(path.glob("*.toml"))[:1]), mend])
    if "\0" in str(path):
        raise bad_input(path, WHOLE_FILE, "no file can have this name", mend)
    try:
        file = read_text(path, legacy=False, limit=limits.SCENARIO_BYTES)
    except OSError as error:
        raise bad_input(path, WHOLE_FILE, f"the scenario cannot be read ({error.strerror})", mend) from None
    with noting_warnings() as noted:
        scenario = _resolve(Loader(Document.parse(file, overrides or {})))
    paths = [file.path, *(each.path for each in scenario.files.values())]
    return replace(scenario, warnings=tuple(dict.fromkeys(_without_folders(each, paths) for each in noted)))


def _without_folders(message: str, paths: list[str]) -> str:
    """Results are shared, and should not depend on where their files lay."""
    for path in sorted(paths, key=len, reverse=True):
        message = message.replace(path, Path(path).name)
    return message


def _resolve(loader: Loader) -> Scenario:
    feeder = loader.attempt(lambda: read_feeder(loader)) if loader.sound(("grid", "network")) else None
    settings, grid = loader.settings, loader.settings.grid
    traffic = loader.attempt(lambda: read_traffic(loader)) if loader.sound(*_OF_TRAFFIC) else None
    _check_length(loader, feeder, traffic)
    load_factor = factor_values(loader, ("grid", "load_profile"), grid.load_profile)
    demand_factor = factor_values(
        loader, ("roads", "demand_profile"), settings.roads.demand_profile if settings.roads else 0
    )
    renewable_kw = np.zeros((settings.time.periods, len(settings.renewables)))
    for site in range(len(settings.renewables)):
        renewable_kw[:, site] = forecast_kw(loader, site)
    if traffic:
        _check_trips(loader, traffic, demand_factor)
    renewable_history, traffic_history = loader.attempt(lambda: read_histories(loader)) or (None, None)
    sessions = loader.attempt(lambda: read_sessions(loader))
    load_factor, bus_profiles = load_profiles(loader, feeder, load_factor) if feeder else (load_factor, None)
    loader.check_hints()
    if feeder is None:
        raise loader.error()
    check_buses(loader, feeder)
    damaged = named_lines(loader, feeder, "damaged_lines")
    closed = np.array([line.closed for line in feeder.lines], bool) & ~named_lines(loader, feeder, "open_lines")
    has_switch = (
        np.ones_like(damaged) if grid.switchable_lines is None else named_lines(loader, feeder, "switchable_lines")
    )
    priority = load_priority(loader, feeder)
    scenario = Scenario(
        name=settings.name or Path(loader.document.file.path).stem,
        settings=loader.settings,
        feeder=feeder,
        traffic=traffic or Traffic(),
        damaged=frozen(damaged),
        initially_closed=frozen(closed & ~damaged),
        switchable=frozen(has_switch & ~damaged),
        has_switch=frozen(has_switch),
        normally_closed=frozen(closed),
        priority=frozen(priority),
        load_factor=frozen(load_factor),
        renewable_kw=frozen(renewable_kw),
        demand_factor=frozen(demand_factor),
        files=loader.files,
        bus_profiles=bus_profiles,
        renewable_history=renewable_history,
        traffic_history=traffic_history,
        profile_origins={profile: column.origin for profile, column in loader.columns.items()},
        sessions=sessions,
        mesh=standing_mesh(loader, feeder, closed),
    )
    scenario = add_crews(loader, add_events(loader, add_storm(loader, scenario)))
    _warn_of_pitfalls(loader.document.file.path, scenario)
    warn_of_limits(scenario)
    return scenario


def _warn_of_pitfalls(path: str, scenario: Scenario) -> None:
    if (overload := scenario.road_overload).roads:
        roads = f"{len(overload.roads):,} roads" if len(overload.roads) > 1 else "a road"
        warn(f"{path}: demand is far beyond the capacity of {roads}. {overload.described()}")
    if scenario.settings.protection.enabled:
        names = Counter(
            name for element in ("line", *(kind.name for kind in LISTED)) for name in scenario.names(element)
        )
        shared = (name for name, count in names.items() if count > 1)
        warn_of(path, shared, "a controller cannot tell which has tripped where sources or lines share a name")


def _check_length(loader: Loader, feeder: Feeder | None, traffic: Traffic | None) -> None:
    settings, time = loader.settings, loader.settings.time
    steps = time.periods * time.steps_per_period
    devices = sum(len(getattr(settings, kind.table)) for kind in LISTED)
    each_step = 2 * devices + (4 * len(feeder.buses) + 2 * len(feeder.lines) if feeder else 0)
    each_step += 2 * int(feeder.phases.present.sum()) if feeder and feeder.phases else 0
    each_period = 4 * len(traffic.network.roads) if traffic else 0
    loader.check_size(("time", "periods"), limits.GRID_STEPS, steps)
    loader.check_size(("time", "periods"), limits.RECORDS, steps * each_step + time.periods * each_period)


def _check_trips(loader: Loader, traffic: Traffic, demand_factor: Floats) -> None:
    if roads := loader.settings.roads:
        hours = float(demand_factor.sum()) * loader.settings.time.period_hours
        trips = hours * sum(pair.trips_per_hour for pair in traffic.pairs)
        loader.check_size(("roads", "demand"), limits.VEHICLES, trips)
        loader.check_size(("roads", "v2g_share"), limits.EVS, trips * roads.v2g_share)
        if loader.settings.drivers.reroute_share:
            labels = len(traffic.network.roads) * len({pair.destination for pair in traffic.pairs})
            loader.check_size(("roads", "demand"), limits.ROUTING, labels)
