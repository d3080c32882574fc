"""Lay a feeder out as a one-line diagram: its longest path runs down, and each lateral has a column beside its own."""

from collections import defaultdict
from dataclasses import dataclass

import networkx as nx
import numpy as np

from scenarios.feeder import Feeder
from twin.reports.replay.space import Points

_TIE_WEIGHT = 1.5
"""Columns of width that are worth spending to make a tie one column shorter."""


@dataclass(frozen=True)
class Tree:
    places: Points
    """By bus: its column, and its row as the imaginary part."""
    children: dict[int, int]
    """By line of the tree: the bus at its lower end. The other lines are ties."""


@dataclass
class _Block:
    columns: dict[int, float]
    spans: dict[int, tuple[float, float]]
    """By row: the first and the last column in use."""

    def offset(self, other: "_Block", side: int) -> float:
        """Return the least shift that puts `other` on one side of this."""
        shared = [(self.spans[row], span) for row, span in other.spans.items() if row in self.spans]
        if side > 0:
            return max((own[1] - theirs[0] for own, theirs in shared), default=0) + 1
        return min((own[0] - theirs[1] for own, theirs in shared), default=0) - 1

    def absorb(self, other: "_Block", offset: float) -> None:
        self.columns |= {bus: column + offset for bus, column in other.columns.items()}
        for row, (first, last) in other.spans.items():
            own = self.spans.get(row, (np.inf, -np.inf))
            self.spans[row] = min(own[0], first + offset), max(own[1], last + offset)


def tree_layout(feeder: Feeder) -> Tree:
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    graph.add_nodes_from(range(len(feeder.buses)))
    for index, (line, ends) in enumerate(zip(feeder.lines, feeder.ends, strict=True)):
        graph.add_edge(*ends, key=index, weight=int(not line.closed))
    # Each substation heads a tree of its own.
    for substation in feeder.substations:
        graph.add_edge(-1, feeder.bus_index[substation.bus], key=-1, weight=-1)
    forest = nx.minimum_spanning_tree(graph)
    forest.remove_nodes_from([-1])
    ties = defaultdict(list)
    for start, end in feeder.ends:
        if not forest.has_edge(start, end):
            ties[start].append(end)
            ties[end].append(start)
    rows: dict[int, int] = {}
    children, whole = {}, _Block({}, {})
    for root in (*(feeder.bus_index[each.bus] for each in feeder.substations), *range(len(feeder.buses))):
        if root not in rows:
            rows[root], below, edges = 0, defaultdict(list), list(nx.bfs_edges(forest, root))
            for parent, child in edges:
                rows[child] = rows[parent] + 1
                below[parent].append(child)
                children[int(next(iter(forest[parent][child])))] = child
            deepest = {bus: rows[bus] for bus in (root, *(child for _, child in edges))}
            for parent, child in reversed(edges):
                deepest[parent] = max(deepest[parent], deepest[child])
            for buses in below.values():
                buses.sort(key=deepest.__getitem__, reverse=True)
            block = _arranged(root, below, rows, ties)
            whole.absorb(block, whole.offset(block, 1))
    return Tree(np.array([complex(whole.columns[bus], rows[bus]) for bus in range(len(feeder.buses))]), children)


def _arranged(top: int, below: dict[int, list[int]], rows: dict[int, int], ties: dict[int, list[int]]) -> _Block:
    """The laterals are added from the lowest up, so that none has to cross another."""
    path = [top]
    while below[path[-1]]:
        path.append(below[path[-1]][0])
    block = _Block(dict.fromkeys(path, 0), dict.fromkeys(range(rows[top] - 1, rows[path[-1]] + 1), (0, 0)))
    for junction in reversed(path):
        sides: tuple[int, ...] = (1, -1)
        for child in below[junction][1:]:
            lateral = _arranged(child, below, rows, ties)
            offset = min(
                (block.offset(lateral, side) for side in sides), key=lambda shift: _cost(block, lateral, shift, ties)
            )
            block.absorb(lateral, offset)
            sides = (-1 if offset > 0 else 1,)
    return block


def _cost(block: _Block, lateral: _Block, offset: float, ties: dict[int, list[int]]) -> float:
    lengths = (
        abs(column + offset - block.columns[other])
        for bus, column in lateral.columns.items()
        for other in ties.get(bus, ())
        if other in block.columns
    )
    return abs(offset) + _TIE_WEIGHT * sum(lengths)
