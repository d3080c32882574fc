"""The course of each line of the feeder on the page."""

from collections import Counter

import numpy as np

from scenarios.feeder import Feeder
from twin.reports.replay.space import Box, Points
from twin.reports.replay.tree_layout import Tree

_BENDS = (0, 14, -14, 26, -26, 40, -40, 60, -60)
_ALONG = np.linspace(0, 1, 25)


def line_routes(feeder: Feeder, places: Points, tree: Tree | None, box: Box) -> list[Points]:
    """On a map lines are straight. In a diagram laterals turn a corner, and ties bow around the buses in their way."""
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
