"""Where the nodes and the links of a network lie on the page."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from scenarios.arrays import Floats, Ints
from scenarios.feeder import Feeder
from twin.reports.replay.drawing import Box, Points

_PIVOTS = 60
_MOST_RELAXED = 600
"""The most nodes for stress majorisation, whose time grows with the square of their number."""
_MOST_RETRIED, _ATTEMPTS = 60, 16
_TIE_WEIGHT = 1.5
"""Columns of width that are worth spending to make a tie one column shorter."""
_BENDS = (0, 14, -14, 26, -26, 40, -40, 60, -60)
_ALONG = np.linspace(0, 1, 25)


@dataclass(frozen=True)
class Tree:
    places: Points
    """By bus: its column, and its row as the imaginary part."""
    children: dict[int, int]
    """By line of the tree: the bus at its lower end. The other lines are ties."""


def tree_layout(feeder: Feeder) -> Tree:
    """Lay a feeder out as a one-line diagram: its longest path runs down, and each lateral has a column beside it."""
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


def line_routes(feeder: Feeder, places: Points, tree: Tree | None, box: Box) -> list[Points]:
    """Return the points that each line passes through.

    On a map lines are straight. In a diagram laterals turn a corner, and ties bow around the buses in their way.
    """
    routes, seen = [], Counter[frozenset[int]]()
    for line, ends in enumerate(feeder.ends):
        start, end = places[list(ends)]
        parallel = seen[frozenset(ends)]
        seen[frozenset(ends)] += 1
        if parallel:
            routes.append(_bow(places[min(ends)], places[max(ends)], 9 * ((parallel + 1) // 2) * (-1) ** parallel))
        elif tree is None:
            routes.append(np.array([start, end]))
        elif line in tree.children:
            upper, lower = (start, end) if tree.children[line] == ends[1] else (end, start)
            routes.append(np.array([upper, complex(lower.real, upper.imag), lower]))
        else:
            routes.append(_clearest(start, end, np.delete(places, ends), box))
    return routes


def middle(route: Points) -> complex:
    along = np.append(0, np.cumsum(np.abs(np.diff(route))))
    return complex(np.interp(along[-1] / 2, along, route))


def given_places(positions: Sequence[tuple[float, float] | None], ends: Ints) -> Points | None:
    """Return the file's coordinates, with each missing one among its neighbours; None if most are missing or alike."""
    places = np.array([complex(*position) if position else np.nan for position in positions], complex)
    known = np.isfinite(places)
    if len(set(places[known])) < max(2, len(places) / 2):
        return None
    links = _links(len(places), ends)
    places[~known] = places[known].mean()
    for _ in range(0 if known.all() else 50):
        places[~known] = ((links @ places + places) / (links.sum(axis=1) + 1))[~known]
    centre, span = places.mean(), max(np.ptp(places.real), np.ptp(places.imag))
    in_degrees = span < 3 < abs(centre) and abs(centre.real) <= 180 and abs(centre.imag) < 85
    return np.asarray(places.real * (np.cos(np.radians(centre.imag)) if in_degrees else 1) - 1j * places.imag)


