"""Each route in use as a row of slots, one for each cell that it crosses, so that flows are kept per route."""

from collections.abc import Iterable, Sequence

import numpy as np

from scenarios.arrays import Floats
from scenarios.roads import Route
from simulators.traffic.cells import Cells

NO_TURN = 0


class Slots:
    """A route's row starts with the entry queue of each of its roads, its origin's first, and goes on with its cells.

    Only EVs coming back from a station use the queues after the first. The last slot leaves the network.
    """

    def __init__(self, cells: Cells, routes: Sequence[Route]) -> None:
        self._cells = cells
        self._routes = routes
        self.first = np.full(len(routes), -1)
        """By route; -1 until the route is used."""
        self.cell, self.route, self.turn, self.node, self.next = (np.zeros(0, np.intp) for _ in range(5))
        """`node` is the position in the route of the node reached on leaving the slot, or 0 where there is none."""
        self.minutes = np.zeros(0)
        """The free-flow time from the origin to the middle of the slot."""
        self.ends = np.zeros(0, np.intp)
        # Turn 1 + r joins road r from its entry queue; turns between roads follow as routes need them.
        self._turns = {(int(cell), road): 1 + road for road, cell in enumerate(cells.entry)}
        self.turn_cell, self.turn_road = cells.entry, np.arange(len(cells.entry))

    def queue(self, route: int, node: int) -> int:
        """Return the slot in which vehicles wait to join `route` at the node in that position."""
        return int(self.first[route]) + node

    def shift(self, vehicles: Floats, share: Floats) -> Floats:
        """Move `share` of the `vehicles` in each slot on to the next, in place. Return how many left each."""
        moved = vehicles * share
        onward = moved.copy()
        onward[self.ends] = 0
        vehicles += np.bincount(self.next, onward, len(vehicles) + 1)[:-1] - moved
        return moved

    def lay_out(self, routes: Iterable[int]) -> None:
        """Add the slots of routes that had none."""
        rows: list[tuple[int, int, int, int, int, float]] = []
        for route in routes:
            self.first[route] = len(self.cell) + len(rows)
            rows += self._rows(route)
        *indices, minutes = np.array(rows).T
        grown = zip((self.cell, self.route, self.turn, self.node, self.next), indices, strict=True)
        self.cell, self.route, self.turn, self.node, self.next = (
            np.append(old, new.astype(np.intp)) for old, new in grown
        )
        self.minutes = np.append(self.minutes, minutes)
        self.ends = np.flatnonzero(np.append(np.diff(self.route), 1))
        self.turn_cell, self.turn_road = np.array(list(self._turns)).T

    def _rows(self, index: int) -> list[tuple[int, int, int, int, int, float]]:
        route, cells = self._routes[index], self._cells
        queues, rows = [], []
        slot = int(self.first[index]) + len(route.roads)
        for position, road in enumerate(route.roads):
            queues.append((int(cells.entry[road]), index, 1 + road, 0, slot, route.minutes[position]))
            own = range(cells.entry[road] + 1, cells.last[road] + 1)
            length = cells.length[own.start : own.stop]
            along = (np.cumsum(length) - length / 2) / length.sum()
            minutes = route.minutes[position] + along * (route.minutes[position + 1] - route.minutes[position])
            turn = NO_TURN
            if position + 1 < len(route.roads):
                turn = self._turns.setdefault((own[-1], route.roads[position + 1]), 1 + len(self._turns))
            for cell, middle in zip(own, minutes, strict=True):
                slot += 1
                turn_and_node = (turn, position + 1) if cell == own[-1] else (NO_TURN, 0)
                rows.append((cell, index, *turn_and_node, slot, middle))
        return queues + rows
