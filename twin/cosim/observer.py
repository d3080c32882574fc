"""Show a controller what could be measured or forecast, in the user's own names. It shares no array with the plant."""

from collections.abc import Iterable, Mapping
from itertools import compress
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from scenarios.arrays import Floats, frozen
from scenarios.scenario import Scenario
from simulators.signals import Action, Conditions, Forecast, GridReading, Observation, TrafficReading
from simulators.signals.observation import news
from twin.cosim.referee import Orders, Referee

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def observe(
    scenario: Scenario,
    conditions: Conditions,
    grid: GridReading | None,
    traffic: TrafficReading,
    operations_left: int,
    orders: Orders | None = None,
) -> Observation:
    """`grid`, `traffic` and `orders` are those of the step before; period 0 has only traffic."""
    settings, feeder = scenario.settings, scenario.feeder
    orders = orders or Referee(scenario).judge(Action(), 0, 0)
    at_the_start = {
        "generator_kw": _named(settings.generators, orders.grid.generator_kw),
        "voltage_pu": MappingProxyType({}),
    }
    readings: dict[str, Any] = measured(scenario, grid) if grid else at_the_start
    closed = grid.closed if grid else scenario.initially_closed
    closed = scenario.during(conditions.period).after_trips(closed) if scenario.events else closed
    readings |= {"closed_lines": frozenset(compress(feeder.line_names, closed)), **news(scenario, conditions.period)}
    return Observation(
        period=conditions.period,
        minute=conditions.period * scenario.time.period_minutes,
        load_kw=_by_bus(scenario, conditions.load_kw),
        load_kvar=_by_bus(scenario, conditions.load_kvar),
        renewable_kw=_named(settings.renewables, conditions.renewable_kw),
        forecast=Forecast(**{name: frozen(rows) for name, rows in vars(conditions.forecast).items()}),
        switch_operations_left=operations_left,
        stations=_keyed((station.name for station in settings.stations), traffic.stations),
        road_vehicles=_keyed(scenario.traffic.network.road_names, traffic.road_vehicles.tolist()),
        positions=traffic.positions,
        levers=_levers(scenario, orders),
        refusals=orders.refusals,
        **readings,
    )


def measured(scenario: Scenario, grid: GridReading) -> dict[str, Any]:
    """Return a grid step's readings, under the names that an observation and a trial share."""
    settings, feeder = scenario.settings, scenario.feeder
    leaders = _known(feeder.bus_index, grid.island)
    return {
        "closed_lines": frozenset(compress(feeder.line_names, grid.closed)),
        "voltage_pu": _known(feeder.bus_index, grid.vm_pu),
        "island": _keyed(leaders, map(int, leaders.values())),
        "served_kw": _by_bus(scenario, grid.served_kw),
        "shed_planned_kw": _by_bus(scenario, grid.shed_planned_kw),
        "shed_emergency_kw": _by_bus(scenario, grid.shed_emergency_kw),
        "line_kw": _keyed(feeder.line_names, grid.line_kw.tolist()),
        "line_loading_percent": _known(feeder.line_names, grid.loading_percent),
        "generator_kw": _named(settings.generators, grid.generator_kw),
        "generator_kvar": _named(settings.generators, grid.generator_kvar),
        "renewable_used_kw": _named(settings.renewables, grid.renewable_kw),
        "station_kw": _named(settings.stations, grid.station_kw),
        "substation_kw": float(grid.substation_kw),
        "losses_kw": float(grid.losses_kw),
    }


def _by_bus(scenario: Scenario, values: Floats) -> Mapping[int, float]:
    return _keyed(scenario.feeder.bus_index, values.tolist())


def _levers(scenario: Scenario, orders: Orders) -> Action:
    settings, grid, traffic = scenario.settings, orders.grid, orders.traffic

    def by_pair(shares: Floats) -> Mapping[tuple[int | str, int | str], tuple[float, ...]]:
        listed, pairs = shares.tolist(), scenario.traffic.pairs
        return _keyed(scenario.traffic.pair_index, (tuple(listed[route] for route in pair.routes) for pair in pairs))

    return Action(
        generator_kw=_named(settings.generators, grid.generator_kw),
        generator_kvar=_named(settings.generators, grid.generator_kvar),
        voltage_pu=_named(settings.generators, grid.voltage_pu),
        renewable_limit_kw=_named(settings.renewables, grid.renewable_limit_kw),
        load_share=_by_bus(scenario, grid.load_share),
        route_shares=by_pair(traffic.route_shares),
        ev_route_shares=by_pair(traffic.ev_route_shares),
        v2g_invitations=_named(settings.stations, traffic.v2g_invitations),
        price_per_kwh=_named(settings.stations, traffic.price_per_kwh),
        station_limit_kw=_named(settings.stations, grid.station_limit_kw),
    )


def _named(elements: Iterable[Any], values: Floats) -> Mapping[str, float]:
    return _keyed((element.name for element in elements), values.tolist())


def _known(keys: Iterable[_Key], values: Floats) -> Mapping[_Key, float]:
    known = ~np.isnan(values)
    return _keyed(compress(keys, known), values[known].tolist())


def _keyed(keys: Iterable[_Key], values: Iterable[_Value]) -> Mapping[_Key, _Value]:
    return MappingProxyType(dict(zip(keys, values, strict=True)))
