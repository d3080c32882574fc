"""Find gridlock: a ring of full roads, in which the first vehicles on each wait for room on the next."""

import networkx as nx

from scenarios.arrays import Floats, Ints
from simulators.traffic.cells import Cells

_FULL = 0.5
"""As a share of what a road holds in a jam."""
_STANDING = 0.01
"""As a share of a road's capacity. The flow round a locked ring fades, but never quite ends."""


def standing_roads(cells: Cells, vehicles: Floats, outflow_per_step: Floats) -> Ints:
    """Return the roads that are full and let next to nothing out. The arguments are by road."""
    standing = (outflow_per_step < _STANDING * cells.road_capacity) & (vehicles > _FULL * cells.road_storage)
    return standing.nonzero()[0]


def locked_rings(standing: Ints, turns: Ints) -> list[list[int]]:
    """Return the roads of each ring. `turns` has a row for each pair of roads that vehicles wait to pass between."""
    graph: nx.DiGraph[int] = nx.DiGraph(turns.tolist())
    parts = nx.strongly_connected_components(graph.subgraph(standing.tolist()))
    return sorted(sorted(part) for part in parts if len(part) > 1)
