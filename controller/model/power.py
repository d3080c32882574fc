"""Generators, renewables, loads and the linearised power flow: equations (2)-(5) and (14)-(20)."""

import math

from controller.model.compiling import Expression, Model, Relations, binaries, bounded, constrain, variables
from scenarios.feeder import BASE_KVA
from scenarios.scenario import Scenario

VOLTAGE_UNIT = 100.0
"""`voltage` is the square of the per-unit voltage, times this."""

_VOLTAGE_MARGIN_PU = 0.005
_SLACK_FACTOR = 100.0
SLACKS = ("overrun_kw", "short_kw", "short_kvar", "spare_kvar")
"""The first is by generator, the others by bus."""

_FLOWS = ("forward_kw", "backward_kw", "forward_kvar", "backward_kvar")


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
    m.substation_kw, m.substation_kvar = (variables(len(scenario.substations), None) for _ in range(2))
    m.served = variables(buses)
    for flow in _FLOWS:
        m.add_component(flow, variables(lines))
    m.voltage, m.voltage_gap = bounded(_voltage_bounds(scenario)), variables(lines, None)
    m.overrun_kw = variables(len(generators))
    m.short_kw, m.short_kvar, m.spare_kvar = (variables(buses) for _ in range(3))
    rules = (generator_range, generator_ramp, infeed, shedding, voltage_drop, balance, line_limits)
    constrain(m, scenario, *rules)
    return _cost(m, scenario)


def voltage_band(scenario: Scenario) -> tuple[float, float]:
    """Return the band that the plan keeps, in per unit. It always admits a substation's own voltage."""
    low, high = scenario.settings.grid.voltage_pu
    margin = min(_VOLTAGE_MARGIN_PU, (high - low) / 4) if scenario.settings.planning.margins else 0.0
    held = [substation.vm_pu for substation in scenario.substations]
    return min([low + margin, *held]), max([high - margin, *held])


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


def voltage_drop(m: Model, scenario: Scenario) -> Relations:
    """(14)-(16): the linearised DistFlow drop along each line, with a gap that is zero unless the line is open."""
    low, high = voltage_band(scenario)
    widest = VOLTAGE_UNIT * (high**2 - low**2)
    for k, (line, (start, end)) in enumerate(zip(scenario.feeder.lines, scenario.feeder.ends, strict=True)):
        drop = 2 * VOLTAGE_UNIT / BASE_KVA * (line.r_pu * _kw(m, k) + line.x_pu * _kvar(m, k))
        yield m.voltage[start] - m.voltage[end] == drop + m.voltage_gap[k]
        yield m.voltage_gap[k] <= widest * (1 - m.closed[k])
        yield m.voltage_gap[k] >= -widest * (1 - m.closed[k])


def balance(m: Model, scenario: Scenario) -> Relations:
    """(17), (18): active and reactive power balance at each bus. `extra` is drawn for losses and reserve."""
    settings, feeder = scenario.settings, scenario.feeder
    kw, kvar = [], []
    for b, bus in enumerate(feeder.buses):
        kw.append(m.short_kw[b] - m.extra_kw[b] - bus.load_kw * m.served[b] - bus.shunt_kw * m.energised[b])
        slack = m.short_kvar[b] - m.spare_kvar[b]
        kvar.append(slack - m.extra_kvar[b] - bus.load_kvar * m.served[b] - bus.shunt_kvar * m.energised[b])
    fed = [(each.bus, m.generator_kw[g], m.generator_kvar[g]) for g, each in enumerate(settings.generators)]
    fed += [(each.bus, m.substation_kw[s], m.substation_kvar[s]) for s, each in enumerate(scenario.substations)]
    for inverters, output in ((settings.renewables, m.renewable_kw), (settings.stations, m.v2g_kw)):
        fed += [(each.bus, output[i], each.kvar_per_kw * output[i]) for i, each in enumerate(inverters)]
    for k, line in enumerate(feeder.lines):
        fed += [(line.to_bus, _kw(m, k), _kvar(m, k)), (line.from_bus, -_kw(m, k), -_kvar(m, k))]
    for bus_id, active, reactive in fed:
        kw[feeder.bus_index[bus_id]] += active
        kvar[feeder.bus_index[bus_id]] += reactive
    yield from (total == 0 for total in (*kw, *kvar))


def line_limits(m: Model, scenario: Scenario) -> Relations:
    """(19), (20): an open line carries nothing, and a rated one stays in an octagon inside its circle of kVA."""
    lowest_pu = voltage_band(scenario)[0] if scenario.settings.planning.margins else 1.0
    slope, unlimited_kva = math.sqrt(2) - 1, _most_kva(scenario)
    for k, line in enumerate(scenario.feeder.lines):
        limit_kva = min(unlimited_kva, lowest_pu * (line.rating_kva or math.inf))
        yield from (m.component(flow)[k] <= limit_kva * m.closed[k] for flow in _FLOWS)
        if limit_kva < unlimited_kva:
            kw, kvar = m.forward_kw[k] + m.backward_kw[k], m.forward_kvar[k] + m.backward_kvar[k]
            yield kw + slope * kvar <= limit_kva
            yield slope * kw + kvar <= limit_kva


def _kw(m: Model, line: int) -> Expression:
    return m.forward_kw[line] - m.backward_kw[line]


def _kvar(m: Model, line: int) -> Expression:
    return m.forward_kvar[line] - m.backward_kvar[line]


def _most_kva(scenario: Scenario) -> float:
    """More than any line can carry: all the load with half as much again for losses, and all the sources."""
    settings, peak = scenario.settings, float(scenario.load_factor.max())
    drawn = sum(
        peak * math.hypot(bus.load_kw, bus.load_kvar) + math.hypot(bus.shunt_kw, bus.shunt_kvar)
        for bus in scenario.feeder.buses
    )
    sources = [math.hypot(generator.p_max_kw, generator.q_limit_kvar) for generator in settings.generators]
    sources += [site.capacity_kw / site.power_factor for site in settings.renewables]
    sources += [station.plugs * station.plug_kw / station.power_factor for station in settings.stations]
    return 1.5 * drawn + sum(sources)


def _voltage_bounds(scenario: Scenario) -> list[tuple[float, float]]:
    held = {substation.bus: (substation.vm_pu, substation.vm_pu) for substation in scenario.substations}
    bands = (held.get(bus.id, voltage_band(scenario)) for bus in scenario.feeder.buses)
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
