"""Path cells, which keep the vehicles of each path apart.

A path is a route or a detour. Each path in use has a row of path cells, one in each cell of the roads that it crosses,
so it is known where the vehicles in a cell will turn.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.roads import Node
from simulators.traffic.cells import Cells, Movements
from simulators.traffic.routing import Paths

OUT = -1
"""What follows the last path cell of a path."""


class Stretch(NamedTuple):
    """The path cells of one path on one of its roads, or its one path cell in that road's entry queue."""

    path: int
    position: int
    is_queue: bool
    first: int
    size: int
    steps_before: float = 0.0
    """The time of the short roads that are counted in its first path cell."""
    steps_after: float = 0.0
    """The time of those that are counted in its last."""


class PathCells:
    """The path cells of all paths, in arrays.

    A path has none on roads shorter than a step. It has one in a road's entry queue once it is needed there: at its
    origin, after a station, and before a closed road.

    `queue` and `diversions` reserve path cells, which are in the arrays after `commit`.
    """

    def __init__(self, cells: Cells, paths: Paths, stops: Collection[Node]) -> None:
        self.movements = Movements(cells)
        self._stretches: list[Stretch] = []
        self.cell, self.path, self.position, self.movement, self.next = (np.zeros(0, np.intp) for _ in range(5))
        self.reaches = np.zeros(0, np.intp)
        """The position in the path of the last node that is reached on leaving the path cell."""
        self.passes_stop = np.zeros(0, bool)
        """Whether one of the nodes reached is among `stops`."""
        self.length = np.zeros(0)
        self.route, self.minutes = np.zeros(0, np.intp), np.zeros(0)
        """Where the middle of the path cell is reported: on which of the scenario's routes, and how far along."""
        self.queues = np.zeros(0, np.intp)
        """The path cells that are in entry queues."""
        self._cells, self._paths, self._stops = cells, paths, frozenset(stops)
        self._steps: list[float] = cells.steps.tolist()
        self._roads: dict[int, dict[int, Stretch]] = {}
        self._queues: dict[tuple[int, int], Stretch] = {}
        self._reserved = self._committed = 0
        self._unlinked: list[Stretch] = []
        self._ends = self._jumps = self._landings = np.zeros(0, np.intp)

    def queue(self, path: int, position: int) -> int:
        """Return the path cell in which vehicles wait to join `path` at the node in that position."""
        if (path, position) not in self._queues:
            self._queues[path, position] = self._reserve(Stretch(path, position, True, self._reserved, 1))
        return self._queues[path, position].first

    def diversions(self, in_use: Bools) -> Ints:
        """Return, for each path cell that is in use, the same place on the path that its vehicles take from now on."""
        target = np.arange(len(in_use))
        for path, position, is_queue, first, size, *_ in self._stretches[: self._committed]:
            own = slice(first, first + size)
            if in_use[own].any() and (onward := self._paths.onward(path, position + (not is_queue))) != path:
                target[own] += (self.queue(onward, position) if is_queue else self._row(onward)[position].first) - first
        return target

    def relink(self, roads: frozenset[int]) -> None:
        """Have the next `commit` link again the paths that use `roads`, which have closed or opened."""
        touched = {path for path in self._roads if not roads.isdisjoint(self._paths.routes[path].roads)}
        self._unlinked += [stretch for stretch in self._stretches if stretch.path in touched]

    def commit(self) -> None:
        """Add the reserved path cells to the arrays, and link each stretch to what follows it."""
        if not self._unlinked:
            return
        links = []
        while self._unlinked:
            links += self._links(self._unlinked.pop())
        self._extend(self._stretches[self._committed :])
        self._committed = len(self._stretches)
        self.movements.commit()
        path_cell, *columns = map(np.array, zip(*links, strict=True))
        self.movement[path_cell], self.next[path_cell], self.reaches[path_cell], self.passes_stop[path_cell] = columns
        self.length[path_cell] = (
            self._cells.length[self.cell[path_cell]] / self.movements.weight[self.movement[path_cell]]
        )
        self.queues = np.flatnonzero(self._cells.is_queue[self.cell])
        self._ends = np.flatnonzero(self.next == OUT)
        self._jumps = np.flatnonzero((self.next != OUT) & (self.next != np.arange(1, len(self.next) + 1)))
        self._landings = self.next[self._jumps]

    def shift(self, vehicles: Floats, moved: Floats) -> float:
        """Move vehicles on by a path cell, in place. Return how many left the network. It overwrites `moved`."""
        vehicles -= moved
        np.add.at(vehicles, self._landings, moved[self._jumps])
        arrived = float(moved[self._ends].sum())
        moved[self._jumps] = moved[self._ends] = 0
        vehicles[1:] += moved[:-1]
        return arrived

    def _reserve(self, stretch: Stretch) -> Stretch:
        self._reserved += stretch.size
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
                row[position] = self._reserve(Stretch(path, position, False, self._reserved, size, before, after))
                before = 0.0
        return self._roads[path]

    def _links(self, stretch: Stretch) -> list[tuple[int, int, int, int, bool]]:
        """Return each end of `stretch` with its `movement`, `next`, `reaches` and `passes_stop`."""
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
        road = route.roads[position]
        cell = int((self._cells.entry if is_queue else self._cells.last)[road])
        enters, leaves = route.roads[start : reached + (not barred)], route.roads[position:reached]
        movement = self.movements.index(cell, after + before * (size == 1), enters, leaves)
        passes_stop = not self._stops.isdisjoint(route.nodes[position + 1 : reached + 1])
        links = [(first + size - 1, movement, following, reached, passes_stop)]
        if before and size > 1:
            links.append((first, self.movements.index(cell - size + 1, before, (), ()), first + 1, position, False))
        return links

    def _extend(self, stretches: list[Stretch]) -> None:
        """Add path cells that each lead to the next one on the same road."""
        if not stretches:
            return
        cells, paths = self._cells, self._paths
        sizes = [each.size for each in stretches]
        places = [(*each[:4], paths.routes[each.path].roads[each.position]) for each in stretches]
        path, position, is_queue, first, road = np.repeat(np.array(places, np.intp), sizes, axis=0).T
        reports = [(paths.reported[each.path], each.position) for each in stretches]
        spans = [(route, *minutes[at : at + 2]) for (route, minutes), at in reports]
        route, start, end = np.repeat(np.array(spans), sizes, axis=0).T
        path_cell = np.arange(len(self.cell), self._reserved)
        cell = cells.entry[road] + (1 - is_queue) + path_cell - first
        along = (1 - is_queue) * (path_cell - first + cells.length[cell] / 2) / np.maximum(cells.steps[road], 1)
        added = {
            "cell": cell,
            "path": path,
            "position": position,
            "movement": cell,
            "next": path_cell + 1,
            "reaches": position,
            "passes_stop": np.zeros(len(path_cell), bool),
            "length": cells.length[cell],
            "route": route.astype(np.intp),
            "minutes": start + along * (end - start),
        }
        for name, values in added.items():
            setattr(self, name, np.concatenate([getattr(self, name), values]))
