"""The path cells of drivers who keep to a path: a row for each path in use, along all the roads that it crosses."""

from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Ints
from simulators.traffic.path_cells import OUT, Passage, PathCells, Report
from simulators.traffic.routing import Paths


class Stretch(NamedTuple):
    """The path cells of one path on one of its roads, or its one path cell in that road's entry queue."""

    path: int
    position: int
    is_queue: bool
    first: int
    size: int
    steps_before: float
    """The time of the short roads that are counted in its first path cell."""
    steps_after: float
    """The time of those that are counted in its last."""


class PathRows:
    """A path has no path cells on roads shorter than a step. It has one in a road's entry queue once it is needed
    there: at its origin, after a station, and before a closed road.

    `queue` and `diversions` reserve path cells, and `link` must follow them.
    """

    def __init__(self, path_cells: PathCells, paths: Paths) -> None:
        self._path_cells, self._paths = path_cells, paths
        self._steps: list[float] = path_cells.cells.steps.tolist()
        self._stretches: list[Stretch] = []
        self._roads: dict[int, dict[int, Stretch]] = {}
        self._queues: dict[tuple[int, int], Stretch] = {}
        self._unlinked: list[Stretch] = []

    def queue(self, path: int, position: int) -> int:
        """Return the path cell in which vehicles wait to join `path` at the node in that position."""
        if (path, position) not in self._queues:
            self._queues[path, position] = self._reserve(path, position, range(1))
        return self._queues[path, position].first

    def diversions(self, in_use: Bools) -> Ints:
        """Return, for each path cell that is in use, the same place on the path that its vehicles take from now on."""
        target = np.arange(len(in_use))
        for path, position, is_queue, first, size, *_ in self._stretches.copy():
            own = slice(first, first + size)
            if in_use[own].any() and (onward := self._paths.onward(path, position + (not is_queue))) != path:
                target[own] += (self.queue(onward, position) if is_queue else self._row(onward)[position].first) - first
        return target

    def relink(self, roads: frozenset[int]) -> None:
        """Have `link` take up again the paths that use `roads`, which have closed or opened."""
        touched = {path for path in self._roads if not roads.isdisjoint(self._paths.routes[path].roads)}
        self._unlinked += [stretch for stretch in self._stretches if stretch.path in touched]

    def link(self) -> None:
        """Link each new stretch to what follows it."""
        while self._unlinked:
            self._link(self._unlinked.pop())

    def _reserve(self, path: int, position: int, places: range, before: float = 0.0, after: float = 0.0) -> Stretch:
        route, minutes = self._paths.reported[path]
        road, report = self._paths.routes[path].roads[position], Report(route, *minutes[position : position + 2])
        first = self._path_cells.reserve(road, places, report)
        stretch = Stretch(path, position, not places.start, first, len(places), before, after)
        self._stretches.append(stretch)
        self._unlinked.append(stretch)
        return stretch

    def _row(self, path: int) -> dict[int, Stretch]:
        """Return the stretches of a path by the position of their road, and reserve them if they are new.

        A short road's time goes to the long road before it, or else to the one after. Without any, it goes to the last.
        """
        if path not in self._roads:
            steps = [self._steps[road] for road in self._paths.routes[path].roads]
            held = [position for position, each in enumerate(steps) if each >= 1]
            before = sum(steps[: held[0]]) if held else max(sum(steps) - 1, 0)
            held = held or [len(steps) - 1]
            row = self._roads[path] = {}
            for position, following in zip(held, [*held[1:], len(steps)], strict=True):
                size, after = max(int(steps[position]), 1), sum(steps[position + 1 : following])
                row[position] = self._reserve(path, position, range(1, 1 + size), before, after)
                before = 0.0
        return self._roads[path]

    def _link(self, stretch: Stretch) -> None:
        path, position, is_queue, first, size, before, after = stretch
        route, row, closed = self._paths.routes[path], self._row(path), self._paths.closed
        start = reached = position + (not is_queue)
        # Those who find a road closed pull over into its entry queue, where they hold up nobody else.
        barred = False
        while reached < len(route.roads):
            if (barred := reached > position and route.roads[reached] in closed) or reached in row:
                break
            reached += 1
        following = self.queue(path, reached) if barred else row[reached].first if reached in row else OUT
        enters = route.roads[start : reached + (not barred)]
        passage = Passage(route.roads[position:reached], route.nodes[-1], path, position)
        self._path_cells.link(first + size - 1, following, after + before * (size == 1), enters, passage)
        if before and size > 1:
            self._path_cells.lengthen(first, before)
