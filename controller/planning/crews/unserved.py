"""The weighted load that stays unserved while some lines are damaged, by connection and capacity alone.

Sources serve the loads in the order of their priority, and a tie carries at most its rating. Voltages, the ratings of
other lines, ramps and V2G are left out.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import compress, pairwise

import networkx as nx
import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, maximum_flow

from scenarios.arrays import Bools, Floats, Ints
from scenarios.equipment import BusId
from scenarios.events import Change, Outages
from scenarios.scenario import Scenario
from simulators.signals import Observation

_SPANS = 8
"""The rest of the run is judged in so many spans, each at its mean load and supply."""
_RESOLUTION = 100_000
_TRUST_IN_TIES = 0.9
"""What can be served only over a tie counts for this much, since a limit that is left out may forbid it."""


class Unserved:
    """`energy` is what a set of repaired lines leaves unserved, summed over periods."""

    def __init__(
        self, scenario: Scenario, observation: Observation, outages: Outages, coming: Sequence[Change]
    ) -> None:
        now, feeder, end = observation.period, scenario.feeder, scenario.time.periods
        events = (each.period for each in coming if each.element not in ("line", "road"))
        self._edges = np.unique([*np.linspace(now, end, _SPANS + 1).round().astype(int), *events])
        spans = [range(*ends) for ends in pairwise(self._edges.tolist())]
        priorities, level = np.unique(-scenario.priority, return_inverse=True)
        self._steps = np.diff(priorities, append=0)
        """From the highest priority down: by how much each passes the next."""
        load_kw, buses = feeder.load_kva.real.clip(0), np.arange(len(feeder.buses))
        # By bus and span: the load of each priority from the highest down, the supply, and the grid formers.
        by_bus = np.zeros((len(buses), len(spans), len(priorities) + 2))
        for number, span in enumerate(spans):
            profiles, then = scenario.load_profiles, outages.after(each for each in coming if each.period <= span.start)
            by_bus[buses, number, level] = load_kw * profiles.factors[span].mean(axis=0)[profiles.of_bus]
            for bus, kw, forms in _sources(scenario, observation, then, span):
                by_bus[feeder.bus_index[bus], number, -2:] += kw, forms
        closed = np.array([name in observation.closed_lines for name in feeder.line_names], bool)
        may_close = scenario.has_switch & bool(observation.switch_operations_left)
        as_built = scenario.normally_closed & (closed | may_close | ~scenario.has_switch)
        self._networks = [
            (share, _Sections(scenario, usable, outages.lines, by_bus))
            for share, usable in ((_TRUST_IN_TIES, as_built | closed | may_close), (1 - _TRUST_IN_TIES, as_built))
        ]
        self._known: dict[frozenset[int], Floats] = {}

    def energy(self, repaired: frozenset[int], first: int, end: int) -> float:
        """Return the weighted kW that are unserved, summed over the periods from `first` to before `end`."""
        if repaired not in self._known:
            kw = sum(share * sections.short_kw(repaired) @ self._steps for share, sections in self._networks)
            self._known[repaired] = np.append(0, np.cumsum(kw * np.diff(self._edges)))
        before, after = np.interp([first, end], self._edges, self._known[repaired])
        return float(after - before)

    def chains(self, repaired: frozenset[int], hours: dict[int, float]) -> Iterator[list[int]]:
        """Yield each line of `hours` behind those that join it to a source in the least time, the nearest first."""
        for _, sections in self._networks:
            yield from sections.chains(repaired, hours)


class _Sections:
    """The parts of the feeder that whole lines hold together, and the damaged lines and rated ties between them."""

    def __init__(self, scenario: Scenario, usable: Bools, damaged: Bools, by_bus: Floats) -> None:
        feeder = scenario.feeder
        ends, ties = feeder.end_table, ~scenario.normally_closed & (feeder.ratings_kva > 0)
        section = _parts(len(by_bus), ends[usable & ~damaged & ~ties])
        self._totals, self._ends = _summed(section, by_bus), section[ends]
        self._damaged = frozenset(np.flatnonzero(usable & damaged).tolist())
        self._tie_kw = {line: float(feeder.ratings_kva[line]) for line in np.flatnonzero(usable & ties).tolist()}

    def short_kw(self, repaired: frozenset[int]) -> Floats:
        """Return, by span and priority, how much of the load of that priority or a higher one cannot be served."""
        island = _parts(len(self._totals), self._ends[list((repaired & self._damaged).difference(self._tie_kw))])
        ties = [line for line in self._tie_kw if line in repaired or line not in self._damaged]
        totals, ends = _summed(island, self._totals), island[self._ends[ties]]
        joined = _parts(len(totals), ends)
        live = _summed(joined, totals[..., -1:])[joined] > 0
        lacking_kw = np.cumsum(totals[..., :-2], axis=2) - totals[..., -2:-1] * live
        return _left_lacking(lacking_kw, ends, np.array([self._tie_kw[line] for line in ties]))

    def chains(self, repaired: frozenset[int], hours: dict[int, float]) -> Iterator[list[int]]:
        graph: nx.Graph[int] = nx.Graph()
        graph.add_nodes_from(range(len(self._totals)))
        whole = (repaired & self._damaged) | (self._tie_kw.keys() - self._damaged)
        weights = {line: hours[line] for line in hours if line in self._damaged} | dict.fromkeys(whole, 0.0)
        # Of lines in parallel the quickest is added last, and so stays.
        for line, weight in sorted(weights.items(), key=lambda entry: -entry[1]):
            graph.add_edge(*self._ends[line].tolist(), line=line, weight=weight)
        sources = np.flatnonzero(self._totals[..., -1].any(axis=1)).tolist()
        for path in nx.multi_source_dijkstra_path(graph, sources).values() if sources else ():
            lines = (graph[start][end]["line"] for start, end in pairwise(path))
            yield [line for line in lines if line not in whole]


def _left_lacking(lacking_kw: Floats, ends: Ints, limit_kw: Floats) -> Floats:
    """Return what all islands still lack once ties have carried the most that they can from those with a surplus.

    `lacking_kw` is by island and then by case. One maximum flow solves all cases, each on its own copy of the islands.
    """
    total_kw, apart = lacking_kw.clip(0).sum(axis=0), ends[:, 0] != ends[:, 1]
    if not (apart.any() and total_kw.any()):
        return np.asarray(total_kw)
    node, size = np.arange(lacking_kw.size).reshape(len(lacking_kw), -1), lacking_kw.size
    near, far = (node[ends[apart, side]].ravel() for side in (0, 1))
    tie_kw, every, source, sink = np.repeat(limit_kw[apart], total_kw.size), node.ravel(), size, size + 1
    tails = np.concatenate([near, far, np.full(size, source), every])
    heads = np.concatenate([far, near, every, np.full(size, sink)])
    kw = np.concatenate([tie_kw, tie_kw, -lacking_kw.ravel(), lacking_kw.ravel()]).clip(0, total_kw.max())
    # The algorithm counts in whole numbers.
    unit = total_kw.max() / _RESOLUTION
    edges = tails.astype(np.int32), heads.astype(np.int32)
    graph = csr_array((np.rint(kw / unit).astype(np.int32), edges), shape=(size + 2, size + 2))
    moved = maximum_flow(graph, source, sink).flow[[source]].toarray()[0, :size]
    return np.asarray(total_kw - unit * moved.reshape(lacking_kw.shape).sum(axis=0))


def _sources(
    scenario: Scenario, observation: Observation, outages: Outages, span: range
) -> Iterator[tuple[BusId, float, bool]]:
    """Yield the bus of each source, its mean power in `span`, and whether it forms a grid. Stocks last to the end."""
    settings, hours = scenario.settings, (scenario.time.periods - observation.period) * scenario.time.period_hours
    unlimited_kw = float(np.abs(scenario.feeder.load_kva.real) @ scenario.load_profiles.peaks)
    for substation in compress(scenario.feeder.substations, ~outages.substations):
        yield substation.bus, unlimited_kw, True
    for generator in compress(settings.generators, ~outages.generators):
        kwh = observation.fuel_l.get(generator.name, math.inf) / (generator.fuel_l_per_kwh or 1e-9)
        yield generator.bus, min(generator.p_max_kw, kwh / hours), generator.grid_forming
    for battery in compress(settings.batteries, ~outages.out("battery")):
        yield battery.bus, min(battery.p_max_kw, observation.battery_kwh[battery.name] / hours), battery.grid_forming
    for site, kw in zip(settings.renewables, scenario.renewable_kw[span].mean(axis=0), strict=True):
        yield site.bus, float(kw), False


def _parts(count: int, ends: Ints) -> Ints:
    if not len(ends):
        return np.arange(count)
    graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)


def _summed(part: Ints, totals: Floats) -> Floats:
    summed = np.zeros((part.max() + 1, *totals.shape[1:]))
    np.add.at(summed, part, totals)
    return summed
