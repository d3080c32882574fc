"""Loops among lines. A path between two substations that both supply is a loop too, which the bulk grid closes.

A *mesh* is the set of branches that lie on the loops which the network's file has closed. Those loops may stand, and
no other may be closed.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import compress, pairwise
from typing import Any

import networkx as nx

BULK_GRID = -1
"""The node to which every substation that supplies is joined."""

Ends = Sequence[tuple[int, int]]
Mesh = frozenset[int]
"""A branch is a line's index, or for a substation the complement `~bus` of its bus's index."""


def branch_ends(ends: Ends, branch: int) -> tuple[int, int]:
    return ends[branch] if branch >= 0 else (BULK_GRID, ~branch)


def graph_of(ends: Ends, branches: Iterable[int], buses: int = 0) -> "nx.MultiGraph[int]":
    """Return the graph whose edges have the branches as their keys. Its first nodes are so many `buses`."""
    graph: nx.MultiGraph[int] = nx.MultiGraph()
    graph.add_nodes_from(range(buses))
    for branch in branches:
        graph.add_edge(*branch_ends(ends, branch), key=branch)
    return graph


def branches_of(closed: Iterable[object], supplied: Iterable[int]) -> list[int]:
    """Return the branches of the closed lines, and of the substations at the `supplied` buses."""
    flags = list(closed)
    return [*compress(range(len(flags)), flags), *(~bus for bus in supplied)]


def chords(ends: Ends, branches: Iterable[int]) -> list[int]:
    """Return the branches that close a loop with those before them. There is one for each independent loop."""
    joined: Any = nx.utils.UnionFind()
    closing = []
    for branch in branches:
        start, end = branch_ends(ends, branch)
        if joined[start] == joined[end]:
            closing.append(branch)
        joined.union(start, end)
    return closing


def mesh_of(ends: Ends, branches: Sequence[int]) -> Mesh:
    """Return those of the branches that lie on a loop."""
    if not chords(ends, branches):
        return frozenset()
    graph: Any = graph_of(ends, branches)
    bridges = {frozenset(edge) for edge in nx.bridges(graph)}
    return frozenset(branch for branch in branches if frozenset(branch_ends(ends, branch)) not in bridges)


def new_loop(ends: Ends, branches: Sequence[int], buses: int, mesh: Collection[int] = ()) -> list[int]:
    """Return the lines of one loop that does not lie within the `mesh`, or nothing."""
    return list(_new_loop(tuple(ends), tuple(branches), buses, frozenset(mesh)))


@lru_cache(maxsize=256)
def _new_loop(ends: Ends, branches: Sequence[int], buses: int, mesh: Mesh) -> list[int]:
    """Planners ask about the same few configurations again and again."""
    in_order = sorted(branches, key=lambda branch: branch not in mesh)
    if not (closing := [branch for branch in chords(ends, in_order) if branch not in mesh]):
        return []
    if not mesh:
        return [edge[-1] for edge in nx.find_cycle(graph_of(ends, branches, buses)) if edge[-1] >= 0]
    others: Any = graph_of(ends, (branch for branch in branches if branch != closing[0]))
    path = nx.shortest_path(others, *branch_ends(ends, closing[0]))
    loop = [closing[0], *(next(iter(others[near][far])) for near, far in pairwise(path))]
    return [branch for branch in loop if branch >= 0]
