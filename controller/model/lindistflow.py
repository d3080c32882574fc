"""LinDistFlow, the linearised power flow (14)-(20), and the voltages that a plan may use at each bus."""

import math

import networkx as nx
import numpy as np

from controller.model.compiler import Expression, Model, Relations
from scenarios.feeder import BASE_KVA
from scenarios.scenario import Scenario

_VOLTAGE_MARGIN_PU = 0.005


def voltage_band(scenario: Scenario) -> tuple[float, float]:
    """Return the band that the plan keeps, in per unit. It always admits a substation's own voltage."""
    low, high = scenario.settings.grid.voltage_pu
    margin = min(_VOLTAGE_MARGIN_PU, (high - low) / 4) if scenario.settings.planning.margins else 0.0
    held = [substation.vm_pu for substation in scenario.substations]
    return min([low + margin, *held]), max([high - margin, *held])


def voltage_bands(scenario: Scenario) -> list[tuple[float, float]]:
    """Return the band of each bus. Behind a transformer it admits the voltage at no load, which no plan can change."""
    feeder, band = scenario.feeder, voltage_band(scenario)
    bands = [band] * len(feeder.buses)
    if all(line.ratio == 1 for line in feeder.lines):
        return bands
    zones = feeder.islands(line.ratio == 1 for line in feeder.lines)
    rise_pu = _charging_rise_pu(scenario)
    for buses, levels in zip(zones, _no_load_pu(scenario, zones), strict=True):
        rise = max(rise_pu.get(bus, 0.0) for bus in buses)
        widened = min([band[0], *levels]), max([band[1], *(level * (1 + rise) for level in levels)])
        for bus in buses:
            bands[bus] = widened
    return bands


def _charging_rise_pu(scenario: Scenario) -> dict[int, float]:
    """Return how far cables and capacitors raise each bus that a substation feeds in the undamaged network."""
    feeder = scenario.feeder
    graph: nx.Graph[int] = nx.Graph()
    graph.add_nodes_from(range(len(feeder.buses)))
    charging = [max(-bus.shunt_kvar, 0) / BASE_KVA for bus in feeder.buses]
    for line, (start, end) in zip(feeder.lines, feeder.ends, strict=True):
        if line.closed:
            graph.add_edge(start, end, x_pu=line.x_pu)
            charging[start] += max(line.b_pu, 0) / 2
            charging[end] += max(line.b_pu, 0) / 2
    rise: dict[int, float] = {}
    for substation in scenario.substations:
        root, beyond = feeder.bus_index[substation.bus], charging.copy()
        outwards, rise[root] = list(nx.bfs_edges(graph, root)), 0.0
        for near, far in reversed(outwards):
            beyond[near] += beyond[far]
        for near, far in outwards:
            rise[far] = rise[near] + graph[near][far]["x_pu"] * beyond[far]
    return rise


def _no_load_pu(scenario: Scenario, zones: list[list[int]]) -> list[list[float]]:
    """Return the voltages that each zone can have. Without a substation they are centred on the band."""
    feeder = scenario.feeder
    zone_of = {bus: zone for zone, buses in enumerate(zones) for bus in buses}
    graph: nx.MultiDiGraph[int] = nx.MultiDiGraph()
    for line, (start, end) in zip(feeder.lines, feeder.ends, strict=True):
        if line.ratio != 1:
            graph.add_edge(zone_of[start], zone_of[end], gain=1 / line.ratio)
            graph.add_edge(zone_of[end], zone_of[start], gain=line.ratio)
    held = {(zone_of[feeder.bus_index[each.bus]], each.vm_pu) for each in scenario.substations}
    levels: list[list[float]] = [[] for _ in zones]
    for part in nx.weakly_connected_components(graph):
        found = [(zone, pu * gain) for root, pu in held if root in part for zone, gain in _gains(graph, root)]
        if not found:
            found = _gains(graph, min(part))
            gains = [gain for _, gain in found]
            centre = math.sqrt(math.prod(voltage_band(scenario)) / (min(gains) * max(gains)))
            found = [(zone, centre * gain) for zone, gain in found]
        for zone, pu in found:
            levels[zone].append(pu)
    return levels


def _gains(graph: "nx.MultiDiGraph[int]", root: int) -> list[tuple[int, float]]:
    """Return each zone's voltage over the root's, once for every transformer that leads outwards to it."""
    depth, first, gains = nx.single_source_shortest_path_length(graph, root), {root: 1.0}, [(root, 1.0)]
    for near, far, edge in graph.edges(list(depth), data=True):
        if depth[far] > depth[near]:
            gains.append((far, first[near] * edge["gain"]))
            first.setdefault(*gains[-1])
    return gains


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
