"""LinDistFlow, the linearised power flow (14)-(20), and the voltages that a plan may use at each bus."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np

from controller.model.compiler import Expression, Model, Relations, binaries, bounded, variables
from controller.model.devices.device import DeviceModel
from controller.model.meshes import angle_constraints, declare_angles
from controller.model.parts import Solved
from scenarios.arrays import Floats
from scenarios.devices.loads import LOADS
from scenarios.equipment import BASE_KVA
from scenarios.scenario import Scenario

VOLTAGE_UNIT = 100.0
"""`voltage` is the square of the per-unit voltage, times this."""
FLOWS = ("forward_kw", "backward_kw", "forward_kvar", "backward_kvar")

_VOLTAGE_MARGIN_PU = 0.005
_Devices = Sequence[DeviceModel[Any]]


def declare_network(m: Model, scenario: Scenario) -> None:
    """Add the variables of buses, lines and substations. `extra_kw` and `extra_kvar` stand for losses and reserve."""
    feeder, buses, lines = scenario.feeder, len(scenario.feeder.buses), len(scenario.feeder.lines)
    m.extra_kw, m.extra_kvar = variables(buses, 0, 0), variables(buses, 0, 0)
    m.closed, m.energised = binaries(lines), binaries(buses)
    # Substations that do not supply keep idle columns, so that all stages have the same ones whatever returns.
    spans = [(-math.inf, math.inf) if s < len(scenario.substations) else (0, 0) for s in range(len(feeder.substations))]
    m.substation_kw, m.substation_kvar = bounded(spans), bounded(spans)
    for flow in FLOWS:
        m.add_component(flow, variables(lines))
    m.voltage, m.voltage_gap = bounded(voltage_bounds(scenario)), variables(lines, None)
    m.short_kw, m.short_kvar, m.spare_kvar = (variables(buses) for _ in range(3))
    m.outside_band = variables(bool(_priced_buses(scenario)))
    declare_angles(m, scenario)


def network_constraints(m: Model, scenario: Scenario, devices: _Devices) -> Relations:
    yield from _voltage_drop(m, scenario)
    yield from _balance(m, scenario, devices)
    yield from _line_limits(m, scenario, devices)
    yield from _outside_band(m, scenario)
    yield from angle_constraints(m, scenario)


def network_cost_per_hour(m: Model, scenario: Scenario) -> Expression:
    """Return about what the score charges for a voltage outside the band: a cut of the whole feeder in proportion."""
    costs, (low, high) = scenario.settings.costs, scenario.settings.grid.voltage_pu
    load_kw = np.abs([bus.load_kw for bus in scenario.feeder.buses]) * scenario.load_factor.max()
    worth = (
        costs.shed_per_kwh * scenario.priority @ load_kw
        + costs.curtail_per_kwh * scenario.renewable_kw.sum(axis=1).max()
    )
    return float(worth) / (VOLTAGE_UNIT * max(high - low, 0.01)) * sum(m.outside_band.values())


def network_slacks(scenario: Scenario) -> dict[str, list[str]]:
    """Return the variables that keep every bus's balance feasible, each with the limits that they relax."""
    powers = {"short_kw": "active", "short_kvar": "reactive", "spare_kvar": "reactive"}
    return {
        name: [f"the balance of {power} power at bus {bus.id}" for bus in scenario.feeder.buses]
        for name, power in powers.items()
    }


def expected_voltages_pu(scenario: Scenario, solved: Solved, errors_pu: Floats | None = None) -> Floats:
    """Return each bus's voltage. Without a substation an island's level is free, and is moved to the band's middle.

    `errors_pu` has a row for how far each bus may lie below the plan, as a negative number, and one for how far above.
    """
    voltage_pu = np.sqrt(solved["voltage"] / VOLTAGE_UNIT)
    low_pu, high_pu = voltage_pu + (np.zeros((2, 1)) if errors_pu is None else errors_pu)
    supplied = {scenario.feeder.bus_index[each.bus] for each in scenario.substations}
    for buses in filter(supplied.isdisjoint, scenario.feeder.islands(solved["closed"] > 0.5)):
        voltage_pu[buses] += (sum(scenario.settings.grid.voltage_pu) - (low_pu[buses].min() + high_pu[buses].max())) / 2
    return np.clip(voltage_pu, 0.5, 1.5)


def _voltage_drop(m: Model, scenario: Scenario) -> Relations:
    """(14)-(16): the linearised DistFlow drop along each line, with a gap that is zero unless the line is open."""
    squared = VOLTAGE_UNIT * np.array(_voltage_bands(scenario)) ** 2
    for k, (line, (start, end)) in enumerate(zip(scenario.feeder.lines, scenario.feeder.ends, strict=True)):
        drop = 2 * VOLTAGE_UNIT / BASE_KVA * (line.r_pu * _kw(m, k) + line.x_pu * _kvar(m, k))
        yield m.voltage[start] / line.ratio**2 - m.voltage[end] == drop + m.voltage_gap[k]
        widest = float(np.abs(squared[start] / line.ratio**2 - squared[end][::-1]).max())
        yield m.voltage_gap[k] <= widest * (1 - m.closed[k])
        yield m.voltage_gap[k] >= -widest * (1 - m.closed[k])


