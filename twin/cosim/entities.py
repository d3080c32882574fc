"""The plant as mosaik entities. An entity's attributes are the columns of its table in a run's results."""

import math
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from scenarios.devices import LISTED
from scenarios.devices.kind import HUGE, Kind, Source
from scenarios.devices.loads import LOADS
from scenarios.errors import suggest_key
from scenarios.scenario import Scenario
from simulators.signals import Conditions
from twin.arguments import is_number
from twin.cosim.faults import SimulatorError

GRID, TRAFFIC = "grid", "traffic"
EXTRA_LOAD = ("extra_load_kw", "extra_load_kvar")
Inputs = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""As mosaik gives them: by entity, attribute and source."""
_ROUNDING_KW = 1e-9


class Column(NamedTuple):
    part: str
    """`GRID` or `TRAFFIC`."""
    read: Callable[[Any], Any]
    """Gives the values by element, from that part's reading of a grid step."""


def _of(part: str, **fields: str) -> dict[str, Column]:
    return {column: Column(part, attrgetter(field)) for column, field in fields.items()}


def _declared(kind: Kind[Any]) -> dict[str, Column]:
    def of_the_grid(name: str) -> Column:
        return Column(GRID, lambda grid: grid.devices[name])

    return {
        each.column: Column(TRAFFIC, attrgetter(each.name)) if each.source is Source.TRAFFIC else of_the_grid(each.name)
        for each in kind.readings
        if each.column
    }


COLUMNS = {
    "buses": _of(GRID, vm_pu="vm_pu", va_degree="va_degree", p_kw="injection_kw", q_kvar="injection_kvar")
    | _declared(LOADS)
    | _of(GRID, island="island"),
    "lines": _of(GRID, closed="closed", loading_percent="loading_percent", p_kw="line_kw"),
    **{kind.table: _declared(kind) for kind in LISTED},
    "roads": _of(TRAFFIC, vehicles="road_vehicles", entry_queue="road_entry_queue", outflow="road_outflow"),
}
"""By table and heading: all but the minute and the names."""
ELEMENTS = {"buses": "bus", "lines": "line", **{kind.table: kind.name for kind in LISTED}, "roads": "road"}
"""By table: what a row is of. With a capital it is the entity's model."""


