"""An observation as a vector whose entries are from 0 to 1. The scales come from the scenario alone."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress, count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Bools, Floats
from scenarios.devices import KINDS, LISTED
from scenarios.devices.kind import Feature, Kind, value_of
from scenarios.devices.loads import LOADS
from scenarios.events import ELEMENTS, EVENT_KINDS, TANK
from scenarios.scenario import Scenario
from simulators.signals import Announcement, Observation
from simulators.signals.observation import observed_outages, pending_events
from twin.cosim.observer import Observer

Vector = NDArray[np.float32]
_Columns = Mapping[str, Sequence[float | None]]
"""By label: a value for each key, or None for a key that has no such entry."""
_Tables = Iterator[tuple[Sequence[Hashable], _Columns]]
"""Keys and their columns. The vector holds a table row by row: all entries of one key, and then those of the next."""
_ALONE = (None,)
"""The keys of an entry that belongs to no element."""


class Entry(NamedTuple):
    label: str
    key: Any
    """The name of an element, a tuple of the parts of a longer key, or None."""

    @property
    def name(self) -> str:
        parts = self.key if isinstance(self.key, tuple) else (self.key,)
        return self.label if self.key is None else f"{self.label}[{','.join(map(str, parts))}]"


class Features:
    """Each column is written beside its label, so that the two cannot part. Names and order are worked out once."""

    def __init__(self, scenario: Scenario, forecast_periods: int) -> None:
        self._scenario = scenario
        self._ahead = [f"+{ahead}" for ahead in range(forecast_periods + 1)]
        self._minutes_to_station = np.array(
            [
                [
                    route.minutes[route.nodes.index(station.node)] if station.node in route.nodes else -np.inf
                    for route in scenario.traffic.routes
                ]
                for station in scenario.settings.stations
            ]
        )
        self._names = {kind: [device.name for device in scenario.devices(kind)] for kind in KINDS}
        self._scales = {kind: list(_scales(kind, scenario)) for kind in KINDS}
        self._rated_lines = list(compress(scenario.feeder.line_names, rated_lines(scenario)))
        self._at_capacity = [
            road.capacity_per_hour * road.free_flow_minutes / 60 for road in scenario.traffic.network.roads
        ]
        self._peak_load = float(scenario.load_factor.max()) * (1 + 3 * scenario.settings.uncertainty.load_std)
        self._peak_demand = float(scenario.demand_factor.max())
        places = dict(_places(self._tables(Observer(scenario).first())))
        self._order = np.array(list(places), np.intp)
        self.entries = tuple(places.values())
        self.names = tuple(entry.name for entry in self.entries)

    def encode(self, observation: Observation) -> Vector:
        values: list[float | None] = []
        for _, columns in self._tables(observation):
            for column in columns.values():
                values += column
        return np.array(values, float)[self._order].clip(0, 1).astype(np.float32)

    def encode_end(self, last: Observation) -> Vector:
        """Nothing is observed after the last period, so only the time moves on."""
        return self.encode(replace(last, period=self._scenario.time.periods))

    def _tables(self, observation: Observation) -> _Tables:
        yield _ALONE, {"elapsed": [observation.period / self._scenario.time.periods]}
        for part in (self._lines, self._buses, self._devices, self._stations, self._roads, self._forecast):
            yield from part(observation)
        if is_eventful(self._scenario):
            yield from self._events(observation)
            yield from self._random_events(observation)
        if self._scenario.settings.protection.enabled:
            yield from self._trips(observation)
        yield from self._crews(observation)
        yield from self._restoration(observation)

    def _lines(self, seen: Observation) -> _Tables:
        feeder, limit = self._scenario.feeder, self._scenario.settings.grid.max_switch_operations
        yield _ALONE, {"switch_operations_left": [_share(seen.switch_operations_left, limit)]}
        names, percent = feeder.line_names, seen.line_loading_percent
        columns: _Columns = {
            "closed": [name in seen.closed_lines for name in names],
            "damaged": [name in seen.damaged_lines for name in names],
            "loading": [
                _squashed(percent.get(name, 0), 100) if line.rating_kva else None
                for name, line in zip(names, feeder.lines, strict=True)
            ],
        }
        yield names, columns

    def _buses(self, seen: Observation) -> _Tables:
        low, high = self._scenario.settings.grid.voltage_pu
        middle, span, buses = (low + high) / 2, 2 * max(high - low, 0.01), self._names[LOADS]
        voltages = {"voltage": seen.voltage_pu}
        if self._scenario.feeder.phases:
            by_phase = {bus: seen.phase_voltage_pu.get(bus, {}).values() or [pu] for bus, pu in seen.voltage_pu.items()}
            for label, pick in (("lowest_phase", min), ("highest_phase", max)):
                voltages[label] = {bus: pick(phases) for bus, phases in by_phase.items()}
        columns: dict[str, Sequence[float | None]] = {"live": [bus in seen.voltage_pu for bus in buses]}
        for label, pu in voltages.items():
            columns[label] = [0.5 + (pu[bus] - middle) / span if bus in pu else 0 for bus in buses]
        yield buses, {**columns, **self._declared(LOADS, seen)}

    def _devices(self, seen: Observation) -> _Tables:
        return ((self._names[kind], self._declared(kind, seen)) for kind in LISTED)

    def _declared(self, kind: Kind[Any], seen: Observation) -> _Columns:
        columns = {}
        for field, feature, scales in self._scales[kind]:
            values, measure = getattr(seen, field), _squashed if feature.unbounded else _share
            shares = [None if scale is None else measure(values.get(name, 0), scale) for name, scale in scales]
            columns[feature.label] = [_about_half(share) for share in shares] if feature.signed else shares
        return columns

    def _stations(self, seen: Observation) -> _Tables:
        settings, positions = self._scenario.settings, seen.positions
        serving = np.flatnonzero(positions.can_serve)
        evs, routes, minutes = positions.vehicles[serving], positions.route[serving], positions.minutes[serving]
        for station, minutes_to_station in zip(settings.stations, self._minutes_to_station, strict=True):
            plugs, reading = station.plugs, seen.stations[station.name]
            away = minutes_to_station[routes] - minutes
            far = away > self._scenario.time.period_minutes
            columns = {
                "plugged": [len(reading.minutes_left) / plugs],
                "queued": [_squashed(reading.queued, plugs)],
                "time_left": [_squashed(sum(reading.minutes_left), plugs * settings.drivers.dwell_minutes)],
                "offered": [sum(reading.offered_kw[-1:]) / (plugs * station.plug_kw)],
                "evs_near": [_squashed(float(evs @ ((away >= 0) & ~far)), plugs)],
                "evs_far": [_squashed(float(evs @ far), plugs)],
            }
            yield [station.name], columns

    def _roads(self, seen: Observation) -> _Tables:
        names = self._scenario.traffic.network.road_names
        yield names, {"vehicles": list(map(_squashed, map(seen.road_vehicles.__getitem__, names), self._at_capacity))}

    def _forecast(self, seen: Observation) -> _Tables:
        scenario, forecast = self._scenario, seen.forecast
        yield self._ahead, {"load": self._coming(forecast.load_factor, self._peak_load)}
        for column, site in enumerate(scenario.settings.renewables):
            keys = [(site.name, ahead) for ahead in self._ahead]
            yield keys, {"renewable": self._coming(forecast.renewable_kw[:, column], site.capacity_kw)}
        if scenario.traffic.pairs:
            yield self._ahead, {"ev_demand": self._coming(forecast.ev_demand, 2 * self._peak_demand)}
            yield self._ahead, {"other_demand": self._coming(forecast.other_demand, 2 * self._peak_demand)}

    def _coming(self, rows: Floats, most: float) -> list[float]:
        shares = [_share(row, most) for row in rows[: len(self._ahead)].tolist()]
        return shares + [0] * (len(self._ahead) - len(shares))

    def _events(self, seen: Observation) -> _Tables:
        """Every element has its entries, so that their presence gives no surprise away."""
        outages = observed_outages(self._scenario, seen)
        coming = {(EVENT_KINDS[each.kind][0], each.target): each for each in reversed(seen.announcements)}

        def due(event: Announcement | None) -> float:
            return _share(1, event.period - seen.period) if event else 0

        for element in ELEMENTS:
            names, shares = self._scenario.names(element), outages.shares(element).tolist()
            events = [coming.get((element, name)) for name in names]
            columns = {} if element == "line" else {f"{element}_service": shares}
            columns[f"{element}_due"] = list(map(due, events))
            if element == "road":
                columns["road_coming"] = [
                    event.capacity_share if event else share for event, share in zip(events, shares, strict=True)
                ]
            yield names, columns
        for tank in (each for each in self._scenario.settings.generators if each.fuel_l is not None):
            event, day_l = coming.get((TANK, tank.name)), 24 * tank.p_max_kw * tank.fuel_l_per_kwh
            brought = (_squashed(event.fuel_l, day_l) if event.fuel_l else 1) if event else 0
            yield [tank.name], {"tank_due": [due(event)], "tank_coming": [brought]}

    def _random_events(self, seen: Observation) -> _Tables:
        """For each: its chance of still coming within the run, and the share of the run until its range's two ends."""
        periods = self._scenario.time.periods
        pending = {each.number: each.unannounced_in(seen.period) for each in pending_events(self._scenario, seen)}
        numbers = [each.number for each in self._scenario.random_events]
        events = [pending.get(number) for number in numbers]
        columns = {
            "event_chance": [1 - event.not_yet(periods)[-1] if event else 0 for event in events],
            "event_earliest": [(event.first - seen.period) / periods if event else 0 for event in events],
            "event_latest": [(event.last - seen.period) / periods if event else 0 for event in events],
        }
        yield numbers, columns

    def _trips(self, seen: Observation) -> _Tables:
        yield self._rated_lines, {"line_tripped": [name in seen.tripped for name in self._rated_lines]}
        for kind in LISTED:
            names = self._names[kind]
            columns = {
                f"{kind.name}_tripped": [name in seen.tripped for name in names],
                f"{kind.name}_reconnecting": [name in seen.reconnecting for name in names],
            }
            yield names, columns

    def _crews(self, seen: Observation) -> _Tables:
        scenario, lines = self._scenario, self._scenario.feeder.line_names
        if not scenario.worksites:
            return
        # Crews go by their order, since an agent may run in a scenario that names them differently.
        activities = dict(enumerate(crew.activity for crew in seen.crews.values()))
        for place, crew in enumerate(scenario.settings.crews):
            doing = activities.get(place)
            yield [crew.name], {f"crew_{each}": [doing == each] for each in ("driving", "working", "waiting")}
        worked = {crew.target: crew.worked_minutes for crew in seen.crews.values()}
        hours = zip(lines, scenario.worksites.hours.tolist(), strict=True)
        done = [_squashed(worked.get(line, 0), 60 * own) for line, own in hours]
        yield lines, {"has_crew": [line in worked for line in lines], "worked": done}

    def _restoration(self, seen: Observation) -> _Tables:
        """Slow switching and cold load each have entries only in a scenario that has them."""
        scenario, grid, lines = self._scenario, self._scenario.settings.grid, self._scenario.feeder.line_names
        if grid.switching_minutes:
            moving = {each.line for each in seen.switching}
            yield lines, {"switching": [line in moving for line in lines]}
        if (excess := grid.cold_load_factor - 1) > 0:
            buses = [load.bus for load in scenario.devices(LOADS) if load.load_kw]
            factors = {"cold": seen.cold_factor, "pick_up": seen.pick_up_factor}
            yield buses, {label: [(own.get(bus, 1) - 1) / excess for bus in buses] for label, own in factors.items()}


