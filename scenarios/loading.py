"""Load a scenario: read its file and the files that it names, and check that they fit together."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from scenarios.arrays import Bools, Floats, frozen
from scenarios.catalogue import BUILT_IN, builtin_path
from scenarios.document import Document, Key
from scenarios.errors import WHOLE_FILE, InputError, InputWarning, Problem, bad_input, suggest
from scenarios.feeder import Feeder
from scenarios.history import History
from scenarios.history_sources import read_histories
from scenarios.readers import pandapower_nets, tntp
from scenarios.readers.matpower import read_matpower
from scenarios.readers.profiles import read_profile
from scenarios.readers.text import TextFile, read_text
from scenarios.roads import Traffic, route_trips
from scenarios.scenario import Scenario
from scenarios.validation import validate

_Part = TypeVar("_Part")


def load(source: str | os.PathLike[str], overrides: Mapping[str, object] | None = None) -> Scenario:
    """Load a built-in scenario by name, or a TOML file.

    `overrides` maps dotted keys to values, as `--set` does: `{"costs.emergency_factor": 1}`. Raises `InputError`.
    """
    path = builtin_path(source) if isinstance(source, str) and source in BUILT_IN else Path(source)
    mend = f"Give a TOML file, or a built-in scenario: {', '.join(BUILT_IN)}."
    if "\0" in str(path):
        raise bad_input(path, WHOLE_FILE, "no file can have this name", mend)
    try:
        file = read_text(path, legacy=False)
    except OSError as error:
        raise bad_input(path, WHOLE_FILE, f"the scenario cannot be read ({error.strerror})", mend) from None
    return _Resolver(Document.parse(file, overrides or {})).scenario()


class _Resolver:
    """Resolves each part on its own, so that one mistake does not hide the others."""

    def __init__(self, document: Document) -> None:
        self.document = document
        self.settings = validate(document)
        self.files: dict[str, TextFile] = {}
        self.problems: list[Problem] = []

    def scenario(self) -> Scenario:
        settings, grid = self.settings, self.settings.grid
        load_factor = self._profile(("grid", "load_profile"), grid.load_profile)
        demand_factor = self._profile(
            ("roads", "demand_profile"), settings.roads.demand_profile if settings.roads else 0
        )
        renewable_kw = np.zeros((settings.time.periods, len(settings.renewables)))
        for site in range(len(settings.renewables)):
            renewable_kw[:, site] = self._forecast_kw(site)
        traffic = self._attempt(self._traffic)
        renewable_history, traffic_history = self._attempt(self._histories) or (None, None)
        feeder = self._attempt(self._feeder)
        if feeder is None:
            raise self._error()
        self._check_buses(feeder)
        damaged = self._lines(feeder, "damaged_lines")
        closed = np.array([line.closed for line in feeder.lines], bool) & ~damaged & ~self._lines(feeder, "open_lines")
        switchable = ~damaged if grid.switchable_lines is None else self._lines(feeder, "switchable_lines") & ~damaged
        self._check_supply(feeder, closed)
        priority = self._priority(feeder)
        if self.problems or traffic is None:
            raise self._error()
        return Scenario(
            name=settings.name or Path(self.document.file.path).stem,
            settings=settings,
            feeder=feeder,
            traffic=traffic,
            damaged=frozen(damaged),
            initially_closed=frozen(closed),
            switchable=frozen(switchable),
            priority=frozen(priority),
            load_factor=frozen(load_factor),
            renewable_kw=frozen(renewable_kw),
            demand_factor=frozen(demand_factor),
            files=self.files,
            renewable_history=renewable_history,
            traffic_history=traffic_history,
        )

    def _error(self) -> InputError:
        return InputError(*dict.fromkeys(self.problems))

    def _note(self, key: Key, cause: str, mend: str) -> None:
        self.problems.append(self.document.problem(key, cause, mend))

    def _attempt(self, read: Callable[[], _Part]) -> _Part | None:
        try:
            return read()
        except InputError as error:
            self.problems.extend(error.problems)
            return None

    def _file(self, key: Key, name: str) -> TextFile:
        if name not in self.files:
            path = Path(self.document.file.path).parent / name
            mend = "Give the path from the scenario file's folder."
            if "\0" in name or not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
                raise self.document.error(key, f"there is no file '{path}'", mend)
            try:
                self.files[name] = read_text(path)
            except OSError as error:
                raise self.document.error(key, f"'{path}' cannot be read ({error.strerror})", mend) from None
        return self.files[name]

    def _profile(self, key: Key, profile: float | tuple[float, ...] | str) -> Floats:
        time = self.settings.time
        if isinstance(profile, str):
            name, _, column = profile.rpartition(":")
            values = self._attempt(lambda: read_profile(self._file(key, name), column, time))
            return np.array(values or [0.0] * time.periods)
        if isinstance(profile, tuple) and len(profile) != time.periods:
            self._note(key, f"it has {len(profile)} values for {time.periods} periods", "Give one for each period.")
            return np.zeros(time.periods)
        return np.ones(time.periods) * profile

    def _forecast_kw(self, site: int) -> Floats:
        key, renewable = ("renewables", site, "forecast"), self.settings.renewables[site]
        share = self._profile(key, renewable.forecast)
        if share.max() > 1:
            self._note(key, f"the forecast reaches {share.max():g}", "Give it as a share of capacity_kw, from 0 to 1.")
        return share * renewable.capacity_kw

    def _histories(self) -> tuple[History | None, History | None]:
        files = [self._file(("uncertainty", "history"), name) for name in self.settings.uncertainty.history]
        return read_histories(self.document, self.settings, files) if files else (None, None)

    def _feeder(self) -> Feeder:
        key, name = ("grid", "network"), self.settings.grid.network
        if name.startswith(pandapower_nets.PREFIX):
            refuse = partial(self.document.error, key)
            return pandapower_nets.read_named(name.removeprefix(pandapower_nets.PREFIX), refuse)
        if not name.lower().endswith(".m"):
            mend = 'Name a MATPOWER .m file, or write "pandapower:NAME".'
            raise self.document.error(key, f"'{name}' is not in a format that this release reads", mend)
        return read_matpower(self._file(key, name))

    def _check_buses(self, feeder: Feeder) -> None:
        for table in ("generators", "renewables", "stations"):
            for position, entry in enumerate(getattr(self.settings, table)):
                if entry.bus not in feeder.bus_index:
                    self._note((table, position, "bus"), f"the feeder has no bus {entry.bus}", _bus_range(feeder))

    def _lines(self, feeder: Feeder, key: str) -> Bools:
        named = np.zeros(len(feeder.lines), bool)
        for name in getattr(self.settings.grid, key) or ():
            if (line := feeder.find_line(name)) is None:
                self._note(("grid", key), f"the feeder has no line '{name}'", suggest(name, feeder.line_names))
            else:
                named[line] = True
        return named

    def _check_supply(self, feeder: Feeder, closed: Bools) -> None:
        available = self.settings.grid.substation == "available"
        if available and not feeder.substations:
            mend = "Make one bus a reference bus (type 3), with a generator in service."
            self._note(("grid", "substation"), "the feeder has no substation", mend)
        if loop := feeder.find_loop(closed, feeder.substations if available else ()):
            cause = f"the closed lines {', '.join(loop)} form a loop or join two substations"
            self._note(("grid", "network"), cause, f'Add one of them, such as "{loop[-1]}", to grid.open_lines.')

    def _priority(self, feeder: Feeder) -> Floats:
        given = dict(self.settings.grid.load_priority)
        priority = np.full(len(feeder.buses), given.pop("default", 1.0))
        positions = {str(bus): position for bus, position in feeder.bus_index.items()}
        for bus, value in given.items():
            if bus in positions:
                priority[positions[bus]] = value
            else:
                mend = f"{_bus_range(feeder)} Use 'default' for all the others."
                self._note(("grid", "load_priority", bus), f"the feeder has no bus '{bus}'", mend)
        return priority

    def _traffic(self) -> Traffic:
        roads = self.settings.roads
        if roads is None:
            return Traffic()
        network = tntp.read_network(
            self._file(("roads", "network"), roads.network), roads.time_unit, roads.capacity_scale
        )
        for position, station in enumerate(self.settings.stations):
            if station.node not in network.nodes:
                mend = f"Their nodes run from {network.nodes[0]} to {network.nodes[-1]}."
                self._note(("stations", position, "node"), f"the roads have no node {station.node}", mend)
        table = self._file(("roads", "demand"), roads.demand)
        trips = tntp.read_trips(table, network)
        if staying := sum(count for (origin, destination), count in trips.items() if origin == destination):
            message = f"{table.path}: {staying:g} trips end where they start, use no road and are left out"
            warnings.warn(message, InputWarning, stacklevel=2)
        moving = {pair: count * roads.demand_scale for pair, count in trips.items() if pair[0] != pair[1]}
        traffic = route_trips(network, moving, roads.routes_per_pair)
        if stranded := [f"{pair.origin} to {pair.destination}" for pair in traffic.pairs if not pair.routes]:
            cause = f"no route leads from {', '.join(stranded[:5])}{' and others' if len(stranded) > 5 else ''}"
            raise bad_input(table.path, f"Origin {stranded[0].split()[0]}", cause, "Add roads, or remove those trips.")
        return traffic


def _bus_range(feeder: Feeder) -> str:
    return f"Its buses run from {min(feeder.bus_index)} to {max(feeder.bus_index)}."
