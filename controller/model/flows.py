"""The linearised power flow: equations (14)-(20)."""

import math

import numpy as np

from controller.model.compiling import Expression, Model, Relations
from controller.model.voltages import voltage_bands
from scenarios.feeder import BASE_KVA
from scenarios.scenario import Scenario

VOLTAGE_UNIT = 100.0
"""`voltage` is the square of the per-unit voltage, times this."""

FLOWS = ("forward_kw", "backward_kw", "forward_kvar", "backward_kvar")


def voltage_drop(m: Model, scenario: Scenario) -> Relations:
    """(14)-(16): the linearised DistFlow drop along each line, with a gap that is zero unless the line is open."""
    squared = VOLTAGE_UNIT * np.array(voltage_bands(scenario)) ** 2
    for k, (line, (start, end)) in enumerate(zip(scenario.feeder.lines, scenario.feeder.ends, strict=True)):
        drop = 2 * VOLTAGE_UNIT / BASE_KVA * (line.r_pu * _kw(m, k) + line.x_pu * _kvar(m, k))
        yield m.voltage[start] / line.ratio**2 - m.voltage[end] == drop + m.voltage_gap[k]
        widest = float(np.abs(squared[start] / line.ratio**2 - squared[end][::-1]).max())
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
    bands, margins = voltage_bands(scenario), scenario.settings.planning.margins
    slope, unlimited_kva = math.sqrt(2) - 1, _most_kva(scenario)
    for k, line in enumerate(scenario.feeder.lines):
        lowest_pu = min(bands[bus][0] for bus in scenario.feeder.ends[k]) if margins else 1.0
        limit_kva = min(unlimited_kva, lowest_pu * (line.rating_kva or math.inf))
        yield from (m.component(flow)[k] <= limit_kva * m.closed[k] for flow in FLOWS)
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
    drawn += BASE_KVA * sum(math.hypot(line.g_pu, line.b_pu) for line in scenario.feeder.lines)
    sources = [math.hypot(generator.p_max_kw, generator.q_limit_kvar) for generator in settings.generators]
    sources += [site.capacity_kw / site.power_factor for site in settings.renewables]
    sources += [station.plugs * station.plug_kw / station.power_factor for station in settings.stations]
    return 1.5 * drawn + sum(sources)
