"""The resolved scenario: settings, networks and profiles, validated and read-only."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from scenarios.arrays import Bools, Floats
from scenarios.feeder import Feeder, Substation
from scenarios.history import History
from scenarios.readers.text import BinaryFile, TextFile
from scenarios.roads import Traffic
from scenarios.settings import Settings, Time

_DESCRIBED_BY_DATA: dict[str, Any] = {
    "format": True,
    "name": True,
    "files": True,
    "grid": {"network", "damaged_lines", "open_lines", "switchable_lines", "load_profile", "load_priority"},
    "renewables": {"__all__": {"forecast"}},
    "roads": {"network", "nodes", "time_unit", "capacity_scale", "demand", "demand_scale", "demand_profile"},
    "uncertainty": {"history", "history_columns", "history_floor"},
}


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """All that defines a day, short of its seed. `twin.load` makes one."""

    name: str
    settings: Settings
    """The file's keys with their defaults, for instance `settings.generators[0].p_max_kw`."""
    feeder: Feeder
    traffic: Traffic
    damaged: Bools
    """By line, as are the next two."""
    initially_closed: Bools
    switchable: Bools
    """Never true of a damaged line."""
    priority: Floats
    """By bus."""
    load_factor: Floats
    """By period: the multiple of each bus's load."""
    renewable_kw: Floats
    """By period and site: the forecast of available power."""
    demand_factor: Floats
    """By period: the forecast multiple of each pair's trips."""
    files: Mapping[str, TextFile | BinaryFile]
    """The files that were read, by the path that the scenario gives."""
    renewable_history: History | None = None
    """The past errors of the sites, if `uncertainty.history` has them."""
    traffic_history: History | None = None
    """Those of EV trips and of other trips."""
    profile_origins: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """By "file:column": which rows gave that profile, and what was done to them."""

    def __repr__(self) -> str:
        sizes = f"{len(self.feeder.buses)} buses, {len(self.traffic.network.roads)} roads, {self.time.periods} periods"
        return f"<Scenario {self.name}: {sizes}>"

    @property
    def time(self) -> Time:
        return self.settings.time

    @property
    def substations(self) -> tuple[Substation, ...]:
        """The substations that supply the feeder."""
        return self.feeder.substations if self.settings.grid.substation == "available" else ()

    @property
    def v2g_share(self) -> float:
        return self.settings.roads.v2g_share if self.settings.roads else 0.0

    @cached_property
    def digests(self) -> dict[str, str]:
        """A hash of each part. It follows content, not paths, and leaves out keys at their default."""
        parts = self.settings.model_dump(exclude=_DESCRIBED_BY_DATA, exclude_defaults=True)
        parts |= {
            "feeder": self.feeder,
            "line states": [self.damaged, self.initially_closed, self.switchable],
            "loads": [self.priority, self.load_factor],
            "renewable forecasts": self.renewable_kw,
            "road network": self.traffic.network,
            "trips": [[pair.origin, pair.destination, pair.trips_per_hour] for pair in self.traffic.pairs],
            "demand profile": self.demand_factor,
        }
        histories = {"renewable history": self.renewable_history, "traffic history": self.traffic_history}
        parts |= {name: history.digest for name, history in histories.items() if history}
        return {name: _digest(part) for name, part in parts.items() if not (isinstance(part, dict) and not part)}

    @property
    def fingerprint(self) -> str:
        return _digest(self.digests)


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()[:16]


def _canonical(value: Any) -> Any:
    """Round numbers to 12 digits, so that the last bit of a unit conversion does not change a hash."""
    if dataclasses.is_dataclass(value):
        fields = [each for each in dataclasses.fields(value) if each.compare]
        value = {each.name: getattr(value, each.name) for each in fields if getattr(value, each.name) != each.default}
    if isinstance(value, dict):
        return {key: _canonical(entry) for key, entry in value.items()}
    if isinstance(value, frozenset):
        value = sorted(value)
    if isinstance(value, list | tuple | np.ndarray):
        return [_canonical(entry) for entry in value]
    return f"{float(value) + 0.0:.12g}" if isinstance(value, float | np.generic) else value
