"""The kinds of device, one file for each. docs/guides/add-a-device.md shows how to add one."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any, Protocol, TypeVar

from scenarios.devices.batteries import BATTERIES
from scenarios.devices.generators import GENERATORS
from scenarios.devices.kind import Kind
from scenarios.devices.loads import LOADS
from scenarios.devices.renewables import RENEWABLES
from scenarios.devices.stations import STATIONS

KINDS: tuple[Kind[Any], ...] = (
    GENERATORS,
    RENEWABLES,
    STATIONS,
    LOADS,
    BATTERIES,
)
"""A new kind goes last: stored policies rely on this order."""

LISTED = tuple(kind for kind in KINDS if kind is not LOADS)
"""The kinds that have a table of their own, in the scenario file and in the results. Loads go with their buses."""
LEVERS = tuple((kind, lever) for kind in KINDS for lever in kind.levers)
READINGS = tuple((kind, reading) for kind in KINDS for reading in kind.readings)
ENERGIES = {reading.energy: reading for kind in (LOADS, *LISTED) for reading in kind.readings if reading.energy}
"""The readings that a run sums up as energies, by their names in its summary; and next those that it sums as costs."""
COSTS = {reading.cost: reading for kind in (LOADS, *LISTED) for reading in kind.readings if reading.cost}
TOTALS = {reading.total: reading for _, reading in READINGS if reading.total}
"""The other rates that a run sums up; and next the stocks, of which it tells what is left."""
STOCKS = {reading.stock: reading for _, reading in READINGS if reading.stock}


class _OfAKind(Protocol):
    @property
    def kind(self) -> Kind[Any]: ...


_Base = TypeVar("_Base", bound=_OfAKind)


def counterparts(base: type[_Base]) -> dict[Kind[Any], type[_Base]]:
    """Return each kind's subclass of `base`, from the file beside `base` that is named like the kind's table."""
    found = {}
    for kind in KINDS:
        module = import_module(f"{base.__module__.rpartition('.')[0]}.{kind.table}")
        own = [each for each in vars(module).values() if isinstance(each, type) and issubclass(each, base)]
        if not (own := [each for each in own if getattr(each, "kind", None) == kind]):
            raise TypeError(f"{module.__name__} has no subclass of {base.__name__} whose kind is that of {kind.table}")
        found[kind] = own[0]
    return found


def released_first(names: Iterable[str], released: Sequence[str]) -> list[str]:
    """Return `names` with those of an earlier release in its order, on which programs may rely, and then the rest."""
    return sorted(names, key=lambda name: released.index(name) if name in released else len(released))