def _balance(m: Model, scenario: Scenario, devices: _Devices) -> Relations:
    """(17), (18): active and reactive power balance at each bus."""
    feeder, no_load = scenario.feeder, scenario.feeder.no_load_kva
    kw = [m.short_kw[b] - m.extra_kw[b] for b in m.energised]
    kvar = [m.short_kvar[b] - m.spare_kvar[b] - m.extra_kvar[b] for b in m.energised]

    def fed_by(chosen: Iterable[DeviceModel[Any]]) -> list[tuple[int, tuple[Expression, Expression]]]:
        return [entry for each in chosen for entry in zip(each.buses, each.injections(m), strict=True)]

    # The order of the terms is that of a row's entries, on which the choice among equal plans depends.
    first = [*(each for each in devices if each.kind is LOADS), *(each for each in devices if each.kind.can_form_grid)]
    fed = fed_by(first)
    for s, substation in enumerate(scenario.substations):
        fed.append((feeder.bus_index[substation.bus], (m.substation_kw[s], m.substation_kvar[s])))
    fed += fed_by(each for each in devices if each not in first)
    for k, (start, end) in enumerate(feeder.ends):
        fed += [(end, (_kw(m, k), _kvar(m, k))), (start, (-_kw(m, k), -_kvar(m, k)))]
    for k, live in m.live.items() if hasattr(m, "live") else ():
        # No shedding helps a source that cannot absorb the charging, so that is taken at the top of the band.
        half_kva = complex(no_load[k]) * scenario.settings.grid.voltage_pu[1] ** 2 / 2
        fed += [(b, (-half_kva.real * live, -half_kva.imag * live)) for b in feeder.ends[k]]
    for stub in (stub for stub in feeder.stubs if scenario.damaged[stub.line]):
        b = feeder.bus_index[stub.bus]
        fed.append((b, (stub.kva.real * m.energised[b], stub.kva.imag * m.energised[b])))
    for b, (active, reactive) in fed:
        kw[b] += active
        kvar[b] += reactive
    yield from (total == 0 for total in (*kw, *kvar))


def _line_limits(m: Model, scenario: Scenario, devices: _Devices) -> Relations:
    """(19), (20): an open line carries nothing, and a rated one stays in an octagon inside its circle of kVA."""
    bands, margins = _voltage_bands(scenario), scenario.settings.planning.margins
    slope, unlimited_kva = math.sqrt(2) - 1, _most_kva(scenario, devices)
    for k, line in enumerate(scenario.feeder.lines):
        lowest_pu = min(bands[bus][0] for bus in scenario.feeder.ends[k]) if margins else 1.0
        limit_kva = min(unlimited_kva, lowest_pu * (line.rating_kva or math.inf))
        yield from (m.component(flow)[k] <= limit_kva * m.closed[k] for flow in FLOWS)
        if limit_kva < unlimited_kva:
            kw, kvar = m.forward_kw[k] + m.backward_kw[k], m.forward_kvar[k] + m.backward_kvar[k]
            if margins and line.b_pu:
                # The flow is that in the middle of the line. At one end half of the charging adds to it.
                kvar += min(BASE_KVA * abs(line.b_pu) / 2, limit_kva / 2)
            yield kw + slope * kvar <= limit_kva
            yield slope * kw + kvar <= limit_kva


def _outside_band(m: Model, scenario: Scenario) -> Relations:
    """`outside_band` is the furthest that any `voltage` lies beyond the band."""
    low, high = (VOLTAGE_UNIT * pu**2 for pu in voltage_band(scenario))
    for b in _priced_buses(scenario):
        yield m.voltage[b] + m.outside_band[0] >= low
        yield m.voltage[b] - m.outside_band[0] <= high


def _priced_buses(scenario: Scenario) -> range:
    """Return the buses whose voltage has a price. Only a transformer widens their bounds beyond the band."""
    widened = any(line.ratio != 1 for line in scenario.feeder.lines)
    return range(len(scenario.feeder.buses) * (widened and scenario.settings.planning.objective == "score"))


def _kw(m: Model, line: int) -> Expression:
    return m.forward_kw[line] - m.backward_kw[line]


def _kvar(m: Model, line: int) -> Expression:
    return m.forward_kvar[line] - m.backward_kvar[line]


def _most_kva(scenario: Scenario, devices: _Devices) -> float:
    """Return more than any line can carry: all the load with half as much again for losses, and all the sources."""
    drawn = sum(kva for each in devices if each.kind is LOADS for kva in each.most_kva())
    drawn += BASE_KVA * sum(math.hypot(line.g_pu, line.b_pu) for line in scenario.feeder.lines)
    return 1.5 * drawn + sum(kva for each in devices if each.kind is not LOADS for kva in each.most_kva())


def voltage_bounds(scenario: Scenario) -> list[tuple[float, float]]:
    """Return the bounds of each bus's `voltage`."""
    held = {substation.bus: (substation.vm_pu, substation.vm_pu) for substation in scenario.substations}
    bands = (held.get(bus, band) for bus, band in zip(scenario.feeder.bus_index, _voltage_bands(scenario), strict=True))
    return [(VOLTAGE_UNIT * low**2, VOLTAGE_UNIT * high**2) for low, high in bands]


def voltage_band(scenario: Scenario) -> tuple[float, float]:
    """Return the band that the plan keeps, in per unit. It always admits a substation's own voltage."""
    low, high = scenario.settings.grid.voltage_pu
    margin = min(_VOLTAGE_MARGIN_PU, (high - low) / 4) if scenario.settings.planning.margins else 0.0
    held = [substation.vm_pu for substation in scenario.substations]
    return min([low + margin, *held]), max([high - margin, *held])


def _voltage_bands(scenario: Scenario) -> list[tuple[float, float]]:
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
