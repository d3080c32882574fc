"""Each way in use as a row of slots, one for each cell that it crosses, so that flows are kept per route."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.roads import Node
from simulators.traffic.cells import Cells, Movements
from simulators.traffic.routing import Ways

OUT = -1
"""What follows the last slot of a way."""


class Stretch(NamedTuple):
    """The slots of one way on one of its roads, or its one slot in that road's entry queue."""

    way: int
    position: int
    is_queue: bool
    first: int
    size: int
    steps_before: float = 0.0
    """The time of the short roads that are counted in its first slot."""
    steps_after: float = 0.0
    """Of those in its last."""


class Slots:
    """A way has no slots on roads shorter than a step. It has one in a road's entry queue once it is needed there: at
    its origin, after a station, and before a closed road.

    `queue` and `diversions` reserve slots, which are in the arrays after `commit`.
    """

    def __init__(self, cells: Cells, ways: Ways, stops: Collection[Node]) -> None:
        self.movements = Movements(cells)
        self._stretches: list[Stretch] = []
        self.cell, self.way, self.position, self.movement, self.next = (np.zeros(0, np.intp) for _ in range(5))
        self.reaches = np.zeros(0, np.intp)
        """The position in the way of the last node that is reached on leaving the slot."""
        self.passes_stop = np.zeros(0, bool)
        """Whether one of the nodes reached is among `stops`."""
        self.length = np.zeros(0)
        self.route, self.minutes = np.zeros(0, np.intp), np.zeros(0)
        """Where the middle of the slot is reported: on which of the scenario's routes, and how far along."""
        self.queues = np.zeros(0, np.intp)
        """The slots that are in entry queues."""
        self._cells, self._ways, self._stops = cells, ways, frozenset(stops)
        self._steps: list[float] = cells.steps.tolist()
        self._roads: dict[int, dict[int, Stretch]] = {}
        self._queues: dict[tuple[int, int], Stretch] = {}
        self._reserved = self._committed = 0
        self._unlinked: list[Stretch] = []
        self._ends = self._jumps = self._landings = np.zeros(0, np.intp)

    def queue(self, way: int, position: int) -> int:
        """Return the slot in which vehicles wait to join `way` at the node in that position."""
        if (way, position) not in self._queues:
            self._queues[way, position] = self._reserve(Stretch(way, position, True, self._reserved, 1))
        return self._queues[way, position].first

    def diversions(self, in_use: Bools) -> Ints:
        """Return, for each slot that is in use, the same place on the way that its vehicles take from now on."""
        target = np.arange(len(in_use))
        for way, position, is_queue, first, size, *_ in self._stretches[: self._committed]:
            own = slice(first, first + size)
            if in_use[own].any() and (onward := self._ways.onward(way, position + (not is_queue))) != way:
                target[own] += (self.queue(onward, position) if is_queue else self._row(onward)[position].first) - first
        return target

    def relink(self, roads: frozenset[int]) -> None:
        """Follow the closing or opening of `roads`."""
        touched = {way for way in self._roads if not roads.isdisjoint(self._ways.routes[way].roads)}
        self._unlinked += [stretch for stretch in self._stretches if stretch.way in touched]

    def commit(self) -> None:
        if not self._unlinked:
            return
        links = []
        while self._unlinked:
            links += self._links(self._unlinked.pop())
        self._extend(self._stretches[self._committed :])
        self._committed = len(self._stretches)
        self.movements.commit()
        slot, *columns = map(np.array, zip(*links, strict=True))
        self.movement[slot], self.next[slot], self.reaches[slot], self.passes_stop[slot] = columns
        self.length[slot] = self._cells.length[self.cell[slot]] / self.movements.weight[self.movement[slot]]
        self.queues = np.flatnonzero(self._cells.is_queue[self.cell])
        self._ends = np.flatnonzero(self.next == OUT)
        self._jumps = np.flatnonzero((self.next != OUT) & (self.next != np.arange(1, len(self.next) + 1)))
        self._landings = self.next[self._jumps]

    def shift(self, vehicles: Floats, moved: Floats) -> float:
        """Move vehicles on to their next slots, in place. Return how many left the network; `moved` is spoilt."""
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

    def _row(self, way: int) -> dict[int, Stretch]:
        """A short road's time goes to the long road before it, or else the one after. Without any, to the last road."""
        if way not in self._roads:
            steps = [self._steps[road] for road in self._ways.routes[way].roads]
            held = [position for position, each in enumerate(steps) if each >= 1]
            before = sum(steps[: held[0]]) if held else max(sum(steps) - 1, 0)
            held = held or [len(steps) - 1]
            row = self._roads[way] = {}
            for position, following in zip(held, [*held[1:], len(steps)], strict=True):
                size, after = max(int(steps[position]), 1), sum(steps[position + 1 : following])
                row[position] = self._reserve(Stretch(way, position, False, self._reserved, size, before, after))
                before = 0.0
        return self._roads[way]

    def _links(self, stretch: Stretch) -> list[tuple[int, int, int, int, bool]]:
        """Return the slot, movement, next slot, node reached and passing of a stop, for the ends of `stretch`."""
        way, position, is_queue, first, size, before, after = stretch
        route, row, closed = self._ways.routes[way], self._row(way), self._ways.closed
        start = reached = position + (not is_queue)
        # Those who find a road closed pull over into its entry queue, where they hold up nobody else.
        barred = False
        while reached < len(route.roads):
            if (barred := reached > position and route.roads[reached] in closed) or reached in row:
                break
            reached += 1
        following = self.queue(way, reached) if barred else row[reached].first if reached in row else OUT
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
        """Add slots that each lead to the next one on the same road."""
        if not stretches:
            return
        cells, ways = self._cells, self._ways
        sizes = [each.size for each in stretches]
        places = [(*each[:4], ways.routes[each.way].roads[each.position]) for each in stretches]
        way, position, is_queue, first, road = np.repeat(np.array(places, np.intp), sizes, axis=0).T
        reports = [(ways.reported[each.way], each.position) for each in stretches]
        spans = [(route, *minutes[at : at + 2]) for (route, minutes), at in reports]
        route, start, end = np.repeat(np.array(spans), sizes, axis=0).T
        slot = np.arange(len(self.cell), self._reserved)
        cell = cells.entry[road] + (1 - is_queue) + slot - first
        along = (1 - is_queue) * (slot - first + cells.length[cell] / 2) / np.maximum(cells.steps[road], 1)
        added = {
            "cell": cell,
            "way": way,
            "position": position,
            "movement": cell,
            "next": slot + 1,
            "reaches": position,
            "passes_stop": np.zeros(len(slot), bool),
            "length": cells.length[cell],
            "route": route.astype(np.intp),
            "minutes": start + along * (end - start),
        }
        for name, values in added.items():
            setattr(self, name, np.concatenate([getattr(self, name), values]))
