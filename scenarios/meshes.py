"""Choose the lines that would make a meshed feeder radial."""

import math
from collections.abc import Sequence

import networkx as nx
import numpy as np

from scenarios.arrays import Bools
from scenarios.feeder import Feeder, Substation


def lines_to_open(feeder: Feeder, closed: Bools, supplied: Sequence[Substation]) -> list[str]:
    """Return the fewest lines whose opening leaves no loop and no path between two `supplied` substations.

    No bus is cut off. A loop opens at a switch if it has one, and there where the paths from the substation meet.
    """
    impedance = {int(k): math.hypot(feeder.lines[k].r_pu, feeder.lines[k].x_pu) for k in np.flatnonzero(closed)}
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    graph.add_nodes_from(range(len(feeder.buses)))
    graph.add_weighted_edges_from((*feeder.ends[line], pu) for line, pu in impedance.items())
    sources = {feeder.bus_index[each.bus] for each in feeder.substations} or {0}
    distance = nx.multi_source_dijkstra_path_length(graph, sources)

    def rank(line: int) -> tuple[bool, float]:
        return feeder.lines[line].has_switch, impedance[line] + sum(distance.get(bus, 0) for bus in feeder.ends[line])

    trees: nx.utils.UnionFind[int] = nx.utils.UnionFind()
    trees.union(*(feeder.bus_index[each.bus] for each in supplied))
    extra = []
    for line in sorted(impedance, key=rank):
        start, end = feeder.ends[line]
        if trees[start] == trees[end]:
            extra.append(line)
        trees.union(start, end)
    return [feeder.line_names[line] for line in sorted(extra)]
