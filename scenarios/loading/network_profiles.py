"""Resolve the value "network" of `grid.load_profiles`: the time series that a pandapower network carries."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from scenarios.arrays import Floats
from scenarios.errors import warn, warn_of
from scenarios.feeder import Feeder
from scenarios.loading.document import Key
from scenarios.loading.loader import Loader
from scenarios.loading.profiles import factor_values
from scenarios.readers.grid.pandapower.sources import load_series
from scenarios.time_series import LoadPart

_SUFFIX = "_pload"
_NOISE = 1e-4
"""Two of SimBench's series of EV chargers dip below 0, by up to 0.000012."""


def network_factors(loader: Loader, feeder: Feeder, keys: Mapping[int, Key]) -> dict[int, Floats]:
    """Return the factors by period of some buses. `keys` has each one's place in the feeder, and the key that asks."""
    network, series = loader.settings.grid.network, feeder.time_series
    if not keys:
        return {}
    key = next(iter(keys.values()))
    if not series or "load" not in series.tables:
        mend = 'Name a pandapower file that has profiles["load"], as SimBench\'s do, or give "file.csv:column" here.'
        loader.note(key, f"'{network}' has no time series of loads", mend)
        return {}
    if not loader.can_read_rows(key, [network]):
        return {}
    parts = defaultdict[int, list[LoadPart]](list)
    for part in (each for each in series.loads if feeder.bus_index[each.bus] in keys):
        parts[feeder.bus_index[part.bus]].append(part)
    asked = [part for own in parts.values() for part in own]
    names = list(dict.fromkeys(part.profile for part in asked if part.profile))
    if asked and not names:
        mend = "Name each one's time series in the column 'profile' of the table 'load', or give another profile here."
        loader.note(key, f"none of these loads of '{network}' has a profile", mend)
        return {}
    if (factors := loader.attempt(lambda: _read(loader, key, names))) is None:
        return {}
    what = (
        "loads without a profile keep the same power in every period. Name each one's time series in the column "
        "'profile' of the table 'load', or give its bus another profile in grid.load_profiles"
    )
    warn_of(loader.files[network].path, [part.name for part in asked if not part.profile], what)
    factors[""] = np.ones(loader.settings.time.periods)
    return {bus: _mixed(own, factors) for bus, own in parts.items()}


def warn_of_unused_series(loader: Loader, feeder: Feeder, *, loads_follow: bool) -> None:
    if not (series := feeder.time_series):
        return
    network, others = loader.settings.grid.network, [name for name in series.tables if name != "load"]
    path = loader.files[network].path
    if loads_follow and "load" in series.tables:
        warn(f"{path}: the loads' kvar follow their time series of kW (NAME{_SUFFIX}), so NAME_qload is not used")
    elif "load" in series.tables:
        warn(f'{path}: the time series of its loads are not used. To follow them, set grid.load_profiles = "network"')
    if others:
        unused = f"its time series of generation or storage ({', '.join(f'{name:.40}' for name in others[:5])})"
        warn(f"{path}: {unused} are not used. To vary its static generators, set grid.generation_profile")


def _read(loader: Loader, key: Key, names: list[str]) -> dict[str, Floats]:
    """Each column is entered among those that were read, so it is checked and described as any other."""
    network = loader.settings.grid.network
    table, factors = load_series(loader.table(key, network)), {}
    for name in names:
        profile = f"{network}:{name}{_SUFFIX}"
        loader.columns[profile] = loader.profiles.read(table, name + _SUFFIX, _NOISE)
        factors[name] = factor_values(loader, key, profile)
    return factors


def _mixed(parts: list[LoadPart], factors: Mapping[str, Floats]) -> Floats:
    """Weigh the loads of a bus by their kW, or by their kvar if none has any kW."""
    by_kw, weights = any(part.kva.real for part in parts), defaultdict[str, float](float)
    for part in parts:
        weights[part.profile] += abs(part.kva.real if by_kw else part.kva.imag)
    total = sum(weights.values())
    return np.asarray(sum(weights[name] / total * factors[name] for name in sorted(weights)))