class Directory:
    """The entities of some tables that one mosaik simulator holds. It reads their outputs from the `parts`."""

    def __init__(self, scenario: Scenario, tables: Iterable[str], parts: Sequence[str]) -> None:
        self._buses = list(scenario.feeder.bus_index)
        self._names = {table: self._buses if table == "buses" else scenario.names(ELEMENTS[table]) for table in tables}
        self._columns = {
            table: {name: each for name, each in COLUMNS[table].items() if each.part in parts} for table in self._names
        }
        self.places = {
            f"{ELEMENTS[table]} {name}": (table, index, name)
            for table, names in self._names.items()
            for index, name in enumerate(names)
        }
        """By the id of each entity: its table, its place in that, and its name."""

    def models(self, inputs: Mapping[str, Iterable[str]]) -> dict[str, Any]:
        """Return the models for a simulator's `meta`. `inputs` are the further attributes by table."""
        return {
            ELEMENTS[table].capitalize(): {
                "public": False,
                "params": [],
                "attrs": list(dict.fromkeys([*columns, *inputs.get(table, ())])),
            }
            for table, columns in self._columns.items()
        }

    def attributes(self, eid: str) -> list[str]:
        """Return the outputs of an entity."""
        return list(self._columns[self.places[eid][0]])

    def children(self) -> list[dict[str, Any]]:
        return [
            {"eid": eid, "type": ELEMENTS[table].capitalize(), "extra_info": {"table": table, "name": name}}
            for eid, (table, _, name) in self.places.items()
        ]

    def outputs(self, asked: Mapping[str, Iterable[str]], readings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """Return what is asked of these entities as JSON values, from each part's reading."""
        found: dict[str, dict[str, Any]] = {}
        for eid in (eid for eid in asked if eid in self.places):
            table, index, _ = self.places[eid]
            if unknown := [name for name in asked[eid] if name not in self._columns[table]]:
                raise ValueError(f"{unknown[0]} of {eid} is an input, and cannot be read")
            columns = {name: self._columns[table][name] for name in asked[eid]}
            found[eid] = {
                name: self._plain(name, each.read(readings[each.part])[index]) for name, each in columns.items()
            }
        return found

    def _plain(self, column: str, value: Any) -> Any:
        """JSON has no NaN. A dark bus has no voltage, and whatever else is empty in a table is None."""
        if math.isnan(value):
            return 0.0 if column == "vm_pu" else None
        return self._buses[int(value)] if column == "island" else np.asarray(value).item()


class ByName(dict[Any, Any]):
    """The entities of one table."""

    def __missing__(self, name: object) -> Any:
        raise LookupError(f"there is no entity {name!r}. {suggest_key(name, self)}")


class Entities:
    """The plant's mosaik entities. Each of `buses`, `lines`, `roads` and the tables of devices has them by name.

    `parents` are the entities whose children they are. In a run, `scenario` and `seed` are that run's.
    """

    def __init__(self, *parents: Any, scenario: Scenario | None = None, seed: int | None = None) -> None:
        self.scenario, self.seed = scenario, seed
        self._tables = {table: ByName() for table in COLUMNS}
        for child in (child for parent in parents for child in parent.children):
            self._tables[child.extra_info["table"]][child.extra_info["name"]] = child

    def __getattr__(self, table: str) -> ByName:
        if table not in COLUMNS:
            raise AttributeError(f"there are no entities called {table!r}. {suggest_key(table, COLUMNS)}")
        return self._tables[table]

    def __dir__(self) -> list[str]:
        return [*COLUMNS, "scenario", "seed"]


class ExtraLoads:
    """What other simulators add to the buses' demand. Each source's value holds until it sends another."""

    def __init__(self, directory: Directory) -> None:
        self._places = directory.places
        self._sent: dict[tuple[str, str, str], float] = {}
        """By bus entity, attribute and source."""

    def _receive(self, inputs: Inputs) -> None:
        for eid, attributes in inputs.items():
            for name in (name for name in EXTRA_LOAD if name in attributes):
                for source, value in attributes[name].items():
                    if not (is_number(value) and abs(value) <= HUGE):
                        sent = "nothing" if value is None else reprlib.repr(value)
                        raise _nonsense(source, f"sent {sent} as {name} of {eid}, which takes a finite number")
                    self._sent[eid, name, source] = float(value)

    def added_to(self, conditions: Conditions, inputs: Inputs) -> Conditions:
        """Take in a step's inputs. Raises `SimulatorError`, also for a demand below 0: an outage would then pay."""
        self._receive(inputs)
        if not self._sent:
            return conditions
        extra = {name: np.zeros(len(conditions.load_kw)) for name in EXTRA_LOAD}
        for (eid, name, _), value in self._sent.items():
            extra[name][self._places[eid][1]] += value
        for (eid, name, source), value in self._sent.items():
            own_kw = conditions.load_kw[bus := self._places[eid][1]]
            if name == EXTRA_LOAD[0] and value < 0 and own_kw + extra[name][bus] < -_ROUNDING_KW:
                raise _nonsense(
                    source,
                    f"sent {value:g} as {name} of {eid}, whose own load is {own_kw:g} kW. A demand cannot fall below "
                    "0; a source belongs in the scenario, as a renewable, a generator or a battery",
                )
        return replace(conditions, **extra)  # type: ignore[arg-type]


def _nonsense(source: str, what: str) -> SimulatorError:
    """`source` is the full id of the entity that has sent it."""
    return SimulatorError(source.partition(".")[0], f"{source} {what}")
