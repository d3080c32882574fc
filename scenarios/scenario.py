"""The resolved scenario: settings, networks and profiles, validated and read-only."""

import dataclasses
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, zip_longest
from typing import Any, TypeVar, cast

import numpy as np

from scenarios.arrays import Bools, Floats, frozen
from scenarios.devices import KINDS, LISTED
from scenarios.devices.batteries import Battery
from scenarios.devices.generators import Generator
from scenarios.devices.kind import Kind
from scenarios.devices.loads import Load, LoadProfiles
from scenarios.devices.renewables import Renewable
from scenarios.devices.stations import Station
from scenarios.equipment import BusId, Substation
from scenarios.errors import suggest_key
from scenarios.events import BEFOREHAND, ELEMENTS, TANK, Change, Outages, effective, known_in
from scenarios.feeder import Feeder
from scenarios.fingerprint import DESCRIBED_BY_DATA, digest
from scenarios.history import History
from scenarios.loops import Mesh
from scenarios.random_events import Draws, RandomEvent, drawn_changes, entries_of, still_possible
from scenarios.readers.text import BinaryFile, TextFile
from scenarios.restoration import StormChances, Worksites
from scenarios.roads import Node, Overload, Route, Traffic
from scenarios.scenario_file import Settings
from scenarios.sessions import Sessions
from scenarios.settings.general import Time

_Name = TypeVar("_Name")
_Entry = TypeVar("_Entry")


