"""Resolve a scenario's profiles and histories."""

import numpy as np

from scenarios.arrays import Floats
from scenarios.document import Key
from scenarios.history import History
from scenarios.history_sources import read_histories
from scenarios.readers.profiles import read_profile
from scenarios.reading import Reading


def profile_values(reading: Reading, key: Key, profile: float | tuple[float, ...] | str) -> Floats:
    time = reading.settings.time
    if isinstance(profile, str):
        name, _, column = profile.rpartition(":")
        values = reading.attempt(lambda: read_profile(reading.file(key, name), column, time))
        return np.array(values or [0.0] * time.periods)
    if isinstance(profile, tuple) and len(profile) != time.periods:
        reading.note(key, f"it has {len(profile)} values for {time.periods} periods", "Give one for each period.")
        return np.zeros(time.periods)
    return np.ones(time.periods) * profile


def forecast_kw(reading: Reading, site: int) -> Floats:
    key, renewable = ("renewables", site, "forecast"), reading.settings.renewables[site]
    share = profile_values(reading, key, renewable.forecast)
    if share.max() > 1:
        reading.note(key, f"the forecast reaches {share.max():g}", "Give it as a share of capacity_kw, from 0 to 1.")
    return share * renewable.capacity_kw


def histories(reading: Reading) -> tuple[History | None, History | None]:
    files = [reading.file(("uncertainty", "history"), name) for name in reading.settings.uncertainty.history]
    return read_histories(reading.document, reading.settings, files) if files else (None, None)
