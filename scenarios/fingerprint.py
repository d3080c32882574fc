"""Hashes of a scenario's parts, which follow their content and not the way in which it was written."""

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np

from scenarios.settings.general import SESSIONS_OPTIONS

DESCRIBED_BY_DATA: dict[str, Any] = {
    "format": True,
    "name": True,
    "files": True,
    "events": True,
    "storm": {"line_probability", "road_probability", "wind_m_s", "fragility"},
    "repairs": {"hours", "nodes"},
    "grid": {
        "network",
        "damaged_lines",
        "open_lines",
        "switchable_lines",
        "load_profile",
        "load_profiles",
        "load_priority",
        "only_listed_switches",
        "existing_generation",
        "generation_profile",
        "generators_hold_voltage",
        "idle_storage",
        "storage_charge_share",
    },
    "renewables": {"__all__": {"forecast"}},
    "roads": {
        *("network", "nodes", "time_unit", "length_unit", "speed_unit", "capacity_scale"),
        *("default_speed_kph", "default_lane_capacity_per_hour"),
        *("demand", "demand_scale", "demand_profile", "unreachable"),
    },
    "drivers": {"sessions", *SESSIONS_OPTIONS},
    "uncertainty": {"history", "history_columns", "history_floor"},
}
"""The keys that are left out of the hashes, because what was read from them is hashed instead."""


def digest(value: object) -> str:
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
