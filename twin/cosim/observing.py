"""Show a controller what could be measured or forecast, in the user's own names."""

from collections.abc import Iterable, Mapping
from itertools import compress
from types import MappingProxyType
from typing import TypeVar

import numpy as np

from scenarios.scenario import Scenario
from simulators.signals import Conditions, GridReading, Observation, TrafficReading

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


def observe(
    scenario: Scenario, conditions: Conditions, grid: GridReading | None, traffic: TrafficReading, operations_left: int
) -> Observation:
    """`grid` and `traffic` are the readings of the step before; the grid has none in period 0."""
    settings, feeder = scenario.settings, scenario.feeder
    output_kw = grid.generator_kw.tolist() if grid else [generator.initial_kw for generator in settings.generators]
    vm_pu = grid.vm_pu if grid else np.full(len(feeder.buses), np.nan)
    live = ~np.isnan(vm_pu)
    return Observation(
        period=conditions.period,
        minute=conditions.period * scenario.time.period_minutes,
        load_kw=_keyed(feeder.bus_index, conditions.load_kw.tolist()),
        renewable_kw=_keyed((site.name for site in settings.renewables), conditions.renewable_kw.tolist()),
        forecast=conditions.forecast,
        closed_lines=frozenset(compress(feeder.line_names, grid.closed if grid else scenario.initially_closed)),
        damaged_lines=frozenset(compress(feeder.line_names, scenario.damaged)),
        switch_operations_left=operations_left,
        generator_kw=_keyed((generator.name for generator in settings.generators), output_kw),
        voltage_pu=_keyed(compress(feeder.bus_index, live), vm_pu[live].tolist()),
        stations=_keyed((station.name for station in settings.stations), traffic.stations),
        road_vehicles=_keyed(scenario.traffic.network.road_names, traffic.road_vehicles.tolist()),
        positions=traffic.positions,
    )


def _keyed(keys: Iterable[_Key], values: Iterable[_Value]) -> Mapping[_Key, _Value]:
    return MappingProxyType(dict(zip(keys, values, strict=True)))
