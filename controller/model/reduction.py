"""The reduced feeder, on which a large one is planned: buses that no source or limit sets apart are merged.

A merged bus keeps its load, its renewables and their effect on every flow and voltage that is left. It loses only its
own limits. So its line must be unable to reach its rating, and its voltage must stay close to those that are kept.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from controller.model.compiler import ColumnsByName
from controller.model.devices.device import DeviceModel
from controller.model.lindistflow import FLOWS
from controller.multistage.elimination import Elimination
from controller.multistage.stage import Stage
from scenarios.arrays import Bools, Floats, Ints
from scenarios.devices.loads import LOADS
from scenarios.devices.renewables import RENEWABLES
from scenarios.equipment import BASE_KVA
from scenarios.scenario import Scenario

TOLERANCE_PU = 0.004
"""A merged bus lies at most so far outside the range of the voltages that are kept. The plan's margin is wider."""
_SURELY_UNDER = 0.75
"""The share of its rating below which a line keeps the plan's octagon at the lowest voltage, with room for losses."""

_Devices = Sequence[DeviceModel[Any]]


class Merged(NamedTuple):
    """Buses, each with the line that joins it to its neighbour nearer the root of its island."""

    buses: Ints
    lines: Ints


def is_reduced(scenario: Scenario) -> bool:
    return len(scenario.feeder.buses) > scenario.settings.planning.whole_feeder_buses


def source_buses(scenario: Scenario, devices: _Devices) -> list[int]:
    """Return the buses of the substations and of the devices that are dispatched."""
    own = (bus for each in devices if each.kind not in (LOADS, RENEWABLES) for bus in each.buses)
    return [*(scenario.feeder.bus_index[each.bus] for each in scenario.feeder.substations), *own]


def merged_buses(scenario: Scenario, devices: _Devices, closed: Bools) -> Merged:
    """Return what can be merged while these lines are closed. It is found from the far ends inwards."""
    feeder, kept = scenario.feeder, np.zeros(len(scenario.feeder.buses), bool)
    kept[sources := source_buses(scenario, devices)] = True
    tree, root = _spanning_forest(scenario, closed, sources)
    chords = np.setdiff1d(np.flatnonzero(closed), [line for line, _, _ in tree]).tolist()
    tapped = [k for k, line in enumerate(feeder.lines) if line.ratio != 1]
    kept[[bus for line in (*chords, *tapped) for bus in feeder.ends[line]]] = kept[root] = True
    kva, only_loads = _most_kva(scenario, devices), _only_loads(scenario, devices)
    # A loop or a substation can carry all that there is.
    kva[[*(bus for line in chords for bus in feeder.ends[line]), *sources[: len(feeder.substations)]]] += kva.sum()
    island_kva, only_loads = np.bincount(root, kva)[root], only_loads & ~kept
    # By bus, of all beyond it: the widest swing of voltage to a merged bus, that bus, and the ways to kept buses.
    swing_pu, farthest, ways = np.zeros(len(kept)), np.arange(len(kept)), np.zeros(len(kept), int)
    for k, near, far in reversed(tree):
        line, most_kva = feeder.lines[k], min(kva[far], island_kva[far] - kva[far])
        own_pu = math.hypot(line.r_pu, line.x_pu) * most_kva / BASE_KVA
        # Where only loads lie beyond, the voltage falls outwards. A bus on the way to a kept one is then safe.
        falling = only_loads[far] and min(line.r_pu, line.x_pu) >= 0 and line.b_pu <= 0
        kept[far] |= ways[far] > 1 or most_kva > _SURELY_UNDER * (line.rating_kva or math.inf)
        reach_pu = 0.0 if kept[far] or (falling and ways[far]) else swing_pu[far] + own_pu
        if reach_pu > TOLERANCE_PU:
            kept[farthest[far] if falling else far], reach_pu = True, 0.0
            ways[far] += falling
        if reach_pu > swing_pu[near]:
            swing_pu[near], farthest[near] = reach_pu, farthest[far]
        kva[near] += kva[far]
        only_loads[near] &= falling
        ways[near] += bool(kept[far] or ways[far])
    merged = np.array([(far, line) for line, _, far in tree if not kept[far]], np.intp).reshape(-1, 2)
    return Merged(*merged.T)


def elimination(stage: Stage, columns: ColumnsByName, merged: Merged, opened: Ints) -> Elimination:
    """Return what takes the merged buses out of a stage in which their lines are closed and the `opened` are not.

    The balances of a bus give the flows on its line, and the voltage law of that line gives its voltage.
    """
    buses, lines = merged
    solved = columns["forward_kw"][lines], columns["forward_kvar"][lines], columns["voltage"][buses]
    markers = columns["extra_kw"][buses], columns["extra_kvar"][buses], columns["voltage_gap"][lines]
    idle = (
        *(columns[name][lines] for name in ("backward_kw", "backward_kvar", "voltage_gap", "closed")),
        *(columns[name][buses] for name in ("short_kw", "short_kvar", "spare_kvar", "energised")),
        *(columns[name][opened] for name in FLOWS),
    )
    # The voltage law of an open line only gives its gap.
    gaps = columns["voltage_gap"][opened]
    return Elimination(stage, np.concatenate([*solved, gaps]), np.concatenate([*markers, gaps]), np.concatenate(idle))


def _spanning_forest(scenario: Scenario, closed: Bools, first: list[int]) -> tuple[list[tuple[int, int, int]], Ints]:
    """Return each line with its nearer bus and its farther one, outwards from the `first` buses; and the roots."""
    feeder, tree = scenario.feeder, []
    graph: nx.Graph[int] = nx.Graph((*feeder.ends[k], {"line": k}) for k in np.flatnonzero(closed).tolist())
    graph.add_nodes_from(range(len(feeder.buses)))
    root = np.full(len(feeder.buses), -1)
    for start in (bus for bus in (*first, *range(len(root))) if root[bus] < 0):
        edges = list(nx.bfs_edges(graph, start))
        tree += [(graph.edges[edge]["line"], *edge) for edge in edges]
        root[[start, *(far for _, far in edges)]] = start
    return tree, root


def _most_kva(scenario: Scenario, devices: _Devices) -> Floats:
    """Return, by bus, the most that its devices and its halves of the lines can feed in or draw."""
    kva = np.zeros(len(scenario.feeder.buses))
    for each in devices:
        np.add.at(kva, np.array(each.buses, np.intp), list(each.most_kva()))
    np.add.at(kva, scenario.feeder.end_table.ravel(), np.abs(scenario.feeder.no_load_kva).repeat(2) / 2)
    return kva


def _only_loads(scenario: Scenario, devices: _Devices) -> Bools:
    """Return, by bus, whether nothing there feeds in active or reactive power."""
    drawn = np.array([scenario.feeder.load_kva, scenario.feeder.shunt_kva(scenario.damaged)])
    only: Bools = np.minimum(drawn.real, drawn.imag).min(axis=0) >= 0
    only[[bus for each in devices if each.kind is not LOADS for bus in each.buses]] = False
    return only
