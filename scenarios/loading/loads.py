"""Resolve the keys that give each bus's load its priority and its profile."""

from collections.abc import Iterator, Mapping

import numpy as np

from scenarios.arrays import Floats, frozen
from scenarios.devices.loads import LoadProfiles
from scenarios.feeder import Feeder
from scenarios.loading.grid import which_buses
from scenarios.loading.loader import Loader
from scenarios.loading.network_profiles import network_factors, warn_of_unused_series
from scenarios.loading.profiles import factor_values
from scenarios.settings.networks import FROM_NETWORK


def load_priority(loader: Loader, feeder: Feeder) -> Floats:
    """Return the priority of each bus."""
    given = loader.settings.grid.load_priority
    priority = np.full(len(feeder.buses), given.get("default", 1.0))
    for bus, position in _named_buses(loader, feeder, "load_priority", given):
        priority[position] = given[bus]
    return priority


def load_profiles(loader: Loader, feeder: Feeder, common: Floats) -> tuple[Floats, LoadProfiles | None]:
    """Return the load factor of the whole feeder, and each bus's if they differ. `common` is `grid.load_profile`."""
    given = loader.settings.grid.load_profiles
    warn_of_unused_series(loader, feeder, loads_follow=FROM_NETWORK in given.values())
    if not given:
        return common, None
    if "default" in given and loader.settings.grid.load_profile != 1:
        cause = "grid.load_profile also gives the profile of all other buses"
        loader.note(("grid", "load_profiles"), cause, "Remove it, or the default here.")
    keys = {name: ("grid", "load_profiles", name) for name in given}
    stated = {name: factor_values(loader, keys[name], each) for name, each in given.items() if each != FROM_NETWORK}
    names = dict.fromkeys(range(len(feeder.buses)), "default")
    names |= {position: bus for bus, position in _named_buses(loader, feeder, "load_profiles", given)}
    own = network_factors(
        loader, feeder, {at: keys[name] for at, name in names.items() if given.get(name) == FROM_NETWORK}
    )
    return _grouped(feeder, np.column_stack([own.get(at, stated.get(name, common)) for at, name in names.items()]))


def _grouped(feeder: Feeder, factors: Floats) -> tuple[Floats, LoadProfiles | None]:
    """A bus without load follows the first that has one, so that it adds no profile."""
    loaded = feeder.load_kva != 0
    factors[:, ~loaded] = factors[:, [loaded.argmax()]]
    distinct, of_bus = np.unique(factors, axis=1, return_inverse=True)
    if distinct.shape[1] == 1:
        return distinct[:, 0], None
    kw = np.abs(feeder.load_kva.real)
    return np.average(factors, 1, kw if kw.any() else None), LoadProfiles(frozen(distinct), frozen(of_bus.ravel()))


def _named_buses(loader: Loader, feeder: Feeder, key: str, given: Mapping[str, object]) -> Iterator[tuple[str, int]]:
    """Yield each bus that a table of `[grid]` names, with its place in the feeder."""
    positions = {str(bus): position for bus, position in feeder.bus_index.items()}
    for bus in (bus for bus in given if bus != "default"):
        if feeder.bus_id(bus) in positions:
            yield bus, positions[feeder.bus_id(bus)]
        else:
            mend = f"{which_buses(feeder, bus)} Use 'default' for all the others."
            loader.note(("grid", key, bus), f"the feeder has no bus '{bus}'", mend)
