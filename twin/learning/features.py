"""An observation as a vector whose entries are from 0 to 1. The scales come from the scenario alone."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Bools, Floats
from scenarios.devices import LISTED
from scenarios.devices.kind import Kind, value_of
from scenarios.devices.loads import LOADS
from scenarios.events import ELEMENTS, EVENT_KINDS, TANK
from scenarios.scenario import Scenario
from simulators.signals import Observation
from simulators.signals.observation import observed_outages, pending_events
from twin.cosim.observer import Observer

Vector = NDArray[np.float32]
_Entries = Iterator[tuple[str, float]]


class Features:
    """Each entry is written beside its name, so that the two cannot part."""

    def __init__(self, scenario: Scenario, forecast_periods: int) -> None:
        self._scenario = scenario
        self._forecast_periods = forecast_periods
        self._minutes_to_station = {
            station.name: np.array(
                [
                    route.minutes[route.nodes.index(station.node)] if station.node in route.nodes else -np.inf
                    for route in scenario.traffic.routes
                ]
            )
            for station in scenario.settings.stations
        }
        self.names = tuple(name for name, _ in self._entries(Observer(scenario).first()))

    def encode(self, observation: Observation) -> Vector:
        return np.clip([value for _, value in self._entries(observation)], 0, 1).astype(np.float32)

    def encode_end(self, last: Observation) -> Vector:
        """Nothing is observed after the last period, so only the time moves on."""
        return self.encode(replace(last, period=self._scenario.time.periods))

    def _entries(self, observation: Observation) -> _Entries:
        yield "elapsed", observation.period / self._scenario.time.periods
        for part in (self._lines, self._buses, self._devices, self._stations, self._roads, self._forecast):
            yield from part(observation)
        if is_eventful(self._scenario):
            yield from self._events(observation)
            yield from self._random_events(observation)
        if self._scenario.settings.protection.enabled:
            yield from self._trips(observation)
        yield from self._restoration(observation)

    def _lines(self, seen: Observation) -> _Entries:
        feeder, limit = self._scenario.feeder, self._scenario.settings.grid.max_switch_operations
        yield "switch_operations_left", _share(seen.switch_operations_left, limit)
        for name, line in zip(feeder.line_names, feeder.lines, strict=True):
            yield f"closed[{name}]", name in seen.closed_lines
            yield f"damaged[{name}]", name in seen.damaged_lines
            if line.rating_kva:
                yield f"loading[{name}]", _squashed(seen.line_loading_percent.get(name, 0), 100)

    def _buses(self, seen: Observation) -> _Entries:
        low, high = self._scenario.settings.grid.voltage_pu
        for load in self._scenario.devices(LOADS):
            live = load.bus in seen.voltage_pu
            yield f"live[{load.bus}]", live
            voltages = {"voltage": seen.voltage_pu.get(load.bus, 0)}
            if self._scenario.feeder.phases:
                by_phase = seen.phase_voltage_pu.get(load.bus, {}).values() or voltages.values()
                voltages |= {"lowest_phase": min(by_phase), "highest_phase": max(by_phase)}
            for label, pu in voltages.items():
                yield f"{label}[{load.bus}]", 0.5 + (pu - (low + high) / 2) / (2 * max(high - low, 0.01)) if live else 0
            if load.load_kw:
                yield from _declared(LOADS, load, seen)

    def _devices(self, seen: Observation) -> _Entries:
        for kind in LISTED:
            for device in self._scenario.devices(kind):
                yield from _declared(kind, device, seen)

    def _stations(self, seen: Observation) -> _Entries:
        settings, positions = self._scenario.settings, seen.positions
        evs = positions.vehicles * positions.can_serve
        for station in settings.stations:
            name, plugs, reading = station.name, station.plugs, seen.stations[station.name]
            away = self._minutes_to_station[name][positions.route] - positions.minutes
            near = away <= self._scenario.time.period_minutes
            yield f"plugged[{name}]", len(reading.minutes_left) / plugs
            yield f"queued[{name}]", _squashed(reading.queued, plugs)
            yield f"time_left[{name}]", _squashed(sum(reading.minutes_left), plugs * settings.drivers.dwell_minutes)
            yield f"offered[{name}]", sum(reading.offered_kw[-1:]) / (plugs * station.plug_kw)
            yield f"evs_near[{name}]", _squashed(evs[(away >= 0) & near].sum(), plugs)
            yield f"evs_far[{name}]", _squashed(evs[~near].sum(), plugs)

    def _roads(self, seen: Observation) -> _Entries:
        network = self._scenario.traffic.network
        for name, road in zip(network.road_names, network.roads, strict=True):
            at_capacity = road.capacity_per_hour * road.free_flow_minutes / 60
            yield f"vehicles[{name}]", _squashed(seen.road_vehicles[name], at_capacity)

    def _forecast(self, seen: Observation) -> _Entries:
        scenario, forecast = self._scenario, seen.forecast
        yield from self._ahead(
            "load[", forecast.load_factor, scenario.load_factor.max() * (1 + 3 * scenario.settings.uncertainty.load_std)
        )
        for column, site in enumerate(scenario.settings.renewables):
            yield from self._ahead(f"renewable[{site.name},", forecast.renewable_kw[:, column], site.capacity_kw)
        if scenario.traffic.pairs:
            yield from self._ahead("ev_demand[", forecast.ev_demand, 2 * scenario.demand_factor.max())
            yield from self._ahead("other_demand[", forecast.other_demand, 2 * scenario.demand_factor.max())

    def _events(self, seen: Observation) -> _Entries:
        """Every element has its entries, so that their presence gives no surprise away."""
        outages = observed_outages(self._scenario, seen)
        coming = {(EVENT_KINDS[each.kind][0], each.target): each for each in reversed(seen.announcements)}
        for element in ELEMENTS:
            for name, share in zip(self._scenario.names(element), outages.shares(element), strict=True):
                event = coming.get((element, name))
                if element != "line":
                    yield f"{element}_service[{name}]", share
                yield f"{element}_due[{name}]", _share(1, event.period - seen.period) if event else 0
                if element == "road":
                    yield f"road_coming[{name}]", event.capacity_share if event else share
        for tank in (each for each in self._scenario.settings.generators if each.fuel_l is not None):
            event, day_l = coming.get((TANK, tank.name)), 24 * tank.p_max_kw * tank.fuel_l_per_kwh
            yield f"tank_due[{tank.name}]", _share(1, event.period - seen.period) if event else 0
            yield f"tank_coming[{tank.name}]", (_squashed(event.fuel_l, day_l) if event.fuel_l else 1) if event else 0

    def _random_events(self, seen: Observation) -> _Entries:
        """For each: its chance of still coming within the run, and the share of the run until its range's two ends."""
        periods = self._scenario.time.periods
        pending = {each.number: each.unannounced_in(seen.period) for each in pending_events(self._scenario, seen)}
        for number in (each.number for each in self._scenario.random_events):
            event = pending.get(number)
            yield f"event_chance[{number}]", 1 - event.not_yet(periods)[-1] if event else 0
            yield f"event_earliest[{number}]", (event.first - seen.period) / periods if event else 0
            yield f"event_latest[{number}]", (event.last - seen.period) / periods if event else 0

    def _trips(self, seen: Observation) -> _Entries:
        scenario = self._scenario
        for name in compress(scenario.feeder.line_names, rated_lines(scenario)):
            yield f"line_tripped[{name}]", name in seen.tripped
        for kind in LISTED:
            for name in scenario.names(kind.name):
                yield f"{kind.name}_tripped[{name}]", name in seen.tripped
                yield f"{kind.name}_reconnecting[{name}]", name in seen.reconnecting

    def _restoration(self, seen: Observation) -> _Entries:
        """Each of crews, slow switching and cold load has entries only in a scenario that has it."""
        scenario, grid, lines = self._scenario, self._scenario.settings.grid, self._scenario.feeder.line_names
        if scenario.worksites:
            for name, crew in seen.crews.items():
                yield from (
                    (f"crew_{each}[{name}]", crew.activity == each) for each in ("driving", "working", "waiting")
                )
            worked = {crew.target: crew.worked_minutes for crew in seen.crews.values()}
            for line, hours in zip(lines, scenario.worksites.hours, strict=True):
                yield f"has_crew[{line}]", line in worked
                yield f"worked[{line}]", _squashed(worked.get(line, 0), 60 * hours)
        if grid.switching_minutes:
            moving = {each.line for each in seen.switching}
            yield from ((f"switching[{line}]", line in moving) for line in lines)
        for load in scenario.devices(LOADS) if grid.cold_load_factor > 1 else ():
            for label, factors in (
                (("cold", seen.cold_factor), ("pick_up", seen.pick_up_factor)) if load.load_kw else ()
            ):
                yield f"{label}[{load.bus}]", (factors.get(load.bus, 1) - 1) / (grid.cold_load_factor - 1)

    def _ahead(self, opening: str, rows: Floats, most: float) -> _Entries:
        for ahead in range(self._forecast_periods + 1):
            yield f"{opening}+{ahead}]", _share(rows[ahead], most) if ahead < len(rows) else 0


def is_eventful(scenario: Scenario) -> bool:
    """Return whether anything can fail or come back in a run."""
    return bool(scenario.events or scenario.random_events or scenario.storm or scenario.worksites)


def rated_lines(scenario: Scenario) -> Bools:
    """Return, by line, whether it has a rating. No other line can trip."""
    return ~np.isnan(scenario.feeder.ratings_kva)


def _declared(kind: Kind[Any], device: Any, seen: Observation) -> _Entries:
    for reading in kind.readings:
        if (feature := reading.feature) and not math.isnan(scale := value_of(feature.scale, device)):
            value = getattr(seen, reading.name).get(device.name, 0)
            share = _squashed(value, scale) if feature.unbounded else _share(value, scale)
            yield f"{feature.label}[{device.name}]", 0.5 + share / 2 if feature.signed else share


def _share(value: float, whole: float) -> float:
    return value / whole if whole else 0.0


def _squashed(value: float, typical: float) -> float:
    """For what has no upper limit: one half at `typical`, and never 1."""
    return _share(value, value + typical)
