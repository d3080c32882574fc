"""Path cells, which keep apart the vehicles in a cell that will go different ways.

Each path cell lies in one cell, and leads by one movement to one other path cell. So it is known where the vehicles in
a cell will turn. `paths` lays them out for drivers who keep to a route, and `forks` for those who choose as they go.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from scenarios.arrays import Floats
from scenarios.roads import Node, RoadNetwork
from simulators.traffic.cells import Cells, Movements

OUT = -1
"""What follows the last path cell of a trip."""


class Report(NamedTuple):
    """Where a road's vehicles are shown to controllers: on which of the scenario's routes, and at which minutes."""

    route: int
    start: float
    end: float


class Passage(NamedTuple):
    """The roads whose ends a vehicle reaches on leaving a path cell: its own road, and then short ones."""

    roads: tuple[int, ...]
    destination: Node
    path: int | None = None
    """None for drivers who choose as they go."""
    position: int = 0
    """The place of the first of `roads` on that path."""


class PathCells:
    """All path cells, in arrays. What `reserve` and `link` ask for is in the arrays after `commit`."""

    def __init__(self, cells: Cells, network: RoadNetwork, stops: Collection[Node]) -> None:
        self.cells = cells
        self.movements = Movements(cells)
        self.cell, self.movement, self.next = (np.zeros(0, np.intp) for _ in range(3))
        self.length = np.zeros(0)
        self.passages: dict[int, Passage] = {}
        """By path cell, for those at the end of a road or in an entry queue."""
        self.driven_minutes = np.zeros(0)
        """The free-flow time of the roads of its passage."""
        self.passes_stop = np.zeros(0, bool)
        """Whether one of those roads ends at a node among `stops`."""
        self.route, self.minutes = np.zeros(0, np.intp), np.zeros(0)
        """Where the middle of the path cell is reported: on which of the scenario's routes, and how far along."""
        self.queues = self.ends = np.zeros(0, np.intp)
        """The path cells that are in entry queues, and those from which vehicles leave the network."""
        self._road_minutes = [road.free_flow_minutes for road in network.roads]
        self._to_stops = frozenset(index for index, road in enumerate(network.roads) if road.to_node in stops)
        self._entry: list[int] = cells.entry.tolist()
        self._reserved: list[int] = []
        """By path cell, also for those that are not yet in the arrays: its cell."""
        self._reports: list[Report] = []
        self._reported = 0
        """The first path cell whose report is not in the arrays."""
        self._links: list[tuple[int, int, int, float, bool]] = []
        self._breaks = self._jumps = self._landings = np.zeros(0, np.intp)

    def reserve(self, road: int, places: range, report: Report) -> int:
        """Return the first of a row of new path cells, each leading to the next. Place 0 is the road's entry queue."""
        first, entry = len(self._reserved), self._entry[road]
        self._reserved += range(entry + places.start, entry + places.stop)
        self._reports += [report] * len(places)
        return first

    def report(self, first: int, size: int, report: Report) -> None:
        """Show the vehicles of a row of path cells elsewhere from now on."""
        self._reports[first : first + size] = [report] * size
        self._reported = min(self._reported, first)

    def link(
        self, path_cell: int, following: int, extra_steps: float, enters: tuple[int, ...], passage: Passage
    ) -> None:
        """Say where a path cell leads, which roads its vehicles enter on the way, and how much longer those make it."""
        roads = passage.roads
        movement = self.movements.index(self._reserved[path_cell], extra_steps, enters, roads)
        minutes = sum(map(self._road_minutes.__getitem__, roads))
        self.passages[path_cell] = passage
        self._links.append((path_cell, movement, following, minutes, not self._to_stops.isdisjoint(roads)))

    def lengthen(self, path_cell: int, extra_steps: float) -> None:
        """Count the time of short roads in a path cell that leads to the next one on its road."""
        movement = self.movements.index(self._reserved[path_cell], extra_steps, (), ())
        self._links.append((path_cell, movement, path_cell + 1, 0.0, False))

    def commit(self) -> None:
        if self._reported < len(self._reserved):
            self._extend()
            self._place()
        if not self._links:
            return
        self.movements.commit()
        linked, *columns = map(np.array, zip(*self._links, strict=True))
        self.movement[linked], self.next[linked], self.driven_minutes[linked], self.passes_stop[linked] = columns
        self.length[linked] = self.cells.length[self.cell[linked]] / self.movements.weight[self.movement[linked]]
        self._links = []
        self.queues = np.flatnonzero(self.cells.is_queue[self.cell])
        self._breaks = np.flatnonzero(self.next != np.arange(1, len(self.next) + 1))
        leaving = self.next[self._breaks] == OUT
        self.ends, self._jumps = self._breaks[leaving], self._breaks[~leaving]
        self._landings = self.next[self._jumps]

    def shift(self, vehicles: Floats, moved: Floats) -> None:
        """Move vehicles on by a path cell, in place. It overwrites `moved`."""
        vehicles -= moved
        np.add.at(vehicles, self._landings, moved[self._jumps])
        moved[self._breaks] = 0.0
        vehicles[1:] += moved[:-1]

    def _extend(self) -> None:
        cell = np.array(self._reserved[len(self.cell) :], np.intp)
        added = {
            "cell": cell,
            "movement": cell,
            "next": len(self.cell) + 1 + np.arange(len(cell)),
            "driven_minutes": np.zeros(len(cell)),
            "passes_stop": np.zeros(len(cell), bool),
            "length": self.cells.length[cell],
        }
        for name, values in added.items():
            setattr(self, name, np.concatenate([getattr(self, name), values]))

    def _place(self) -> None:
        cells, kept = self.cells, self._reported
        route, start, end = map(np.array, zip(*self._reports[kept:], strict=True))
        road = cells.road[cell := self.cell[kept:]]
        middle = cell - cells.entry[road] - 1 + cells.length[cell] / 2
        along = ~cells.is_queue[cell] * middle / np.maximum(cells.steps[road], 1)
        self.route = np.concatenate([self.route[:kept], route])
        self.minutes = np.concatenate([self.minutes[:kept], start + along * (end - start)])
        self._reported = len(self.cell)
