"""Show a controller what could be measured or forecast, in the user's own names. It shares no array with the plant."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import compress
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from scenarios.arrays import Floats, frozen
from scenarios.devices import KINDS, LEVERS, READINGS
from scenarios.devices.kind import Source, values_of
from scenarios.phases import PHASES
from scenarios.scenario import Scenario
from simulators.network_state import NetworkState
from simulators.signals import (
    CREW_LEVER,
    NO_LINE,
    ROUTE_LEVERS,
    Action,
    Conditions,
    Forecast,
    GridReading,
    Levers,
    Observation,
    TrafficReading,
    announcement,
    initial_levers,
    outage_fields,
    possible_event,
)
from simulators.traffic.crews import Crews
from simulators.traffic.simulator import TrafficSimulator
from simulators.weather import WeatherSimulator

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")
_NOTHING: Mapping[Any, Any] = MappingProxyType({})


class Observer:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._names = {kind: [device.name for device in scenario.devices(kind)] for kind in KINDS}
        self._bus_ids = np.array(list(scenario.feeder.bus_index), object)
        self._crews = [crew.name for crew in scenario.settings.crews]
        self._advice: dict[str, tuple[Floats, Mapping[Any, tuple[float, ...]]]] = {}
        """By route lever: its last values, and how they were shown."""

    def observe(
        self,
        conditions: Conditions,
        network: NetworkState,
        levers: Levers,
        grid: GridReading | None,
        traffic: TrafficReading,
        refusals: Mapping[str, str] = _NOTHING,
    ) -> Observation:
        """`grid`, `traffic` and `refusals` are those of the step before; period 0 has no grid."""
        scenario = self._scenario
        readings = self.measurements(grid) if grid else self._at_the_start()
        readings["closed_lines"] = frozenset(compress(scenario.feeder.line_names, network.closed.tolist()))
        if grid and grid.tripped:
            readings["tripped"] = grid.tripped.difference(compress(scenario.feeder.line_names, network.outages.lines))
        if scenario.deliveries(conditions.period):
            names = scenario.names("generator")
            fuel_l = np.array([readings["fuel_l"].get(name, np.nan) for name in names])
            readings["fuel_l"] = _known(names, scenario.refuelled(conditions.period, fuel_l))
        return Observation(
            period=conditions.period,
            minute=conditions.period * scenario.time.period_minutes,
            forecast=Forecast(**{name: frozen(rows) for name, rows in vars(conditions.forecast).items()}),
            switch_operations_left=network.operations_left,
            stations=_keyed(scenario.names("station"), traffic.stations),
            road_vehicles=_keyed(scenario.traffic.network.road_names, traffic.road_vehicles.tolist()),
            positions=traffic.positions,
            crews=_keyed(self._crews, traffic.crews),
            switching=network.under_way,
            levers=self._action(levers),
            refusals=refusals,
            **readings,
            **self._readings(Source.WEATHER, vars(conditions)),
            **self._news(network, conditions.period),
        )

    def first(self) -> Observation:
        """Return the first observation of the day of seed 0, before any of its events."""
        scenario = self._scenario
        conditions, traffic = WeatherSimulator(scenario, 0).step(0), TrafficSimulator(scenario, 0).reading()
        traffic = replace(traffic, crews=Crews(scenario, 0).readings())
        return self.observe(conditions, NetworkState(scenario), initial_levers(scenario), None, traffic)

    def measurements(self, grid: GridReading) -> dict[str, Any]:
        """Return the fields of `Measurements`."""
        feeder = self._scenario.feeder
        live = ~np.isnan(grid.island)
        buses = self._bus_ids[live].tolist()
        rows = () if grid.phase_vm_pu is None else grid.phase_vm_pu[live]
        by_phase = (_known(PHASES, row) for row in rows)
        return {
            "closed_lines": frozenset(compress(feeder.line_names, grid.closed.tolist())),
            "voltage_pu": _known(feeder.bus_index, grid.vm_pu),
            "phase_voltage_pu": _keyed(buses, by_phase) if grid.phase_vm_pu is not None else _NOTHING,
            "island": _keyed(buses, self._bus_ids[grid.island[live].astype(np.intp)].tolist()),
            "line_kw": _keyed(feeder.line_names, grid.line_kw.tolist()),
            "line_loading_percent": _known(feeder.line_names, grid.loading_percent),
            "substation_kw": float(grid.substation_kw),
            "losses_kw": float(grid.losses_kw),
            "tripped": grid.tripped,
            "reconnecting": grid.reconnecting,
            **self._readings(Source.GRID, grid.devices),
        }

    def _readings(self, source: Source, values: Mapping[str, Floats]) -> dict[str, Any]:
        return {
            reading.name: _known(self._names[kind], values[reading.name])
            for kind, reading in READINGS
            if reading.observed and reading.source is source
        }

    def _at_the_start(self) -> dict[str, Any]:
        return {"voltage_pu": _NOTHING} | {
            reading.name: _known(self._names[kind], values_of(reading.start, self._scenario.devices(kind)))
            for kind, reading in READINGS
            if reading.start is not None
        }

    @cached_property
    def _usual_shares(self) -> list[tuple[float, ...]]:
        """By pair: what its route levers read while it has no advice."""
        shares = self._scenario.usual_route_shares.tolist()
        return [tuple(shares[route] for route in pair.routes) for pair in self._scenario.traffic.pairs]

    def _action(self, levers: Levers) -> Action:
        fields: dict[str, Any] = {
            lever.name: _keyed(self._names[kind], levers[lever.name].tolist()) for kind, lever in LEVERS
        }
        fields |= {name: self._by_pair(name, levers[name]) for name in ROUTE_LEVERS}
        lines, targets = self._scenario.feeder.line_names, levers[CREW_LEVER].astype(int).tolist()
        fields[CREW_LEVER] = _keyed(self._crews, (None if each == NO_LINE else lines[each] for each in targets))
        return Action(**fields)

    def _by_pair(self, lever: str, by_route: Floats) -> Mapping[Any, tuple[float, ...]]:
        if lever not in self._advice or not np.array_equal(by_route, self._advice[lever][0]):
            traffic, shares = self._scenario.traffic, by_route.tolist()
            advice = (tuple(map(shares.__getitem__, pair.routes)) for pair in traffic.pairs)
            by_pair = (own if any(own) else usual for own, usual in zip(advice, self._usual_shares, strict=True))
            self._advice[lever] = by_route.copy(), _keyed(traffic.pair_index, by_pair)
        return self._advice[lever][1]

    def _news(self, network: NetworkState, period: int) -> dict[str, Any]:
        """Return the fields that tell what is out of service, what is announced, and what may come."""
        scenario = self._scenario
        return {
            **outage_fields(scenario, network.outages),
            "announcements": tuple(announcement(scenario, change) for change in scenario.announced(period)),
            "possible_events": tuple(possible_event(scenario, event) for event in scenario.possible(period)),
        }


def _known(keys: Iterable[_Key], values: Floats) -> Mapping[_Key, float]:
    known = ~np.isnan(values)
    if (count := np.count_nonzero(known)) == len(values):
        return _keyed(keys, values.tolist())
    return _keyed(compress(keys, known.tolist()), values[known].tolist()) if count else _NOTHING


def _keyed(keys: Iterable[_Key], values: Iterable[_Value]) -> Mapping[_Key, _Value]:
    return MappingProxyType(dict(zip(keys, values, strict=True)))