def automatic_places(count: int, ends: Ints) -> Points:
    """Scale the counts of links between nodes into the plane (pivot MDS), then relax the stress that is left."""
    links = _links(count, ends)
    pivots = np.arange(count) if count <= _MOST_RELAXED else np.linspace(0, count - 1, _PIVOTS).astype(int)
    hops = shortest_path(links, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() / 3 + 1
    squares = hops[:, :: max(1, len(pivots) // _PIVOTS)] ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    places = vectors[:, 0] * sizes[0] ** 0.5 + 1j * vectors[:, 1] * sizes[1] ** 0.5
    if count <= _MOST_RELAXED:
        places = _untangled(places, hops, ends)
    # Streets tend to meet at right angles, so turn the network until most run along or across the page.
    turn = np.sum(np.exp(4j * np.angle(places[ends[:, 1]] - places[ends[:, 0]])))
    places = places * np.exp(-0.25j * np.angle(turn))
    places = places * (1j if np.ptp(places.real) > np.ptp(places.imag) else 1)
    first = places[0] - places.mean()
    return np.asarray(places.real * (-1 if first.real > 0 else 1) + 1j * places.imag * (-1 if first.imag > 0 else 1))


def fitted(places: Points, box: Box, stretch: float = 1.0, most: complex = complex(np.inf, np.inf)) -> Points:
    """Centre `places` in `box`. One axis is enlarged at most `stretch` times more than the other, and by `most`."""
    low, high = complex(places.real.min(), places.imag.min()), complex(places.real.max(), places.imag.max())
    across = min(box.width / max((high - low).real, 1e-12), most.real)
    down = min(box.height / max((high - low).imag, 1e-12), most.imag)
    centred = places - (low + high) / 2
    return np.asarray(
        box.centre + centred.real * min(across, stretch * down) + 1j * centred.imag * min(down, stretch * across)
    )


def spacing(places: Points) -> float:
    """Return the distance within which a quarter of the places have a neighbour."""
    distinct = np.unique(places.round(1))
    if len(distinct) < 2:
        return 100.0
    points = np.column_stack([distinct.real, distinct.imag])
    return float(np.quantile(np.asarray(KDTree(points).query(points, 2)[0])[:, 1], 0.25))


def _links(count: int, ends: Ints) -> csr_array:
    one_way = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    return csr_array(one_way + one_way.T)


def _untangled(start: Points, hops: Floats, ends: Ints) -> Points:
    """Relax from a start that is shaken, so that nodes with the same neighbours part.

    A small network that is left tangled tries again, with more weight on near nodes and a harder shake.
    """
    pairs = np.unique(np.sort(ends, axis=1), axis=0)
    best, least = start, np.inf
    for attempt in range(_ATTEMPTS if len(hops) <= _MOST_RETRIED else 1):
        shake = (0.01 + 0.25 * attempt) * np.abs(start).max() * np.exp(2.4j * (attempt + 1) * np.arange(len(start)))
        places = _relaxed(start + shake, hops, 2 + attempt % 2)
        tangles = _tangles(places, pairs) if len(hops) <= _MOST_RETRIED else 0
        if tangles < least:
            best, least = places, tangles
        if not least:
            break
    return best


def _relaxed(places: Points, hops: Floats, power: int) -> Points:
    """Move the nodes by stress majorisation, so that their distances come nearer to `hops`."""
    weights = np.divide(1, hops**power, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(hops))
    for _ in range(120 if len(hops) <= _MOST_RETRIED else 40):
        pulls = weights * hops / np.maximum(np.abs(places[:, None] - places), 1e-9)
        places = inverse @ (pulls.sum(axis=1) * places - pulls @ places)
    return places


def _tangles(places: Points, pairs: Ints) -> int:
    """Count the links that cross, and twice each node that lies on another's link."""
    starts, spans = places[pairs[:, 0], None], places[pairs[:, 1], None] - places[pairs[:, 0], None]
    seen = (places - starts) * spans.conj() / np.maximum(np.abs(spans) ** 2, 1e-12)
    straddled = seen.imag[:, pairs[:, 0]] * seen.imag[:, pairs[:, 1]] < -1e-9
    grazed = (np.abs(seen.real - 0.5) < 0.499) & (np.abs(seen.imag * spans) < 0.15)
    return int((straddled & straddled.T).sum() // 2 + 2 * grazed.sum())


@dataclass
class _Block:
    """A subtree that is laid out, and can only be shifted as a whole."""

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


def _arranged(top: int, below: dict[int, list[int]], rows: dict[int, int], ties: dict[int, list[int]]) -> _Block:
    """Return the columns of the subtree under `top`. Laterals are added from the lowest up, so that none cross."""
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


def _bow(start: complex, end: complex, bend: float) -> Points:
    sideways = 1j * (end - start) / max(abs(end - start), 1e-9)
    return np.asarray(start + (end - start) * _ALONG + 4 * _ALONG * (1 - _ALONG) * bend * sideways)


def _clearest(start: complex, end: complex, others: Points, box: Box) -> Points:
    others = others[np.abs(others - (start + end) / 2) < abs(end - start) / 2 + 70]

    def cost(bend: int) -> float:
        route = _bow(start, end, bend)
        off = route - box.centre
        outside = np.any((np.abs(off.real) > box.width / 2) | (np.abs(off.imag) > box.height / 2))
        crowding = np.maximum(16 - np.abs(others[:, None] - route).min(axis=1), 0)
        return float(crowding @ crowding + abs(bend) / 2 + 1e6 * outside)

    return _bow(start, end, min(_BENDS, key=cost))