class ByName(Mapping[_Name, _Entry]):
    """A read-only dict, in the scenario's order, whose `KeyError` suggests the nearest name."""

    def __init__(self, what: str, entries: Iterable[tuple[_Name, _Entry]]) -> None:
        self._what, self._entries = what, dict(entries)

    def __getitem__(self, name: _Name) -> _Entry:
        if name not in self._entries:
            raise KeyError(f"there is no {self._what} {name!r}. {suggest_key(name, self._entries)}")
        return self._entries[name]

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[_Name]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """All that defines a day, short of its seed. `twin.load` makes one, and it is read-only.

    Read it by name, as in `scenario.generators["dg4"].p_max_kw`, `scenario.loads[24].priority`,
    `"5-6" in scenario.damaged_lines` or `scenario.feeder.line("7-8").rating_kva`. Its arrays follow the order of
    `feeder.buses`, `feeder.lines` and the devices. docs/reference/python.md lists the attributes that stay.
    """

    name: str
    settings: Settings
    """The file's keys with their defaults, for instance `settings.generators[0].p_max_kw`."""
    feeder: Feeder
    traffic: Traffic
    damaged: Bools
    """By line and at the start, as are the next two."""
    initially_closed: Bools
    switchable: Bools
    """Never true of a damaged line."""
    has_switch: Bools
    """By line: whether it is switchable while it is whole."""
    normally_closed: Bools
    """By line: whether it would start closed if it were whole."""
    priority: Floats
    """By bus."""
    load_factor: Floats
    """By period: the forecast multiple of each bus's load. Where `load_profiles` differ it is their mean by kW."""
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
    events: tuple[Change, ...] = ()
    """In order of time. The scenario that a controller is given holds only those announced beforehand."""
    random_events: tuple[RandomEvent, ...] = ()
    """Those whose time, or whether they come at all, is drawn for each seed."""
    draws: Draws = ()
    """Empty but in the scenario of one seed's day, whose `events` then include what was drawn."""
    bus_profiles: LoadProfiles | None = None
    """Only if the buses do not all follow one profile. Read `load_profiles`."""
    storm: StormChances | None = None
    storm_damage: tuple[Change, ...] | None = None
    """None but in the scenario of one seed's day, whose `events` then include it."""
    worksites: Worksites | None = None
    """Only if there are crews."""
    profile_origins: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """By "file:column": which rows gave that profile, and what was done to them."""
    sessions: Sessions | None = None
    """The rows of `drivers.sessions`. `settings.drivers` then holds their means, and the spread of their dwell."""
    mesh: Mesh = frozenset()
    """The branches on the loops that the network's file has closed, and that `grid.open_lines` has not opened."""
    warnings: tuple[str, ...] = ()
    """What reading it warned of."""

    def __repr__(self) -> str:
        sizes = f"{len(self.feeder.buses)} buses, {len(self.traffic.network.roads)} roads, {self.time.periods} periods"
        return f"<Scenario {self.name}: {sizes}>"

    @property
    def time(self) -> Time:
        return self.settings.time

    @cached_property
    def generators(self) -> Mapping[str, Generator]:
        """By name, those of the network's file included; as are the next three."""
        return self.by_name("generators")

    @cached_property
    def batteries(self) -> Mapping[str, Battery]:
        return self.by_name("batteries")

    @cached_property
    def renewables(self) -> Mapping[str, Renewable]:
        return self.by_name("renewables")

    @cached_property
    def stations(self) -> Mapping[str, Station]:
        return self.by_name("stations")

    @cached_property
    def loads(self) -> Mapping[Any, Load]:
        """By bus. Every bus has one, which may be 0."""
        return self.by_name("loads")

    @cached_property
    def load_profiles(self) -> LoadProfiles:
        return self.bus_profiles or LoadProfiles(self.load_factor[:, None], np.zeros(len(self.feeder.buses), np.intp))

    @cached_property
    def forecast_kw(self) -> Mapping[str, Floats]:
        """By renewable site: the forecast of its available power in each period."""
        return ByName("renewable", zip(self.renewables, self.renewable_kw.T, strict=True))

    @cached_property
    def critical_buses(self) -> tuple[BusId, ...]:
        """The loaded buses of the highest priority. Where all have one priority, that is all of them."""
        loaded = [load for load in self._loads if load.load_kw > 0]
        highest = max((load.priority for load in loaded), default=0)
        return tuple(load.bus for load in loaded if load.priority == highest)

    @cached_property
    def dearest_shedding_per_kwh(self) -> float:
        """What an emergency cut costs at the `critical_buses`, in $. No kWh is worth more."""
        costs = self.settings.costs
        priority = max((self.loads[bus].priority for bus in self.critical_buses), default=1.0)
        return costs.shed_per_kwh * costs.emergency_factor * priority

    @cached_property
    def usual_route_shares(self) -> Floats:
        """By route: its share of a pair's drivers who neither follow advice nor reroute."""
        return frozen(self.traffic.usual_shares(self.settings.drivers.share_ties))

    @cached_property
    def road_overload(self) -> Overload:
        """The roads whose demand is far beyond their capacity."""
        return Overload.of(self.traffic, float(self.demand_factor.max()))

    @property
    def closed_lines(self) -> frozenset[str]:
        """The names of the lines that are closed at the start."""
        return frozenset(compress(self.feeder.line_names, self.initially_closed))

    @property
    def damaged_lines(self) -> frozenset[str]:
        """The names of the lines that are damaged at the start."""
        return frozenset(compress(self.feeder.line_names, self.damaged))

    @property
    def switchable_lines(self) -> frozenset[str]:
        """The names of the lines that a controller can open or close at the start."""
        return frozenset(compress(self.feeder.line_names, self.switchable))

    @cached_property
    def substations(self) -> tuple[Substation, ...]:
        """The substations that supply the feeder at the start."""
        return tuple(
            each for each, out in zip(self.feeder.substations, self.outages().substations, strict=True) if not out
        )

    @property
    def v2g_share(self) -> float:
        return self.settings.roads.v2g_share if self.settings.roads else 0.0

    def by_name(self, table: str) -> Mapping[Any, Any]:
        """Return the devices of any kind by their names. `table` is the kind in the plural, such as "generators"."""
        kind = ByName("kind of device", ((each.table, each) for each in KINDS))[table]
        return ByName(kind.name, ((device.name, device) for device in self.devices(kind)))

    def routes(self, origin: Node, destination: Node) -> tuple[Route, ...]:
        """Return the routes of a pair of nodes that has trips, the quickest first, as `route_shares` orders them."""
        pair = ByName("pair", zip(self.traffic.pair_index, self.traffic.pairs, strict=True))[origin, destination]
        return tuple(self.traffic.routes[route] for route in pair.routes)

    def devices(self, kind: Kind[_Entry]) -> tuple[_Entry, ...]:
        """Return the devices of a kind, in the order of its arrays and tables."""
        return cast(tuple[_Entry, ...], getattr(self.settings, kind.table) if kind in LISTED else self._loads)

    def names(self, element: str) -> tuple[str, ...]:
        """Return the names of all the lines, roads, substations, or devices of the kind that is called `element`."""
        if element in ("line", "road"):
            return self.feeder.line_names if element == "line" else self.traffic.network.road_names
        if element == "substation":
            return tuple(str(each.bus) for each in self.feeder.substations)
        (kind,) = (kind for kind in KINDS if kind.name == ("generator" if element == TANK else element))
        return tuple(each.name for each in self.devices(kind))

    def outages(self, period: int = BEFOREHAND) -> Outages:
        """Return what is out of service in `period`, or else before the day."""
        happened = self._happened(period)
        if happened not in self._outages:
            self._outages[happened] = self._initial_outages().after(self._service_changes[:happened])
        return self._outages[happened]

    def during(self, period: int) -> "Scenario":
        """Return a scenario that starts, and stays, as things stand in `period`, and so has no deliveries.

        It is one object until the next event that takes something out of service or brings it back.
        """
        if not self.events or self.events[-1].period == BEFOREHAND:
            return self
        if (happened := self._happened(period)) not in self._spans:
            self._spans[happened] = self.under(self.outages(period))
        return self._spans[happened]

    def under(self, outages: Outages) -> "Scenario":
        """Return a scenario that starts, and stays, with these outages."""
        damaged = outages.lines
        closed = self.initially_closed | self._closed_by_repair(self.damaged)
        lines = {"initially_closed": closed & ~damaged, "switchable": self.has_switch & ~damaged}
        held: dict[str, Any] = {name: frozen(each) for name, each in (lines | {"damaged": damaged}).items()}
        others = self._initial_outages().changes_to(
            Outages({**outages.left, "line": (~self.damaged).astype(float)}), BEFOREHAND
        )
        return replace(self, **held).with_events(others)

    def with_switches(self, has_switch: Bools) -> "Scenario":
        """Return the scenario in which these lines have a switch."""
        return replace(self, has_switch=frozen(has_switch), switchable=frozen(has_switch & ~self.damaged))

    def new_loop(self, closed: Iterable[object]) -> list[str]:
        """Return the lines of one loop that may not be closed as things stand at the start, or nothing."""
        return self.feeder.find_loop(closed, self.substations, self.mesh)

    def after_trips(self, closed: Bools, was_damaged: Bools | None = None) -> Bools:
        """Return the lines that are closed as things stand at the start. Those that move take no switch operation.

        A damaged line opens. One that `was_damaged` and has no switch is closed by its repair. That may close a loop,
        as may the return of a second substation. The loop's first line in the feeder's order that has a switch then
        opens, but after a repair a tie goes first. The plant does so, and planners expect it. Loops that the network's
        file has closed stay so.
        """
        closed = (closed if was_damaged is None else closed | self._closed_by_repair(was_damaged)) & ~self.damaged
        while (was_damaged is not None or len(self.substations) > 1) and (loop := self.new_loop(closed)):
            lines = np.flatnonzero(np.isin(self.feeder.line_names, loop))
            ties = ~self.normally_closed[lines] & (was_damaged is not None)
            closed[lines[(self.has_switch[lines] * (1 + ties)).argmax()]] = False
        return closed

    def announced(self, period: int) -> tuple[Change, ...]:
        """Return the events after `period` that are known in it."""
        coming = [change for change in self.events if change.period > period]
        return known_in(period, self.outages(period), coming) if coming else ()

    def possible(self, period: int) -> tuple[RandomEvent, ...]:
        """Return the random events that have neither come nor been announced by `period`, and still could come."""
        if not self.random_events:
            return ()
        drawn = zip_longest(self.random_events, self.draws)
        return still_possible(drawn, period, self.time.periods, self.outages(period), self.announced(period))

    def deliveries(self, period: int) -> tuple[Change, ...]:
        """Return the deliveries of fuel at the start of `period`."""
        return tuple(change for change in self.events if change.element == TANK and change.period == period)

    def refuelled(self, period: int, fuel_l: Floats) -> Floats:
        """Return the fuel by generator after those deliveries. A tank is filled up before any litres are added."""
        fuel_l = np.array(fuel_l, float)
        for change in sorted(self.deliveries(period), key=lambda change: change.litres is not None):
            held, full = fuel_l[change.index], self.settings.generators[change.index].tank_l
            fuel_l[change.index] = max(held, full) if change.litres is None else held + change.litres
        return fuel_l

    def with_tables(self, **tables: object) -> "Scenario":
        """Return it with other tables of settings. Nothing may have been read from the keys that differ."""
        return replace(self, settings=self.settings.model_copy(update=tables))

    def with_draws(self, draws: Draws, storm_damage: tuple[Change, ...] | None = None) -> "Scenario":
        """Return the day with that damage, and each random event in the period given. Its fingerprint is the same."""
        events = (*self._fixed_events, *drawn_changes(self.random_events, draws), *(storm_damage or ()))
        return replace(self, events=tuple(sorted(events)), draws=draws, storm_damage=storm_damage)

    def foreseen(self) -> "Scenario":
        """Return the scenario as it is known before the day, with no trace of what is announced later or never."""
        unknowing = self.with_day({})
        if self.storm_damage is not None:
            # An announced storm is over, and its damage is among the events.
            unknowing = replace(unknowing, storm=None if self.storm_is_announced else self.storm, storm_damage=None)
        if not (self.events or self.random_events or self.storm or "events" in self.settings.model_fields_set):
            return unknowing
        known = known_in(BEFOREHAND, self._initial_outages(), self.events)
        # A warning may name an event.
        return replace(unknowing, random_events=self.possible(BEFOREHAND), warnings=()).with_events(known)

    @property
    def storm_is_announced(self) -> bool:
        return bool(self.settings.storm and self.settings.storm.announced)

    def with_day(self, errors: Mapping[str, tuple[float, ...]]) -> "Scenario":
        """Return the scenario with these errors as its `uncertainty.day`."""
        if errors == (uncertainty := self.settings.uncertainty).day:
            return self
        return self.with_tables(uncertainty=uncertainty.model_copy(update={"day": dict(errors)}))

    def disclosed(self) -> "Scenario":
        """Return the scenario with every event announced beforehand, those drawn included, and none left to chance."""
        if not (self.events or self.random_events):
            return self
        return replace(self, random_events=()).with_events(effective(self._initial_outages(), self.events))

    def with_events(self, changes: Iterable[Change]) -> "Scenario":
        """Return the scenario with these events in place of its own, all announced beforehand. Random ones stay."""
        events = tuple(sorted(replace(change, notice=BEFOREHAND) for change in changes))
        entries = entries_of(events, self.random_events, self.names, self.time.period_minutes)
        given = self.settings.model_fields_set - {"events"}
        settings = Settings.model_construct(given, **{**dict(self.settings), "events": entries})
        return replace(self, events=events, draws=(), storm_damage=None, settings=settings)

    def _closed_by_repair(self, lines: Bools) -> Bools:
        return lines & self.normally_closed & ~self.has_switch

    def _happened(self, period: int) -> int:
        return bisect_right(self._service_changes, period, key=lambda change: change.period)

    @cached_property
    def _service_changes(self) -> tuple[Change, ...]:
        return tuple(change for change in self.events if change.element != TANK)

    @cached_property
    def _fixed_events(self) -> tuple[Change, ...]:
        drawn = Counter([*drawn_changes(self.random_events, self.draws), *(self.storm_damage or ())])
        return tuple(sorted((Counter(self.events) - drawn).elements()))

    def _initial_outages(self) -> Outages:
        left = {element: np.ones(len(self.names(element))) for element in ELEMENTS}
        left["line"] -= self.damaged
        left["substation"] -= self.settings.grid.substation == "lost"
        return Outages(left)

    @cached_property
    def _loads(self) -> tuple[Load, ...]:
        buses = zip(self.feeder.buses, self.priority.tolist(), self.load_profiles.peaks.tolist(), strict=True)
        return tuple(Load(bus.id, bus.load_kw, bus.load_kvar, own, peak * bus.load_kw) for bus, own, peak in buses)

    @cached_property
    def _outages(self) -> dict[int, Outages]:
        return {}

    @cached_property
    def _spans(self) -> dict[int, "Scenario"]:
        return {}

    @cached_property
    def digests(self) -> dict[str, str]:
        """A hash of each part. It follows content, not paths, and leaves out keys at their default."""
        parts = self.settings.model_dump(exclude=DESCRIBED_BY_DATA, exclude_defaults=True)
        parts |= {
            "feeder": self.feeder.phases or self.feeder,
            "line states": [self.damaged, self.initially_closed, self.switchable],
            "loads": [self.priority, self.load_factor],
            "renewable forecasts": self.renewable_kw,
            "road network": self.traffic.network,
            "trips": [[pair.origin, pair.destination, pair.trips_per_hour] for pair in self.traffic.pairs],
            "demand profile": self.demand_factor,
        }
        optional = {"load profiles": self.bus_profiles, "storm chances": self.storm, "worksites": self.worksites}
        parts |= {name: list(vars(each).values()) for name, each in optional.items() if each}
        repaired = np.full(len(self.damaged), bool(self.worksites))
        repaired[[each.index for each in self._fixed_events if each.kind == "line_repair"]] = True
        parts |= {"repaired lines": closing} if (closing := self._closed_by_repair(repaired)).any() else {}
        parts |= {"events": self._fixed_events} if self._fixed_events else {}
        # An event's number would tell of those before it that are held back.
        random = [replace(each, number=0) for each in self.random_events]
        parts |= {"random events": random} if random else {}
        histories = {"renewable history": self.renewable_history, "traffic history": self.traffic_history}
        parts |= {name: history.digest for name, history in histories.items() if history}
        parts |= {"sessions": self.sessions.digest} if self.sessions else {}
        return {name: digest(part) for name, part in parts.items() if not (isinstance(part, dict) and not part)}

    @property
    def fingerprint(self) -> str:
        return digest(self.digests)