def is_eventful(scenario: Scenario) -> bool:
    """Return whether anything can fail or come back in a run."""
    return bool(scenario.events or scenario.random_events or scenario.storm or scenario.worksites)


def rated_lines(scenario: Scenario) -> Bools:
    """Return, by line, whether it has a rating. No other line can trip."""
    return ~np.isnan(scenario.feeder.ratings_kva)


def _scales(kind: Kind[Any], scenario: Scenario) -> Iterator[tuple[str, Feature, list[tuple[Any, float | None]]]]:
    """Yield each reading that is a feature, with every device's name and scale. None means that it has no entry."""

    def scale_of(feature: Feature, device: Any) -> float | None:
        scale = value_of(feature.scale, device)
        return None if math.isnan(scale) or (kind is LOADS and not device.load_kw) else scale

    for reading in kind.readings:
        if feature := reading.feature:
            yield reading.name, feature, [(each.name, scale_of(feature, each)) for each in scenario.devices(kind)]


def _places(tables: _Tables) -> Iterator[tuple[int, Entry]]:
    """Yield the entries in the vector's order, each with its place among all the columns laid end to end."""
    place = count()
    for keys, columns in tables:
        places = {label: [next(place) for _ in column] for label, column in columns.items()}
        for row, key in enumerate(keys):
            present = (label for label, column in columns.items() if column[row] is not None)
            yield from ((places[label][row], Entry(label, key)) for label in present)


def _about_half(share: float | None) -> float | None:
    return None if share is None else 0.5 + share / 2


def _share(value: float, whole: float) -> float:
    return value / whole if whole else 0.0


def _squashed(value: float, typical: float) -> float:
    """For what has no upper limit: one half at `typical`, and never 1."""
    return value / whole if (whole := value + typical) else 0.0
