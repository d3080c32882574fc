"""Resolve a scenario's profiles and histories."""

import json
import warnings
from collections.abc import Iterable

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import InputWarning
from scenarios.history import History
from scenarios.loading.document import Key
from scenarios.loading.history import read_histories
from scenarios.loading.loader import Reading

_LARGEST_USUAL_FACTOR = 10


def profile_values(reading: Reading, key: Key, profile: float | tuple[float, ...] | str) -> Floats:
    time = reading.settings.time
    if not _readable(reading, key, [profile.rpartition(":")[0]] if isinstance(profile, str) else []):
        return np.zeros(time.periods)
    if isinstance(profile, str):
        return np.array(reading.attempt(lambda: _column(reading, key, profile)) or [0.0] * time.periods)
    if isinstance(profile, tuple) and len(profile) != time.periods:
        reading.note(key, f"it has {len(profile)} values for {time.periods} periods", "Give one for each period.")
        return np.zeros(time.periods)
    return np.ones(time.periods) * profile


def _column(reading: Reading, key: Key, profile: str) -> list[float]:
    name, _, column = profile.rpartition(":")
    if profile not in reading.columns:
        reading.columns[profile] = reading.profiles.read(reading.table(key, name), column)
    return reading.columns[profile].values


def _readable(reading: Reading, key: Key, files: Iterable[str]) -> bool:
    times = (("time", each) for each in ("periods", "period_minutes", "start"))
    return reading.sound(key, *times, *(("files", name) for name in files))


def factor_values(reading: Reading, key: Key, profile: float | tuple[float, ...] | str) -> Floats:
    """Return a profile that multiplies loads or trips. A column of kW or of counts is easily given in its place."""
    values = profile_values(reading, key, profile)
    if isinstance(profile, str) and values.max() > _LARGEST_USUAL_FACTOR:
        name = profile.rpartition(":")[0]
        if not reading.table(key, name).hints.divide_by:
            cause = f"the profile is a multiplier, but reaches {values.max():g}"
            mend = f"Give factors near 1{_or_divide(reading, profile)}."
            warnings.warn(str(reading.document.problem(key, cause, mend)), InputWarning, stacklevel=2)
    return values


def forecast_kw(reading: Reading, site: int) -> Floats:
    key, renewable = ("renewables", site, "forecast"), reading.settings.renewables[site]
    share = profile_values(reading, key, renewable.forecast)
    if share.max() > 1:
        mend = f"Give it as a share of capacity_kw, from 0 to 1{_or_divide(reading, renewable.forecast)}."
        reading.note(key, f"the forecast reaches {share.max():g}", mend)
    return share * renewable.capacity_kw


def _or_divide(reading: Reading, profile: object) -> str:
    if not isinstance(profile, str):
        return ""
    name, _, column = profile.rpartition(":")
    column = json.dumps(column.rpartition("!")[2], ensure_ascii=False)
    setting = reading.table((), name).setting(f"divide_by = {{ {column} = NUMBER }}")
    return f', or set {setting}, where NUMBER may be "peak"'


def histories(reading: Reading) -> tuple[History | None, History | None]:
    names, sites = reading.settings.uncertainty.history, range(len(reading.settings.renewables) or 1)
    members = [*(("renewables", site, "name") for site in sites), ("roads", "network")]
    if not _readable(reading, ("uncertainty",), names) or not reading.sound(*members):
        return None, None
    files = [reading.table(("uncertainty", "history"), name) for name in names]
    return read_histories(reading.document, reading.settings, files) if files else (None, None)
