"""Resolve a scenario's profiles: a value for each period, from a number, a list or a column of a table."""

import json

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import warn
from scenarios.loading.document import Key
from scenarios.loading.loader import Loader

_LARGEST_USUAL_FACTOR = 10


def profile_values(loader: Loader, key: Key, profile: float | tuple[float, ...] | str) -> Floats:
    """Return the profile at `key` by period, or zeros if it is wrong, so that loading can go on."""
    time = loader.settings.time
    if not loader.can_read_rows(key, [profile.rpartition(":")[0]] if isinstance(profile, str) else []):
        return np.zeros(time.periods)
    if isinstance(profile, str):
        return np.array(loader.attempt(lambda: _column(loader, key, profile)) or [0.0] * time.periods)
    if isinstance(profile, tuple) and len(profile) != time.periods:
        loader.note(key, f"it has {len(profile)} values for {time.periods} periods", "Give one for each period.")
        return np.zeros(time.periods)
    return np.ones(time.periods) * profile


def factor_values(loader: Loader, key: Key, profile: float | tuple[float, ...] | str) -> Floats:
    """Return a profile that multiplies loads or trips. A column of kW or of counts is easily given in its place."""
    values = profile_values(loader, key, profile)
    if isinstance(profile, str) and values.max() > _LARGEST_USUAL_FACTOR:
        name = profile.rpartition(":")[0]
        if not loader.table(key, name).hints.divide_by:
            cause = f"the profile is a multiplier, but reaches {values.max():g}"
            mend = f"Give factors near 1{_or_divide(loader, profile)}."
            warn(loader.document.problem(key, cause, mend))
    return values


def forecast_kw(loader: Loader, site: int) -> Floats:
    """Return the forecast of a renewable site's power, by period."""
    key, renewable = ("renewables", site, "forecast"), loader.settings.renewables[site]
    share = profile_values(loader, key, renewable.forecast)
    if share.max() > 1:
        mend = f"Give it as a share of capacity_kw, from 0 to 1{_or_divide(loader, renewable.forecast)}."
        loader.note(key, f"the forecast reaches {share.max():g}", mend)
    return share * renewable.capacity_kw


def _column(loader: Loader, key: Key, profile: str) -> list[float]:
    name, _, column = profile.rpartition(":")
    if profile not in loader.columns:
        loader.columns[profile] = loader.profiles.read(loader.table(key, name), column)
    return loader.columns[profile].values


def _or_divide(loader: Loader, profile: object) -> str:
    if not isinstance(profile, str):
        return ""
    name, _, column = profile.rpartition(":")
    column = json.dumps(column.rpartition("!")[2], ensure_ascii=False)
    setting = loader.table((), name).setting(f"divide_by = {{ {column} = NUMBER }}")
    return f', or set {setting}, where NUMBER may be "peak"'
