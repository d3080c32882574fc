"""Generators, renewables, loads and their cost: equations (2)-(5)."""

import math

from controller.model.compiler import Expression, Model, Relations, binaries, bounded, constrain, variables
from controller.model.lindistflow import FLOWS, VOLTAGE_UNIT, balance, line_limits, voltage_bands, voltage_drop
from scenarios.scenario import Scenario

_SLACK_FACTOR = 100.0
SLACKS = ("overrun_kw", "short_kw", "short_kvar", "spare_kvar")
"""The first is by generator, the others by bus."""


def add_power(m: Model, scenario: Scenario) -> Expression:
    """Add the grid to a model that has `v2g_kw`, and return its cost."""
    settings, feeder = scenario.settings, scenario.feeder
    generators, buses, lines = settings.generators, len(feeder.buses), len(feeder.lines)
    m.load_factor, m.available_kw = variables(1), variables(len(settings.renewables))
    m.extra_kw, m.extra_kvar = variables(buses, 0, 0), variables(buses, 0, 0)
    m.closed, m.energised = binaries(lines), binaries(buses)
    m.running, m.was_running = binaries(len(generators)), binaries(len(generators))
    m.previous_kw = bounded((0, generator.p_max_kw) for generator in generators)
    m.generator_kw = bounded((0, generator.p_max_kw) for generator in generators)
    m.generator_kvar = variables(len(generators), None)
    m.renewable_kw, m.curtailed_kw = variables(len(settings.renewables)), variables(len(settings.renewables))
    # Those that do not supply keep idle columns, so that all stages have the same whatever returns.
    spans = [(-math.inf, math.inf) if s < len(scenario.substations) else (0, 0) for s in range(len(feeder.substations))]
    m.substation_kw, m.substation_kvar = bounded(spans), bounded(spans)
    m.served = variables(buses)
    for flow in FLOWS:
        m.add_component(flow, variables(lines))
    m.voltage, m.voltage_gap = bounded(_voltage_bounds(scenario)), variables(lines, None)
    m.overrun_kw = variables(len(generators))
    m.short_kw, m.short_kvar, m.spare_kvar = (variables(buses) for _ in range(3))
    rules = (generator_range, generator_ramp, infeed, shedding, voltage_drop, balance, line_limits)
    constrain(m, scenario, *rules)
    return _cost(m, scenario)


def shed_price(scenario: Scenario) -> list[float]:
    """Return, by bus, the cost of a kWh not served."""
    return [scenario.settings.costs.shed_per_kwh * float(priority) for priority in scenario.priority]


def generator_range(m: Model, scenario: Scenario) -> Relations:
    """(2): a running generator stays within its active and reactive range; one that is off gives nothing."""
    for g, generator in enumerate(scenario.settings.generators):
        yield m.generator_kw[g] <= generator.p_max_kw * m.running[g]
        yield m.generator_kvar[g] <= generator.q_limit_kvar * m.running[g]
        yield m.generator_kvar[g] >= -generator.q_limit_kvar * m.running[g]
        if generator.p_min_kw:
            yield m.generator_kw[g] + m.overrun_kw[g] >= generator.p_min_kw * m.running[g]


def generator_ramp(m: Model, scenario: Scenario) -> Relations:
    """(3): ramp limits. Starting and stopping may jump the minimum, and a follower trips when its bus goes dark."""
    for g, generator in enumerate(scenario.settings.generators):
        jump_kw = max(0.0, generator.p_min_kw - generator.ramp_kw)
        rise = m.generator_kw[g] - m.previous_kw[g]
        dark = 0 if generator.grid_forming else 1 - m.energised[scenario.feeder.bus_index[generator.bus]]
        yield rise <= generator.ramp_kw + jump_kw * (1 - m.was_running[g])
        yield -rise <= generator.ramp_kw + jump_kw * (1 - m.running[g]) + generator.p_max_kw * dark + m.overrun_kw[g]


def infeed(m: Model, scenario: Scenario) -> Relations:
    """(4): available renewable power is used or curtailed. No inverter feeds a dark bus."""
    index = scenario.feeder.bus_index
    for r, site in enumerate(scenario.settings.renewables):
        yield m.renewable_kw[r] + m.curtailed_kw[r] == m.available_kw[r]
        yield m.renewable_kw[r] <= site.capacity_kw * m.energised[index[site.bus]]
    for s, station in enumerate(scenario.settings.stations):
        yield m.v2g_kw[s] <= station.plugs * station.plug_kw * m.energised[index[station.bus]]


def shedding(m: Model, scenario: Scenario) -> Relations:
    """Shedding lies between nothing and the demand. `served` is a multiple of the bus's load, as `load_factor` is."""
    for b in m.served:
        yield m.served[b] <= m.load_factor[0]
        yield m.served[b] <= float(scenario.load_factor.max()) * m.energised[b]


def _voltage_bounds(scenario: Scenario) -> list[tuple[float, float]]:
    held = {substation.bus: (substation.vm_pu, substation.vm_pu) for substation in scenario.substations}
    bands = (held.get(bus, band) for bus, band in zip(scenario.feeder.bus_index, voltage_bands(scenario), strict=True))
    return [(VOLTAGE_UNIT * low**2, VOLTAGE_UNIT * high**2) for low, high in bands]


def _cost(m: Model, scenario: Scenario) -> Expression:
    """The grid's part of (1), and the slacks that keep a stage feasible from any state."""
    prices, curtail_per_kwh = shed_price(scenario), scenario.settings.costs.curtail_per_kwh
    shed = sum(
        price * bus.load_kw * (m.load_factor[0] - m.served[b])
        for b, (bus, price) in enumerate(zip(scenario.feeder.buses, prices, strict=True))
    )
    slack = sum(sum(m.component(name).values()) for name in SLACKS)
    dear = _SLACK_FACTOR * max([*prices, curtail_per_kwh])
    return scenario.time.period_hours * (shed + curtail_per_kwh * sum(m.curtailed_kw.values()) + dear * slack)
