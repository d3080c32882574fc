"""The voltages that a plan may use at each bus."""

import math

import networkx as nx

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
